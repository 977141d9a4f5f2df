//! One cause, one finding: likely races that the same change would fix are shown together.
//!
//! This is the last step before a report. Suppressions, baselines and the editor's diagnostics
//! work on one location at a time, so that it does not matter to them what is grouped.

use std::borrow::Cow;
use std::cmp::Reverse;

use racelens_analysis::{Confidence, Rule};
use rustc_hash::FxHashMap;

use crate::{Finding, FindingSite, Place, counted};

const NAMED_LOCATIONS: usize = 3;
const RACE_ON: &str = "data race on ";

/// What two findings of one function can have in common.
#[derive(PartialEq, Eq, Hash)]
enum Tie<'a> {
    Access(&'a Place),
    Record(&'a str),
    Guard(&'a str),
}

impl Finding {
    /// Such as "`stats.hits`".
    fn location(&self) -> &str {
        let rest = self.message.strip_prefix(RACE_ON).unwrap_or(&self.message);
        rest.split(", allocated at").next().unwrap_or(rest)
    }

    /// The lock that it lacks and that other accesses hold.
    pub(crate) fn guard(&self) -> Option<&str> {
        let note = self.notes.iter().find_map(|it| it.strip_prefix("guarded by mutex "))?;
        Some(note.rsplit_once(" at ")?.0)
    }

    fn ties(&self) -> impl Iterator<Item = Tie<'_>> {
        let location = self.location();
        let record = location.rfind(['.', '>']).filter(|_| location.starts_with('`'));
        let guard = self.guard().map(Tie::Guard);
        let record = record.map(|end| Tie::Record(&location[..end]));
        [Tie::Access(&self.lead().place)].into_iter().chain(record).chain(guard)
    }

    /// Findings that break a guard come first, then those that more accesses bear out.
    fn support(&self) -> impl Ord + use<> {
        let has_guard = self.guard().is_some();
        let is_likely = self.confidence == Confidence::Likely;
        let bystanders = self.sites.iter().filter(|it| it.is_bystander && has_guard).count();
        (self.confidence, self.rule, Reverse(if is_likely { bystanders } else { 0 }))
    }
}

/// The best-supported come first, and the rest keep their order.
pub fn grouped<'a>(findings: &[&'a Finding]) -> Vec<Cow<'a, Finding>> {
    let mut findings = findings.to_vec();
    findings.sort_by_cached_key(|it| it.support());
    let (mut groups, mut by_tie) = (Vec::<Vec<&Finding>>::new(), FxHashMap::default());
    for finding in findings {
        let is_likely_race =
            (finding.rule, finding.confidence) == (Rule::DataRace, Confidence::Likely);
        let function = (finding.lead().place.path(), finding.lead().function());
        let ties: Vec<_> =
            finding.ties().filter(|_| is_likely_race).map(|tie| (function, tie)).collect();
        let group = ties.iter().find_map(|tie| by_tie.get(tie).copied()).unwrap_or(groups.len());
        ties.into_iter().for_each(|tie| _ = by_tie.entry(tie).or_insert(group));
        groups.resize_with(groups.len().max(group + 1), Vec::new);
        groups[group].push(finding);
    }
    let one = |group: Vec<&'a Finding>| match group[..] {
        [only] => Cow::Borrowed(only),
        _ => Cow::Owned(merged(&group)),
    };
    groups.into_iter().map(one).collect()
}

fn merged(group: &[&Finding]) -> Finding {
    let mut all = Finding { sites: Vec::new(), ..group[0].clone() };
    let (mut places, mut locations) = (FxHashMap::default(), Vec::new());
    for finding in group {
        for site in &finding.sites {
            let next = places.len();
            places.entry(&site.place).or_insert(next);
        }
        let known = all.sites.len();
        let added = finding.sites.iter().filter(|it| places[&it.place] >= known);
        let other = |site: &FindingSite| places[&finding.sites[site.other].place];
        all.sites.extend(added.map(|it| FindingSite { other: other(it), ..it.clone() }));
        if !locations.contains(&finding.location()) {
            locations.push(finding.location());
        }
    }
    all.message = match &locations[..] {
        [first @ .., last] if (1..NAMED_LOCATIONS).contains(&first.len()) => {
            format!("{RACE_ON}{} and {last}", first.join(", "))
        }
        [first, second, rest @ ..] => {
            all.notes.push(format!("the others are {}", rest.join(", ")));
            format!("{RACE_ON}{first}, {second} and {}", counted(rest.len(), "other location"))
        }
        _ => all.message,
    };
    all
}
