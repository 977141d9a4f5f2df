//! Quick fixes. Those that change the code are only proposed here, and are offered once a
//! [trial](trial) shows that they work.

mod guard;
mod hoist;
mod qualify;
mod sections;
mod syntax;
mod trial;

use std::ops::Range;
use std::path::Path;

use racelens_analysis::{Conduct, Confidence, FunctionRef, Rule, Site};

use crate::suppression::MARKER;
use crate::{Checked, Finding, FindingSite, Place, RuleInfo};

/// Editors ask whenever the selection changes, and it may be the whole file.
const SUPPRESSED_SITES: usize = 16;
/// Each cure that is tried costs an analysis.
const CURED_FINDINGS: usize = 2;

#[derive(Clone, Debug)]
pub struct Fix {
    pub title: String,
    /// The place and the code of the diagnostic that it answers.
    pub diagnostic: (Place, &'static str),
    /// Those at one offset apply in this order.
    pub edits: Vec<Edit>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    pub place: Place,
    /// What replaces it. Lines end with `\n`.
    pub text: String,
}

#[derive(PartialEq)]
struct Change {
    title: String,
    edits: Vec<Edit>,
}

/// A fix that may remove a race.
#[derive(Clone)]
pub struct Cure {
    pub fix: Fix,
    /// The race, and the accesses that must no longer be in any like it.
    subject: String,
    confidence: Confidence,
    accesses: Vec<FindingSite>,
}

impl Checked {
    fn sites_at(
        &self,
        path: &Path,
        range: Range<usize>,
        show_possible: bool,
    ) -> impl Iterator<Item = (&Finding, &FindingSite)> {
        self.whole_listing().sites_in(path).filter(move |(finding, site)| {
            let overlaps =
                site.place.range.start <= range.end && range.start <= site.place.range.end;
            overlaps && (show_possible || finding.confidence == Confidence::Likely)
        })
    }

    pub fn suppressions(&self, path: &Path, range: Range<usize>, show_possible: bool) -> Vec<Fix> {
        let sites = self.sites_at(path, range, show_possible).take(SUPPRESSED_SITES);
        let mut fixes: Vec<Fix> = Vec::new();
        for fix in sites.filter_map(|(finding, site)| suppress(finding, site)) {
            if fixes.iter().all(|known| known.edits != fix.edits) {
                fixes.push(fix);
            }
        }
        fixes
    }

    /// For each of the first races in these bytes, the cures to try, the best first.
    pub fn cures(&self, path: &Path, range: Range<usize>, show_possible: bool) -> Vec<Vec<Cure>> {
        let mut races: Vec<_> = self
            .sites_at(path, range, show_possible)
            .filter(|it| it.0.rule == Rule::DataRace)
            .collect();
        races.dedup_by(|one, other| std::ptr::eq(one.0, other.0));
        races
            .into_iter()
            .take(CURED_FINDINGS)
            .map(|(race, site)| self.cures_of(race, site))
            .collect()
    }

    fn cures_of<'a>(&'a self, race: &'a Finding, site: &FindingSite) -> Vec<Cure> {
        let offenders = |it: &'a Finding| it.sites.iter().filter(|site| !site.is_bystander);
        let cure = |Change { title, edits }, accesses: &[&FindingSite]| Cure {
            fix: Fix {
                title,
                diagnostic: (site.place.clone(), RuleInfo::of(race.rule).name),
                edits,
            },
            subject: race.subject.clone(),
            confidence: race.confidence,
            accesses: accesses.iter().copied().cloned().collect(),
        };
        let own: Vec<_> = offenders(race).collect();
        // A function that lacks a lock often lacks it for several locations.
        let alike = self.outcome().findings.iter().filter(|it| {
            it.confidence == Confidence::Likely
                && it.guard().is_some()
                && it.guard() == race.guard()
        });
        let is_nearby =
            |it: &&FindingSite| own.iter().any(|own| own.node.function == it.node.function);
        let mut all: Vec<_> =
            alike.flat_map(offenders).filter(is_nearby).chain(own.iter().copied()).collect();
        all.sort_by_key(|it| &it.place);
        all.dedup_by_key(|it| &it.place);

        let likely = Some(race).filter(|it| it.confidence == Confidence::Likely);
        let mut changes = Vec::from_iter(likely.and_then(|it| self.hoist(it.lead())));
        changes.extend(self.take_guard(&all));
        changes.extend(self.take_guard(if all.len() > own.len() { &own } else { &[] }));
        changes.extend(likely.and_then(|it| self.make_atomic(it)));
        changes.extend(likely.and_then(|it| self.make_thread_local(it)));
        changes.into_iter().map(|change| cure(change, &own)).collect()
    }

    fn nodes_of(&self, function: FunctionRef) -> impl Iterator<Item = (Site, Place)> {
        let nodes = self.positions.map(function).into_iter().flat_map(|it| it.spans());
        nodes
            .map(move |(node, _)| Site { function, node })
            .map(|site| (site, self.positions.place(site)))
    }

    /// Where each call of a function starts, and what it may do.
    fn calls_of(&self, function: FunctionRef) -> Vec<(usize, Conduct)> {
        let calls = self.analysis.conduct(function).into_iter();
        calls
            .map(|(node, conduct)| {
                (self.positions.place(Site { function, node }).range.start, conduct)
            })
            .collect()
    }

    /// The settings that would settle the possible findings in these bytes, or those caused there.
    pub fn settings_at(&self, path: &Path, range: Range<usize>) -> Vec<String> {
        let is_here = |place: &Place| {
            place.path() == path && place.range.start <= range.end && range.start <= place.range.end
        };
        let listing = self.listing_for(path);
        let settings = listing.outcome.findings.iter().filter_map(|finding| {
            let (cause, mut sites) = (finding.cause.as_ref()?, finding.sites.iter());
            let setting = cause.setting.as_ref()?;
            (is_here(&cause.place) || sites.any(|it| is_here(&it.place))).then(|| setting.clone())
        });
        crate::outcome::sorted(settings.collect())
    }
}

fn suppress(finding: &Finding, site: &FindingSite) -> Option<Fix> {
    let source = &site.place.source;
    let line = source.line_range(source.line_of(site.place.range.start));
    if source.text()[..line.start].ends_with("\\\n")
        || source.buffer().comment_at(line.start).is_some()
    {
        return None;
    }
    let text = &source.text()[line.clone()];
    let indent = &text[..text.len() - text.trim_start().len()];
    let rule = RuleInfo::of(finding.rule).name;
    let comment = format!("{indent}// {MARKER} ignore({rule}) TODO: say why this is safe\n");
    Some(Fix {
        title: format!("Suppress this {rule} finding with a reason"),
        diagnostic: (site.place.clone(), rule),
        edits: vec![Edit {
            place: Place::new(source.clone(), line.start..line.start),
            text: comment,
        }],
    })
}
