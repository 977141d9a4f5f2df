//! The result of checking one revision.

use std::path::Path;
use std::sync::Arc;

use racelens_analysis::{Analysis, Confidence};
use racelens_project::{Config, Level};

use crate::diagnostics::{SitesByFile, index_sites};
use crate::positions::Positions;
use crate::rules::UNUSED_SUPPRESSION;
use crate::{Finding, FindingSite, Outcome, RuleInfo, Severity, Source, outcome, suppression};

/// It holds no snapshot, so it stays usable while the host moves on. Paths are canonical.
pub struct Checked {
    pub outcome: Outcome,
    pub(crate) analysis: Arc<Analysis>,
    pub(crate) positions: Positions,
    pub(crate) sites_by_file: SitesByFile,
}

impl Checked {
    pub(crate) fn new(analysis: Arc<Analysis>, positions: Positions, config: &Config) -> Self {
        let mut outcome = outcome::locate(&analysis.report, &positions);
        suppression::apply(&mut outcome, &analysis, &positions);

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
        let level = severity(UNUSED_SUPPRESSION, config);
        outcome.warnings.retain(|it| level.is_some() && !config.hides(it.place.path()));
        outcome.warning_severity = level.unwrap_or_default();

        let sites_by_file = index_sites(&outcome, |finding, site| {
            !is_hidden(site) && (!in_system_header(site) || in_system_header(finding.lead()))
        });
        Self { outcome, analysis, positions, sites_by_file }
    }

    /// The names of the functions that the solver could not replay from an earlier revision.
    pub fn interpreted(&self) -> Vec<&'static str> {
        outcome::sorted(self.analysis.interpreted().map(|it| it.name.as_str()).collect())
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
