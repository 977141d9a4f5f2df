//! What is known at a place: the text of hover and of `racelens explain`.

use std::ops::Range;
use std::path::Path;

use racelens_analysis::{
    AccessExplanation, Arrival, AssertionStatus, FunctionRef, Site, Text, Variable,
};
use racelens_ir::Op;
use racelens_lower::FunctionMap;
use racelens_syntax::FileId;

use crate::outcome::sorted;
use crate::positions::{Declared, Declares, bytes};
use crate::{Checked, Place, Remark, counted, status_name};

const COMPARED_ACCESSES: usize = 200;
/// A brief list of accesses is whole if it has no more than this. Else it is cut to a few lines.
const FEW_ACCESSES: usize = 8;
const BRIEF_CHARACTERS: usize = 100;
/// Of the threads or locks of a digest, a brief hover names this many.
const NAMED_ITEMS: usize = 4;
/// A header's function has a copy in each unit, and this many reached ones are explained.
const EXPLAINED_COPIES: usize = 4;
/// A declaration's guard is found from this many of its accesses.
const SAMPLED_ACCESSES: usize = 32;

/// Code is in back-quotes, and all else is plain text.
#[derive(Clone, Debug)]
pub struct Hover {
    pub place: Place,
    pub sections: Vec<Section>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Section {
    pub heading: String,
    pub items: Vec<Item>,
    /// How many accesses it leaves out.
    pub omitted: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Item {
    pub link: Option<Place>,
    pub text: String,
}

impl From<Remark> for Item {
    fn from(remark: Remark) -> Self {
        Self { link: Some(remark.place), text: remark.message }
    }
}

impl From<String> for Item {
    fn from(text: String) -> Self {
        Self { link: None, text }
    }
}

impl Section {
    fn titled(heading: String) -> Self {
        Self { heading, items: Vec::new(), omitted: 0 }
    }

    /// Its accesses are the items with a link.
    fn shorten(&mut self) {
        let is_long =
            self.omitted + self.items.iter().flat_map(|it| &it.link).count() > FEW_ACCESSES;
        let (before, mut length) = (self.items.len(), 0);
        self.items.retain(|item| {
            let fits = !is_long || item.link.is_none() || length < BRIEF_CHARACTERS;
            length += item.text.len();
            fits
        });
        self.omitted += before - self.items.len();
        for item in self.items.iter_mut().filter(|it| it.link.is_none()) {
            let parts: Vec<_> = item.text.split(", ").collect();
            if parts.len() > NAMED_ITEMS + 1 {
                let (named, more) = (parts[..NAMED_ITEMS].join(", "), parts.len() - NAMED_ITEMS);
                item.text = format!("{named} and {more} more");
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    /// What fits on a screen.
    Brief,
    All,
}

/// What the user asks about.
enum Focus {
    /// The innermost access at this offset.
    Offset(usize),
    /// Every access that starts in these bytes.
    Line(Range<usize>),
}

impl Focus {
    fn covers(&self, range: &Range<usize>) -> bool {
        match self {
            Self::Offset(offset) => range.contains(offset),
            Self::Line(line) => line.contains(&range.start),
        }
    }

    fn bytes(&self) -> Range<usize> {
        match self {
            Self::Offset(offset) => *offset..offset + 1,
            Self::Line(line) => line.clone(),
        }
    }

    fn touches(&self, range: &Range<usize>) -> bool {
        range.start < self.bytes().end && self.bytes().start < range.end
    }
}

impl Checked {
    pub fn hover(&self, path: &Path, offset: usize, detail: Detail) -> Option<Hover> {
        let is_comment = self.source(path)?.buffer().comment_at(offset).is_some();
        self.explain(path, &Focus::Offset(offset), detail).filter(|_| !is_comment)
    }

    /// Like hover, for every access on a line, which is counted from 0.
    pub fn hover_line(&self, path: &Path, line: u32, detail: Detail) -> Option<Hover> {
        self.explain(path, &Focus::Line(self.source(path)?.line_range(line)), detail)
    }

    fn explain(&self, path: &Path, focus: &Focus, detail: Detail) -> Option<Hover> {
        let (file, source) = self.positions.file(path)?;
        let mut found = Vec::new();
        let mut declared = self.positions.declared_in(file);
        declared.retain(|it| focus.covers(&it.range));
        found.extend(
            declared
                .iter()
                .filter_map(|it| Some((it.range.clone(), self.guard_of(file, it, &declared)?))),
        );

        let functions = self.positions.functions_in(file);
        let (reached, unreached): (Vec<_>, Vec<_>) = functions
            .filter(|(_, map)| focus.touches(&bytes(map.extent())))
            .partition(|&(function, _)| !self.analysis.threads_running(function).is_empty());
        for (function, _) in &unreached {
            if !reached.iter().any(|(copy, _)| copy.name == function.name) {
                let name = function.name;
                let heading =
                    format!("Unreachable: nothing reaches `{name}`, so it is not checked");
                found.push((focus.bytes(), Section::titled(heading)));
            }
        }
        for &(function, map) in reached.iter().take(EXPLAINED_COPIES) {
            found.extend(self.explain_in(function, map, file, focus));
        }

        let range = found.iter().map(|(range, _)| range.clone()).min_by_key(Range::len)?;
        let mut sections = Vec::new();
        for (_, mut section) in found {
            if detail == Detail::Brief {
                section.shorten();
            }
            if section.omitted > 0 {
                let more = counted(section.omitted, "more access");
                let way = if detail == Detail::Brief { ": `racelens explain --all`" } else { "" };
                section.items.push(format!("and {more}{way}").into());
            }
            if !sections.contains(&section) {
                sections.push(section);
            }
        }
        Some(Hover { place: Place::new(source.clone(), range), sections })
    }

    /// The sections for one function, each with the bytes that it is about.
    fn explain_in(
        &self,
        function: FunctionRef,
        map: FunctionMap,
        file: FileId,
        focus: &Focus,
    ) -> Vec<(Range<usize>, Section)> {
        let mut found = Vec::new();
        if focus.covers(&bytes(map.name_span())) {
            let threads = self.analysis.threads_running(function);
            let heading = format!("Threads that run `{}`", function.name);
            found.push((
                bytes(map.name_span()),
                Section { items: self.items(&threads), ..Section::titled(heading) },
            ));
        }

        let spans = map.spans().filter(|(_, span)| span.file == file);
        let nodes: Vec<_> = spans
            .map(|(node, span)| (bytes(span), Site { function, node }))
            .filter(|(range, _)| focus.touches(range))
            .collect();
        let those = |wanted: fn(&Op) -> bool| {
            nodes
                .iter()
                .filter(move |(_, site)| self.positions.op(*site).is_some_and(wanted))
                .cloned()
        };

        for (range, site) in those(|op| matches!(op, Op::AssertPassed { .. })) {
            found.extend(self.assertion_at(site).map(|section| (range, section)));
        }

        let mut accesses: Vec<_> =
            those(may_access).filter(|(range, _)| focus.covers(range)).collect();
        accesses.sort_by_key(|(range, site)| {
            let order = if matches!(focus, Focus::Offset(_)) { range.len() } else { range.start };
            (order, range.end, self.positions.is_load(*site))
        });
        let mut innermost = None;
        for group in accesses.chunk_by(|a, b| a.0 == b.0) {
            let explained = self.explain_group(group);
            let Some(&(site, _)) = explained.first() else { continue };
            found.extend(
                explained
                    .iter()
                    .map(|(site, it)| (group[0].0.clone(), self.access_section(*site, it))),
            );
            if matches!(focus, Focus::Offset(_)) {
                innermost = Some((group[0].0.clone(), site));
                break;
            }
        }

        // Inside a macro an access can have another digest than its statement.
        let statements = those(|op| matches!(op, Op::Statement));
        let statement = statements.min_by_key(|(range, _)| match focus {
            Focus::Line(_) if focus.covers(range) => (0, range.start),
            _ => (1, range.len()),
        });
        if let Some((range, site)) = innermost.or(statement) {
            found.push((range, self.digest_section(site)));
        }
        found
    }

    /// For nodes at one place, writes first: one explanation per location, a racing one if any.
    fn explain_group(&self, group: &[(Range<usize>, Site)]) -> Vec<(Site, AccessExplanation)> {
        let mut explained: Vec<(Site, AccessExplanation)> = Vec::new();
        for &(_, site) in group {
            for new in self.analysis.explain_access(site, COMPARED_ACCESSES) {
                match explained.iter_mut().find(|(_, known)| known.location == new.location) {
                    Some(known) if races(&new) && !races(&known.1) => *known = (site, new),
                    Some(_) => {}
                    None => explained.push((site, new)),
                }
            }
        }
        explained
    }

    fn items(&self, texts: &[Text]) -> Vec<Item> {
        texts.iter().map(|text| self.positions.words(text).into()).collect()
    }

    fn digest_section(&self, site: Site) -> Section {
        match self.analysis.arrival(site) {
            Arrival::Unreachable(why) => {
                Section::titled(format!("Unreachable: {}", self.positions.words(&why)))
            }
            Arrival::Reached(lines) => {
                Section { items: self.items(&lines), ..Section::titled("At this point".to_owned()) }
            }
        }
    }

    fn assertion_at(&self, site: Site) -> Option<Section> {
        let place = self.positions.place(site);
        let status = self.outcome().assertions.iter().find(|it| it.place == place)?.status;
        let meaning = match status {
            AssertionStatus::Holds => "it is true in every execution",
            AssertionStatus::Fails => "it is false whenever it is reached",
            AssertionStatus::Unknown => "it could be neither proved nor refuted",
            AssertionStatus::Unreachable => "no execution gets here",
        };
        Some(Section::titled(format!("Assertion {}: {meaning}", status_name(status))))
    }

    fn access_section(&self, site: Site, explanation: &AccessExplanation) -> Section {
        let words = |text| self.positions.words(text);
        let (location, access) = (words(&explanation.location), words(&explanation.access));
        let verdict = if races(explanation) { "Data race" } else { "No race" };
        let (conflicts, safe) = self.other_accesses(&self.positions.place(site), explanation);
        let prefixed =
            |prefix| move |it: Remark| Remark { message: format!("{prefix} {}", it.message), ..it };
        let mut conflicts = conflicts.into_iter().map(prefixed("races with"));
        let mut safe = safe.into_iter().map(prefixed("safe against"));
        // A long list is cut, so one of each kind comes early.
        let is_long = conflicts.len() + safe.len() + explanation.omitted > FEW_ACCESSES;
        let first = if is_long { [conflicts.next(), safe.next()] } else { [None, None] };
        let all = first.into_iter().flatten().chain(conflicts).chain(safe);
        let mut items: Vec<_> = all.map(Item::from).collect();
        if items.is_empty() {
            items.push("no other access can conflict with it".to_owned().into());
        }
        items.extend(explanation.guard.iter().map(|guard| words(&guard.text).into()));
        let heading = format!("{verdict} on {location}: {access}");
        Section { heading, items, omitted: explanation.omitted }
    }

    /// What guards a global or a field, and which accesses break the pattern. `copies` holds the
    /// same declaration as other units see it.
    fn guard_of(&self, file: FileId, declared: &Declared, copies: &[Declared]) -> Option<Section> {
        let name = declared.name;
        let mut sites = match declared.what {
            Declares::FieldOf(record) => {
                self.positions.field_accesses(&self.analysis, file, name, record)
            }
            Declares::Variable(Variable::Global { .. }) => self.analysis.accesses_to(name, None),
            Declares::Variable(Variable::InFunction { .. }) => return None,
        };
        if let Declares::Variable(Variable::Global { module: Some(_), .. }) = declared.what {
            sites.retain(|site| {
                let own = Variable::Global { name, module: Some(site.function.module) };
                copies.iter().any(|copy| matches!(&copy.what, Declares::Variable(it) if *it == own))
            });
        }
        let places = sorted(sites.iter().map(|&site| self.positions.place(site)).collect());
        if places.is_empty() {
            return None;
        }
        let findings = self.outcome().findings.iter().filter(|it| it.rule == crate::Rule::DataRace);
        let racing: Vec<_> = findings
            .flat_map(|it| &it.sites)
            .filter(|it| places.binary_search(&it.place).is_ok())
            .collect();
        let sample = racing.iter().map(|it| it.node).chain(sites).take(SAMPLED_ACCESSES);
        let mut explanations = sample.flat_map(|site| self.analysis.explain_access(site, 1));
        let mut may_race = !racing.is_empty();
        let guard = explanations.find_map(|it| {
            may_race |= races(&it);
            it.guard
        });

        let (summary, breaches) = match guard {
            Some(guard) => {
                let places = guard.breaches.iter().map(|&site| self.positions.place(site));
                (self.positions.words(&guard.text), sorted(places.collect()))
            }
            None => {
                let all = counted(places.len(), "access");
                let races = if may_race { "" } else { "no race is reported; " };
                let places = racing.iter().map(|it| it.place.clone());
                (format!("{races}no one lock guards its {all}"), sorted(places.collect()))
            }
        };
        let breaches = breaches.into_iter().map(|place| {
            let site = racing.iter().find(|it| it.place == place);
            let access = site.map_or("an access without the lock", |it| &it.message);
            Remark { message: format!("unguarded: {access}"), place }
        });
        let items = breaches.map(Item::from).collect();
        Some(Section { heading: format!("`{name}`: {summary}"), items, omitted: 0 })
    }
}

fn may_access(op: &Op) -> bool {
    matches!(
        op,
        Op::Load { .. } | Op::Store { .. } | Op::Update { .. } | Op::Call(_) | Op::AsmMemory { .. }
    )
}

fn races(explanation: &AccessExplanation) -> bool {
    explanation.others.iter().any(|other| other.races)
}
