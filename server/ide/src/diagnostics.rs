//! What an editor shows in one file: a diagnostic per racing access, each of which stands alone.

use std::path::{Path, PathBuf};

use racelens_analysis::{AccessExplanation, Confidence, Rule};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::checked::Listing;
use crate::{
    Checked, Finding, FindingSite, Outcome, Place, Remark, RuleInfo, Severity, UNUSED_SUPPRESSION,
    counted,
};

/// Comparing an access with all the others is costly, so only this many per file get the full
/// related information. The rest get one conflicting access, and hover has the remainder.
const EXPLAINED_LIKELY: usize = 100;
const EXPLAINED_POSSIBLE: usize = 16;

const COMPARED_ACCESSES: usize = 64;
const LISTED_CONFLICTS: usize = 5;
const LISTED_SAFE: usize = 5;
const LISTED_CALLS: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub place: Place,
    pub severity: Severity,
    /// A rule's name, `incomplete` or `unread`.
    pub code: &'static str,
    pub message: String,
    pub related: Vec<Remark>,
}

#[derive(Clone, Copy, Debug)]
pub struct DiagnosticOptions {
    pub show_possible: bool,
    pub is_open: bool,
}

/// For each file, its sites as indices of a finding and of a site in it.
pub type SitesByFile = FxHashMap<PathBuf, Vec<(usize, usize)>>;

/// An access that is in several races keeps the first, which is the most confident.
pub fn index_sites(
    outcome: &Outcome,
    is_shown: impl Fn(&Finding, &FindingSite) -> bool,
) -> SitesByFile {
    let mut by_file: FxHashMap<&std::ffi::OsStr, (Vec<_>, FxHashSet<_>)> = FxHashMap::default();
    for (number, finding) in outcome.findings.iter().enumerate() {
        for (index, site) in
            finding.sites.iter().enumerate().filter(|(_, it)| is_shown(finding, it))
        {
            let (sites, raced) = by_file.entry(site.place.path().as_os_str()).or_default();
            if finding.rule != Rule::DataRace || raced.insert(site.place.range.clone()) {
                sites.push((number, index));
            }
        }
    }
    by_file.into_iter().map(|(path, (sites, _))| (PathBuf::from(path), sites)).collect()
}

impl Listing {
    pub fn sites_in(&self, path: &Path) -> impl Iterator<Item = (&Finding, &FindingSite)> {
        self.sites_by_file.get(path).into_iter().flatten().map(|&(finding, site)| {
            let finding = &self.outcome.findings[finding];
            (finding, &finding.sites[site])
        })
    }
}

impl Checked {
    /// The files that are compiled or that may have diagnostics, in order.
    pub fn files(&self) -> Vec<&Path> {
        let Listing { outcome, sites_by_file } = &**self.whole_listing();
        let remarks = outcome.skipped.iter().chain(&outcome.warnings).chain(&outcome.unread);
        let files = sites_by_file.keys().map(PathBuf::as_path).chain(self.positions.main_files());
        crate::outcome::sorted(files.chain(remarks.map(|it| it.place.path())).collect())
    }

    pub fn diagnostics(&self, path: &Path, options: DiagnosticOptions) -> Vec<Diagnostic> {
        self.rationed_diagnostics(path, options, &mut || true)
    }

    /// The same, but `may_explain` is asked before each site gets its full related information.
    pub fn rationed_diagnostics(
        &self,
        path: &Path,
        options: DiagnosticOptions,
        may_explain: &mut dyn FnMut() -> bool,
    ) -> Vec<Diagnostic> {
        let remarks = |remarks: &[Remark], severity, code, prefix| {
            let here = remarks.iter().filter(|it| it.place.path() == path);
            let diagnostics = here.map(|Remark { place, message }| Diagnostic {
                place: place.clone(),
                severity,
                code,
                message: format!("{prefix}{message}"),
                related: Vec::new(),
            });
            diagnostics.collect::<Vec<_>>()
        };
        let listing = self.listing_for(path);
        let Outcome { skipped, unread, warnings, warning_severity, .. } = &listing.outcome;
        let mut diagnostics =
            remarks(skipped, Severity::Error, "incomplete", "analysis incomplete: ");
        diagnostics.extend(remarks(unread, Severity::Warning, "unread", ""));
        diagnostics.extend(remarks(warnings, *warning_severity, UNUSED_SUPPRESSION, ""));
        let mut likely_left = EXPLAINED_LIKELY;
        let mut possible_left = if options.is_open { EXPLAINED_POSSIBLE } else { 0 };
        for (finding, site) in listing.sites_in(path) {
            let left = match finding.confidence {
                Confidence::Likely => &mut likely_left,
                Confidence::Possible if options.show_possible => &mut possible_left,
                Confidence::Possible => continue,
            };
            let is_explained = *left > 0 && may_explain();
            *left = left.saturating_sub(1);
            diagnostics.push(Diagnostic {
                place: site.place.clone(),
                severity: finding.severity,
                code: RuleInfo::of(finding.rule).name,
                message: finding.message_at(site),
                related: if is_explained {
                    self.related(finding, site)
                } else {
                    brief(finding, site)
                },
            });
        }
        diagnostics.sort_by_key(|it| (it.place.range.start, it.place.range.end));
        diagnostics
    }

    /// Everything that helps to judge one site of a finding.
    fn related(&self, finding: &Finding, site: &FindingSite) -> Vec<Remark> {
        let mut related = match finding.rule {
            Rule::DataRace => match self.explanation(finding, site) {
                Some(explanation) => self.compare(site, &explanation),
                None => brief(finding, site),
            },
            _ if finding.sites.len() == 1 => Vec::new(),
            _ => {
                let step = |it: &FindingSite| Remark {
                    place: it.place.clone(),
                    message: it.message.clone(),
                };
                finding.sites.iter().map(step).collect()
            }
        };
        for note in finding.notes_for(site) {
            if !related.iter().any(|it| it.message.contains(note)) {
                related
                    .push(Remark { place: site.place.clone(), message: format!("note: {note}") });
            }
        }
        related
    }

    /// Why nothing orders a race's lead and its conflict, and where their threads were created.
    pub fn background(&self, finding: &Finding) -> (Option<String>, Vec<Remark>) {
        let Some(explanation) = self.explanation(finding, finding.lead()) else {
            return Default::default();
        };
        let other = &finding.sites[finding.lead().other].place;
        let pair = explanation
            .others
            .iter()
            .find(|it| it.races && self.positions.place(it.site) == *other);
        let creations = explanation.creations.iter().map(|note| self.positions.remark(note));
        (pair.map(|it| self.positions.words(&it.verdict)), distinct(creations))
    }

    /// Of the locations that the site accesses, the one that the race is on.
    pub(crate) fn explanation(
        &self,
        finding: &Finding,
        site: &FindingSite,
    ) -> Option<AccessExplanation> {
        if finding.rule != Rule::DataRace {
            return None;
        }
        let explanations = self.analysis.explain_access(site.node, COMPARED_ACCESSES).into_iter();
        let racing = explanations.filter(|it| it.others.iter().any(|other| other.races));
        racing.min_by_key(|it| !finding.message.contains(&self.positions.words(&it.location)))
    }

    fn compare(&self, site: &FindingSite, explanation: &AccessExplanation) -> Vec<Remark> {
        let (conflicts, safe) = self.other_accesses(&site.place, explanation);
        let mut related = Vec::new();
        let list = |related: &mut Vec<_>, mut remarks: Vec<Remark>, limit, prefix, noun| {
            let cut = remarks.split_off(remarks.len().min(limit));
            let prefixed = |it: Remark| Remark { message: format!("{prefix}{}", it.message), ..it };
            related.extend(remarks.into_iter().map(prefixed));
            if let Some(first) = cut.first() {
                let message = format!("and {}", counted(cut.len(), noun));
                related.push(Remark { place: first.place.clone(), message });
            }
        };
        let notes = |notes: &[_]| distinct(notes.iter().map(|note| self.positions.remark(note)));
        list(
            &mut related,
            conflicts,
            LISTED_CONFLICTS,
            "conflicts with ",
            "more conflicting access",
        );
        list(&mut related, notes(&explanation.creations), LISTED_CALLS, "", "more creation");
        list(&mut related, notes(&explanation.call_paths), LISTED_CALLS, "", "more call");
        list(&mut related, safe, LISTED_SAFE, "safe against ", "more safe access");
        if explanation.omitted > 0 {
            let message =
                format!("and {} to this location", counted(explanation.omitted, "further access"));
            related.push(Remark { place: site.place.clone(), message });
        }
        related
    }

    /// The conflicting accesses and the safe ones, one per place, each with its verdict.
    pub(crate) fn other_accesses(
        &self,
        own: &Place,
        explanation: &AccessExplanation,
    ) -> (Vec<Remark>, Vec<Remark>) {
        let mut merged: Vec<(Place, &racelens_analysis::OtherAccess)> = Vec::new();
        for other in &explanation.others {
            let place = self.positions.place(other.site);
            let weight =
                |it: &racelens_analysis::OtherAccess| (it.races, !self.positions.is_load(it.site));
            match merged.iter_mut().find(|(known, _)| *known == place) {
                Some((_, known)) if weight(other) > weight(known) => *known = other,
                Some(_) => {}
                None => merged.push((place, other)),
            }
        }
        // What one thread does in order says least, and says nothing of the two halves of `x++`.
        let is_sequential = |it: &racelens_analysis::OtherAccess| {
            self.positions.words(&it.verdict) == "same thread"
        };
        if merged.len() > 1 {
            merged.retain(|(place, other)| place != own || !is_sequential(other));
        }
        merged.sort_by_cached_key(|(_, other)| is_sequential(other));
        let (mut conflicts, mut safe) = (Vec::new(), Vec::new());
        for (place, other) in merged {
            let (access, verdict) =
                (self.positions.words(&other.access), self.positions.words(&other.verdict));
            let list = if other.races { &mut conflicts } else { &mut safe };
            list.push(Remark { place, message: format!("{access}: {verdict}") });
        }
        (conflicts, safe)
    }
}

fn distinct(remarks: impl Iterator<Item = Remark>) -> Vec<Remark> {
    let mut kept = Vec::new();
    for remark in remarks {
        if !kept.contains(&remark) {
            kept.push(remark);
        }
    }
    kept
}

impl Finding {
    /// A race's notes are about its lead and that one's conflict, and may be untrue of other pairs.
    fn notes_for(&self, site: &FindingSite) -> &[String] {
        let pair = [&site.place, &self.sites[site.other].place];
        let lead = [&self.lead().place, &self.sites[self.lead().other].place];
        let applies = self.rule != Rule::DataRace || lead == pair || lead == [pair[1], pair[0]];
        if applies { &self.notes } else { &[] }
    }

    /// The location, this access, and the other access with its file and line.
    pub fn message_at(&self, site: &FindingSite) -> String {
        let other = &self.sites[site.other];
        let (what, here, there) = (&self.message, &site.message, other.place.file_and_line());
        let mut message = match (self.rule, other.place == site.place) {
            (Rule::DataRace, true) => {
                format!(
                    "{what}: {here}; conflicts with the same access in another thread, at {there}"
                )
            }
            (Rule::DataRace, false) => {
                format!("{what}: {here}; conflicts with {}, at {there}", other.message)
            }
            (_, true) if here.is_empty() || what.contains(here) => what.clone(),
            (_, true) => format!("{what}: {here}"),
            (_, false) => format!("{what}: {here}; {}, at {there}", other.message),
        };
        if self.confidence == Confidence::Possible {
            message.insert_str(0, "possible ");
        }
        message
    }
}

fn brief(finding: &Finding, site: &FindingSite) -> Vec<Remark> {
    let other = &finding.sites[site.other];
    let prefix = if finding.rule == Rule::DataRace { "conflicts with " } else { "" };
    let mut message = format!("{prefix}{}", other.message);
    if let Some(note) = finding.notes_for(site).first() {
        message += &format!(": {note}");
    }
    vec![Remark { place: other.place.clone(), message }]
}
