//! What an editor shows in one file: a diagnostic per racing access, each of which stands alone.

use std::path::{Path, PathBuf};

use racelens_analysis::{AccessExplanation, Confidence, Rule};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::checked::Listing;
use crate::{
    Cause, Checked, Finding, FindingSite, Outcome, Place, Remark, RuleInfo, Severity,
    UNUSED_SUPPRESSION, counted,
};

/// Comparing an access with all the others is costly, so only this many per file get the full
/// related information. The rest get one conflicting access, and hover has the remainder.
const EXPLAINED_LIKELY: usize = 100;
const EXPLAINED_POSSIBLE: usize = 16;

const COMPARED_ACCESSES: usize = 64;
/// Related information has this many rows, besides the one that counts the rest.
const RELATED_ROWS: usize = 5;
/// In a race with more sites than this, those that a fix would leave alone are only information.
const FEW_SITES: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub place: Place,
    pub severity: Severity,
    /// It is one of many sites of a likely race, and not where the fix goes.
    pub is_information: bool,
    /// A rule's name, `incomplete` or `unread`.
    pub code: &'static str,
    pub message: String,
    pub related: Vec<Remark>,
}

/// How a race's lead and its conflict come about.
#[derive(Debug, Default)]
pub struct Background {
    /// Why nothing orders them.
    pub reason: Option<String>,
    pub creations: Vec<Remark>,
    /// For each of the two, the calls by which its thread gets there.
    pub paths: [Vec<Remark>; 2],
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
                is_information: false,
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
                is_information: finding.confidence == Confidence::Likely
                    && finding.sites.len() > FEW_SITES
                    && site.is_bystander
                    && site.place != finding.lead().place,
                code: RuleInfo::of(finding.rule).name,
                message: finding.message_at(site),
                related: if is_explained {
                    self.related(finding, site)
                } else {
                    brief(finding, site)
                },
            });
        }
        // An editor may draw only the first few hundred.
        diagnostics.sort_by_key(|it| {
            let (is_hint, range) = (it.severity == Severity::Hint, &it.place.range);
            (is_hint, it.is_information, range.start, range.end)
        });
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
                let mut steps: Vec<_> = finding.sites.iter().map(step).collect();
                if steps.len() > RELATED_ROWS + 1 {
                    let message =
                        format!("and {}", counted(steps.len() - RELATED_ROWS, "more place"));
                    steps.splice(RELATED_ROWS.., [Remark { place: site.place.clone(), message }]);
                }
                steps
            }
        };
        let mut notes = finding.notes_for(site).iter();
        let note = notes.find(|note| !related.iter().any(|it| it.message.contains(*note)));
        related.extend(match &finding.cause {
            Some(Cause { place, message, .. }) => {
                Some(Remark { place: place.clone(), message: format!("cause: {message}") })
            }
            None => {
                note.map(|it| Remark { place: site.place.clone(), message: format!("note: {it}") })
            }
        });
        related
    }

    pub fn background(&self, finding: &Finding) -> Background {
        let (lead, other) = (finding.lead(), &finding.sites[finding.lead().other]);
        let Some(explanation) = self.explanation(finding, lead) else {
            return Background::default();
        };
        let remarks = |notes: &[_]| distinct(notes.iter().map(|note| self.positions.remark(note)));
        let is_pair = |it: &&racelens_analysis::OtherAccess| {
            it.races && self.positions.place(it.site) == other.place
        };
        let pair = explanation.others.iter().find(is_pair);
        let theirs = match explanation.others.first().filter(is_pair) {
            Some(_) => explanation.call_paths.get(1).cloned(),
            None => {
                self.explanation(finding, other).and_then(|it| it.call_paths.into_iter().next())
            }
        };
        let paths = [explanation.call_paths.first().cloned(), theirs];
        Background {
            reason: pair.map(|it| self.positions.words(&it.verdict)),
            creations: remarks(&explanation.creations),
            paths: paths.map(|path| remarks(&path.unwrap_or_default())),
        }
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
        let notes = |notes: &[_]| distinct(notes.iter().map(|note| self.positions.remark(note)));
        let (creations, calls) = (notes(&explanation.creations), explanation.call_paths.concat());
        let lists = [
            (conflicts, "conflicts with "),
            (creations, ""),
            (notes(&calls), ""),
            (safe, "safe against "),
        ];
        // Each list has its turn at the rows, in this order.
        let mut taken = [0; 4];
        for list in [0, 1, 3, 1, 3, 0, 3, 0, 3, 0, 3, 0, 2, 2, 2] {
            let has_room = taken.iter().sum::<usize>() < RELATED_ROWS;
            taken[list] += usize::from(has_room && taken[list] < lists[list].0.len());
        }
        let mut related = Vec::new();
        for ((remarks, prefix), &count) in lists.iter().zip(&taken) {
            related.extend(remarks[..count].iter().map(|Remark { place, message }| Remark {
                place: place.clone(),
                message: format!("{prefix}{message}"),
            }));
        }
        let rest = [
            (lists[0].0.len() - taken[0], "more conflicting access"),
            (lists[3].0.len() - taken[3], "more safe access"),
            (explanation.omitted, "further access"),
        ];
        let rest: Vec<_> =
            rest.iter().filter(|it| it.0 > 0).map(|it| counted(it.0, it.1)).collect();
        if !rest.is_empty() {
            let message = format!("and {}", rest.join(", "));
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
        // A list that is cut should still give each reason once.
        let mut verdicts = FxHashSet::default();
        merged.sort_by_cached_key(|(_, other)| {
            (!verdicts.insert(&other.verdict), is_sequential(other))
        });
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

    /// The words for what a site conflicts with. Those of a read and a write at one place are merged.
    fn conflict_of(&self, site: &FindingSite) -> String {
        let theirs = &self.sites[site.other].message;
        let circumstances = site.against.as_ref().and_then(|it| it.split_once(" in "));
        match theirs.split_once(" in ").zip(circumstances) {
            Some(((kind, _), (_, circumstances))) => format!("{kind} in {circumstances}"),
            None => theirs.clone(),
        }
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
                format!("{what}: {here}; conflicts with {}, at {there}", self.conflict_of(site))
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
    let mut message = format!("{prefix}{}", finding.conflict_of(site));
    if let Some(note) = finding.notes_for(site).first() {
        message += &format!(": {note}");
    }
    vec![Remark { place: other.place.clone(), message }]
}
