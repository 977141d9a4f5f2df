//! A record of known findings, so that an old project fails only on new ones.
//!
//! A site is known by its file, its function and its own text, never by its line. A finding is new
//! as soon as it has a site that the record lacks, so one more racy access to an old race counts.

use std::collections::BTreeMap;
use std::path::Path;

use racelens_analysis::Confidence;
use serde::{Deserialize, Serialize};

use crate::{Finding, FindingSite, RuleInfo, confidence_name, relative_path};

const VERSION: u32 = 1;

/// What identifies a site of a finding, wherever its lines move.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Key {
    file: String,
    function: String,
    rule: String,
    subject: String,
    code: String,
    confidence: String,
}

impl Key {
    fn of(finding: &Finding, site: &FindingSite, root: &Path) -> Self {
        Self {
            file: relative_path(site.place.path(), root),
            function: site.function().to_owned(),
            rule: RuleInfo::of(finding.rule).name.to_owned(),
            subject: finding.subject.clone(),
            code: site.place.text().split_whitespace().collect(),
            confidence: confidence_name(finding.confidence).to_owned(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Entry {
    #[serde(flatten)]
    key: Key,
    count: usize,
}

#[derive(Serialize, Deserialize)]
struct Stored<Sites> {
    version: u32,
    #[serde(default)]
    sites: Sites,
}

#[derive(Debug, Default)]
pub struct Baseline {
    counts: BTreeMap<Key, usize>,
}

impl Baseline {
    /// Paths are stored relative to `root`.
    pub fn of<'a>(findings: impl IntoIterator<Item = &'a Finding>, root: &Path) -> Self {
        let mut counts = BTreeMap::new();
        for finding in findings {
            for site in &finding.sites {
                *counts.entry(Key::of(finding, site, root)).or_default() += 1;
            }
        }
        Self { counts }
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let malformed = |error| format!("not a baseline: {error}");
        let any: Stored<serde::de::IgnoredAny> = serde_json::from_str(text).map_err(malformed)?;
        if any.version != VERSION {
            let version = any.version;
            return Err(format!(
                "the baseline has version {version}, and this racelens reads {VERSION}"
            ));
        }
        let stored: Stored<Vec<Entry>> = serde_json::from_str(text).map_err(malformed)?;
        Ok(Self { counts: stored.sites.into_iter().map(|it| (it.key, it.count)).collect() })
    }

    pub fn to_json(&self) -> String {
        let sites = self.counts.iter().map(|(key, &count)| Entry { key: key.clone(), count });
        let stored = Stored { version: VERSION, sites: sites.collect::<Vec<_>>() };
        serde_json::to_string_pretty(&stored).expect("a baseline is plain data") + "\n"
    }

    /// Whether every site of the finding is on record, which uses those records up. One that was
    /// recorded as likely stays known when it drops to possible.
    pub fn absorb(&mut self, finding: &Finding, root: &Path) -> bool {
        let mut take = |key: &Key| match self.counts.get_mut(key) {
            Some(count @ 1..) => {
                *count -= 1;
                true
            }
            _ => false,
        };
        let keys = finding.sites.iter().map(|site| Key::of(finding, site, root));
        let likely = || confidence_name(Confidence::Likely).to_owned();
        let new =
            keys.filter(|key| !take(key) && !take(&Key { confidence: likely(), ..key.clone() }));
        new.count() == 0
    }
}

/// An identity for each finding that survives moved lines, and that no two of them share.
pub fn fingerprints(findings: &[&Finding], root: &Path) -> Vec<String> {
    let mut seen = BTreeMap::new();
    let fingerprint = |finding: &&Finding| {
        let Key { file, function, rule, subject, code, .. } =
            Key::of(finding, finding.lead(), root);
        // FNV-1a, because the standard library's hashers may change between releases.
        let bytes = [file, function, rule, subject, code].join("\0").into_bytes();
        let hash = bytes.iter().fold(0xcbf2_9ce4_8422_2325_u64, |hash, &byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
        });
        let occurrence = seen.entry(hash).and_modify(|count| *count += 1).or_insert(1);
        format!("{hash:016x}:{occurrence}")
    };
    findings.iter().map(fingerprint).collect()
}
