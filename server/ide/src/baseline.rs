//! A record of known findings, so that an old project fails only on new ones.
//!
//! A site is known by its file, its function and its own text, never by its line. A finding is new
//! as soon as it has a site that the record lacks, so one more racy access to an old race counts.
//!
//! Another release names, ranks and groups the same races in another way. Against its record only
//! places count, and a finding is known if one of its racing pairs is.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use racelens_analysis::Confidence;
use racelens_project::{BaselineFile, Project};
use serde::{Deserialize, Serialize};

use crate::{Finding, FindingSite, RuleInfo, confidence_name, relative_path};

const VERSION: u32 = 1;
/// Raise it in a release that changes the wording, the ranks or the sites of findings.
const ANALYSIS: u32 = 2;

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

    /// The part that no release changes.
    fn place(&self) -> [&str; 4] {
        [&self.file, &self.function, &self.rule, &self.code]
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
    /// The first release wrote none.
    #[serde(default)]
    analysis: u32,
    #[serde(default)]
    sites: Sites,
}

#[derive(Clone, Debug)]
pub struct Baseline {
    counts: BTreeMap<Key, usize>,
    is_from_other_release: bool,
}

/// What a baseline leaves of a list of findings.
pub struct Sifted<'a> {
    pub new: Vec<&'a Finding>,
    /// The recorded sites of likely findings that are in no finding now.
    pub stale: Vec<StaleSite>,
    /// How many findings are known only because the record is another release's.
    pub loosely_matched: usize,
}

pub struct StaleSite {
    pub file: String,
    pub function: String,
    pub code: String,
    pub count: usize,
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
        Self { counts, is_from_other_release: false }
    }

    /// An error names the file.
    pub fn read(file: &BaselineFile) -> Result<Self, String> {
        let parsed = file.text.clone().and_then(|text| Self::parse(&text));
        parsed.map_err(|cause| format!("{}: {cause}", file.path.display()))
    }

    fn parse(text: &str) -> Result<Self, String> {
        let malformed = |error| format!("not a baseline: {error}");
        let any: Stored<serde::de::IgnoredAny> = serde_json::from_str(text).map_err(malformed)?;
        if any.version != VERSION {
            let version = any.version;
            return Err(format!(
                "the baseline has version {version}, and this racelens reads {VERSION}"
            ));
        }
        let stored: Stored<Vec<Entry>> = serde_json::from_str(text).map_err(malformed)?;
        let counts = stored.sites.into_iter().map(|it| (it.key, it.count)).collect();
        Ok(Self { counts, is_from_other_release: stored.analysis != ANALYSIS })
    }

    pub fn to_json(&self) -> String {
        let sites = self.counts.iter().map(|(key, &count)| Entry { key: key.clone(), count });
        let stored =
            Stored { version: VERSION, analysis: ANALYSIS, sites: sites.collect::<Vec<_>>() };
        serde_json::to_string_pretty(&stored).expect("a baseline is plain data") + "\n"
    }

    /// The folder that its paths start from. The first release took the one that was checked.
    pub fn root_in<'a>(&self, project: &'a Project) -> &'a Path {
        let files: BTreeSet<_> = self.counts.keys().map(|key| &key.file).collect();
        let found = |root: &&Path| files.iter().filter(|file| root.join(file).exists()).count();
        let roots = [project.top()].into_iter().chain(project.enclosing_folders());
        roots.rev().max_by_key(found).unwrap_or(project.top())
    }

    /// Gives moved files their new paths.
    pub fn follow<'a>(&mut self, moves: impl Iterator<Item = (&'a Path, &'a Path)>, root: &Path) {
        let moves: BTreeMap<_, _> =
            moves.map(|(from, to)| (relative_path(from, root), relative_path(to, root))).collect();
        for (mut key, count) in std::mem::take(&mut self.counts) {
            key.file = moves.get(&key.file).cloned().unwrap_or(key.file);
            *self.counts.entry(key).or_default() += count;
        }
    }

    pub fn sift<'a>(&self, findings: &[&'a Finding], root: &Path) -> Sifted<'a> {
        let mut left = self.clone();
        let mut new: Vec<_> =
            findings.iter().copied().filter(|it| !left.absorb(it, root)).collect();
        let likely = confidence_name(Confidence::Likely);
        let stale = left.counts.iter().filter(|it| it.0.confidence == likely && *it.1 > 0);
        let stale = stale.map(|(key, &count)| {
            let Key { file, function, code, .. } = key.clone();
            StaleSite { file, function, code, count }
        });
        let stale = stale.collect();
        let before = new.len();
        if self.is_from_other_release {
            let mut places = BTreeMap::<_, usize>::new();
            for (key, &count) in &self.counts {
                let sum = places.entry(key.place()).or_default();
                *sum = sum.saturating_add(count);
            }
            // Where the two releases agree on all that is recorded, a further access is an edit.
            let agree = left.counts.values().all(|&count| count == 0);
            new.retain(|finding| !is_same_race(finding, &places, agree, root));
        }
        Sifted { loosely_matched: before - new.len(), new, stale }
    }

    /// Whether every site of the finding is on record, which uses those records up. One that was
    /// recorded as likely stays known when it drops to possible.
    fn absorb(&mut self, finding: &Finding, root: &Path) -> bool {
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

/// Whether a finding is on record by its places. With `is_strict`, so must be each site that spells
/// out the location: every release lists those.
fn is_same_race(
    finding: &Finding,
    places: &BTreeMap<[&str; 4], usize>,
    is_strict: bool,
    root: &Path,
) -> bool {
    let keys: Vec<_> = finding.sites.iter().map(|site| Key::of(finding, site, root)).collect();
    let mut seen = BTreeMap::<_, usize>::new();
    let is_recorded = keys.iter().map(|key| {
        let count = seen.entry(key.place()).or_default();
        *count += 1;
        places.get(&key.place()).is_some_and(|recorded| *count <= *recorded)
    });
    let is_recorded: Vec<_> = is_recorded.collect();
    let location = finding.subject.split('`').nth(1).unwrap_or_default();
    let mut unrecorded = keys.iter().zip(&is_recorded).filter(|(_, is_recorded)| !**is_recorded);
    if is_strict && unrecorded.any(|(key, _)| key.code.contains(location)) {
        return false;
    }
    // A site names only one of those that it conflicts with, and that one may be a new one.
    let recorded = || finding.sites.iter().zip(&is_recorded).filter(|it| *it.1);
    recorded().any(|(site, _)| is_recorded[site.other]) || recorded().count() > 1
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
