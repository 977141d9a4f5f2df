//! The result of checking one revision.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use racelens_analysis::{Analysis, Confidence, Statistics};
use racelens_project::{Config, Level};
use racelens_syntax::FileId;
use rustc_hash::FxHashMap;

use crate::advice::Setup;
use crate::diagnostics::{SitesByFile, index_sites};
use crate::positions::Positions;
use crate::rules::UNUSED_SUPPRESSION;
use crate::{
    Baseline, Finding, FindingSite, Outcome, Remark, RuleInfo, Severity, Source, outcome,
    suppression,
};

/// It holds no snapshot, so it stays usable while the host moves on. Paths are canonical.
pub struct Checked {
    pub(crate) analysis: Arc<Analysis>,
    pub(crate) positions: Positions,
    config: Config,
    setup: Setup,
    baseline: Option<Arc<(Baseline, PathBuf)>>,
    unread: Vec<Remark>,
    whole: OnceLock<Arc<Listing>>,
    /// A large program has thousands of sites, and the file being edited does not wait for them all.
    by_file: Mutex<FxHashMap<FileId, Arc<Listing>>>,
}

/// Findings at their places, after suppressions and settings.
pub(crate) struct Listing {
    pub outcome: Outcome,
    pub sites_by_file: SitesByFile,
}

impl Checked {
    pub(crate) fn new(
        analysis: Arc<Analysis>,
        positions: Positions,
        config: Config,
        setup: Setup,
        baseline: Option<Arc<(Baseline, PathBuf)>>,
        unread: Vec<Remark>,
    ) -> Self {
        Self {
            analysis,
            positions,
            config,
            setup,
            baseline,
            unread,
            whole: OnceLock::new(),
            by_file: Mutex::default(),
        }
    }

    /// It is put together on first use.
    pub fn outcome(&self) -> &Outcome {
        &self.whole_listing().outcome
    }

    pub(crate) fn whole_listing(&self) -> &Arc<Listing> {
        self.whole.get_or_init(|| self.list(outcome::locate(&self.analysis, &self.positions)))
    }

    /// One that says of this file just what the whole listing does.
    pub(crate) fn listing_for(&self, path: &Path) -> Arc<Listing> {
        // Whether a suppression or an entry of a baseline is used may depend on any finding.
        let file = self.positions.file(path).filter(|(_, source)| source.markers().is_empty());
        let Some((file, _)) =
            file.filter(|_| self.whole.get().is_none() && self.baseline.is_none())
        else {
            return self.whole_listing().clone();
        };
        let list = || {
            let modules = self.positions.modules_reading(file);
            self.list(outcome::locate_in(&modules, &self.analysis.report, &self.positions))
        };
        let mut by_file = self.by_file.lock().unwrap_or_else(PoisonError::into_inner);
        by_file.entry(file).or_insert_with(list).clone()
    }

    fn list(&self, mut outcome: Outcome) -> Arc<Listing> {
        let Self { analysis, positions, config, .. } = self;
        suppression::apply(&mut outcome, analysis, positions);
        outcome.unread.clone_from(&self.unread);
        outcome.advice = self.setup.advice(&outcome.skipped, &outcome.unread);
        outcome.lacks_set_up = self.setup.is_lacking(&outcome.skipped);

        let sources = positions.sources().map(|(_, source)| source.path());
        let hidden: Vec<_> =
            sources.filter(|path| config.hides(path)).map(Path::as_os_str).collect();
        let is_hidden = |site: &FindingSite| hidden.contains(&site.place.path().as_os_str());
        let in_system_header = |site: &FindingSite| positions.in_system_header(site.node.function);
        let before = outcome.findings.len();
        outcome.findings.retain_mut(|finding| {
            let sites = 0..finding.sites.len();
            let shown = sites.clone().filter(|&index| !is_hidden(&finding.sites[index]));
            let Some(lead) = shown.min_by_key(|&index| in_system_header(&finding.sites[index]))
            else {
                return false;
            };
            if lead != 0 {
                let order: Vec<_> =
                    [lead].into_iter().chain(sites.filter(|&it| it != lead)).collect();
                finding.select_sites(&order, |index| index);
            }
            apply_level(finding, config)
        });
        outcome.hidden_by_settings = before - outcome.findings.len();
        outcome::rank(&mut outcome.findings);
        if let Some((baseline, root)) = self.baseline.as_deref() {
            let all: Vec<_> = outcome.findings.iter().collect();
            outcome.findings = baseline.sift(&all, root).new.into_iter().cloned().collect();
        }
        let level = severity(UNUSED_SUPPRESSION, config);
        outcome.warnings.retain(|it| level.is_some() && !config.hides(it.place.path()));
        outcome.warning_severity = level.unwrap_or_default();

        let sites_by_file = index_sites(&outcome, |finding, site| {
            !is_hidden(site) && (!in_system_header(site) || in_system_header(finding.lead()))
        });
        Arc::new(Listing { outcome, sites_by_file })
    }

    /// It may not exist.
    pub fn settings_file(&self) -> PathBuf {
        self.setup.settings_folder.join("racelens.toml")
    }

    /// One entry per program.
    pub fn statistics(&self) -> Vec<Statistics> {
        self.analysis.statistics().collect()
    }

    /// Every file that was read, in no fixed order.
    pub fn sources(&self) -> impl Iterator<Item = &Arc<Source>> {
        self.positions.sources().map(|(_, source)| source)
    }

    /// The names of the locks that a thread surely holds at a site, on some way there.
    pub fn locks_at(&self, site: &FindingSite) -> Vec<String> {
        self.analysis.locks_at(site.node).iter().map(|it| self.positions.words(it)).collect()
    }

    /// The text that was analysed, if any unit reads this file.
    pub fn source(&self, path: &Path) -> Option<&Arc<Source>> {
        self.positions.file(path).map(|(_, source)| source)
    }
}

/// None if the rule is off.
fn severity(rule: &str, config: &Config) -> Option<Severity> {
    match config.level(rule) {
        Some(Level::Off) => None,
        Some(Level::Hint) => Some(Severity::Hint),
        Some(Level::Warning) | None => Some(Severity::Warning),
        Some(Level::Error) => Some(Severity::Error),
    }
}

/// Gives a likely finding its rule's level, and says whether the rule is on.
fn apply_level(finding: &mut Finding, config: &Config) -> bool {
    let Some(severity) = severity(RuleInfo::of(finding.rule).name, config) else { return false };
    if finding.confidence == Confidence::Likely {
        finding.severity = severity;
    }
    true
}
