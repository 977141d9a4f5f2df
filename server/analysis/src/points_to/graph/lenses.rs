//! Vertices that have only some of another's targets, and the puns that get through all the same.
//!
//! A use as a record keeps the objects that have such a record. Real code also lays records over
//! bytes and over other records, so each time that the graph is at rest, the objects that were
//! held back are looked at again. They pass if two of three things hold:
//!
//! - the pointer has few such types, so that it is no mixture out of a container;
//! - it has no target that fits, so that the use would otherwise be dead;
//! - the memory [could hold](crate::memory::Layouts::could_hold) the record.
//!
//! A state of rest does not depend on the order of the work, so neither do these decisions.

use std::sync::Arc;

use racelens_ir::Type;
use rustc_hash::{FxHashMap, FxHashSet};

use super::regions::{Kind, Overlay, Position};
use super::sets::{Set, Word};
use super::{Graph, Source, Use, Vertex};
use crate::memory::{Fit, ObjectId, Offsets, Shape, class_of};

/// A pointer to more types than this is a mixture.
pub const FEW_TYPES: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lens {
    Record(Type),
    /// Keeps what is not spread over several pointer fields of a record.
    Bytes,
}

/// What a lens does with the regions of one kind.
#[derive(Clone, PartialEq, Eq)]
enum Verdict {
    Fits,
    /// They fit, and so are at these positions.
    FitsAt(Arc<[Kind]>),
    /// They stand for memory of any type.
    Passes,
    /// Those that are puns get this position.
    HeldBack(Kind),
    Dropped,
}

#[derive(Default)]
pub struct Lenses {
    all: Vec<(Vertex, Lens, Vertex)>,
    by_input: FxHashMap<(Vertex, Lens), Vertex>,
    verdicts: FxHashMap<(Kind, Lens), Verdict>,
    /// The results of allocators, with the record that each is converted to.
    allocations: FxHashSet<(Vertex, Type)>,
    could_hold: FxHashMap<(Kind, Type, bool), bool>,
    /// Per block, the regions that hold a record although their types do not say so.
    puns: FxHashMap<(u32, Type), u64>,
    /// The same per object, in the order in which they were found, with the pointer that showed it.
    pub found: Vec<(ObjectId, Type, Vertex)>,
}

/// How much must speak for a pun. Each kind is tried only when the one before finds nothing.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Evidence {
    Strong,
    Weak,
}

impl Graph {
    pub fn view(&mut self, source: Source, lens: Lens) -> Vertex {
        let input = self.vertex_for(source);
        if let Some(&known) = self.lenses.by_input.get(&(input, lens)) {
            return known;
        }
        let to = self.add_vertices(1);
        self.lenses.by_input.extend([((input, lens), to), ((to, lens), to)]);
        self.lenses.all.push((input, lens, to));
        self.note_edge(input, to);
        self.add_use(input, Use::View { lens, to });
        to
    }

    /// The raw memory among the targets is there to become such a record.
    pub fn note_allocation(&mut self, result: Vertex, record: Type) {
        self.lenses.allocations.insert((result, record));
    }

    fn verdict(&mut self, word: Word, lens: Lens) -> Verdict {
        let kind = self.regions.kind_of(word);
        if let Some(known) = self.lenses.verdicts.get(&(kind, lens)) {
            return known.clone();
        }
        let position = self.regions.kinds[kind];
        let verdict = match (lens, position.shape) {
            (_, Shape::Code) => Verdict::Dropped,
            (_, Shape::Opaque) => Verdict::Passes,
            (Lens::Record(record), _) => self.as_record(position, record),
            (Lens::Bytes, _) => {
                let (shape, at) = position.seen();
                let fields =
                    self.memory.layouts.of_shape(shape).into_iter().flat_map(|it| &it.pointers);
                let spanned = fields.filter(|it| it.offsets.overlaps(it.size, at, 1)).count();
                if spanned > usize::from(at != Offsets::ANYWHERE) {
                    Verdict::Dropped
                } else {
                    Verdict::Fits
                }
            }
        };
        self.lenses.verdicts.insert((kind, lens), verdict.clone());
        verdict
    }

    fn as_record(&mut self, position: Position, record: Type) -> Verdict {
        let (layouts, kinds) = (&mut self.memory.layouts, &mut self.regions.kinds);
        if let Some(overlay) = position.overlay {
            match layouts.fit(overlay.shape(), overlay.offsets, record) {
                Fit::Yes => return Verdict::Fits,
                Fit::At(places) => {
                    let at = |&offsets| Position {
                        overlay: Some(Overlay { offsets, ..overlay }),
                        ..position
                    };
                    return Verdict::FitsAt(places.iter().map(|it| kinds.intern(at(it))).collect());
                }
                Fit::No => {}
            }
        }
        let mut at = |offsets, overlay| kinds.intern(Position { offsets, overlay, ..position });
        match layouts.fit(position.shape, position.offsets, record) {
            Fit::Yes if position.overlay.is_none() => Verdict::Fits,
            Fit::Yes => Verdict::FitsAt([at(position.offsets, None)].into()),
            Fit::At(places) => Verdict::FitsAt(places.iter().map(|&it| at(it, None)).collect()),
            Fit::No => Verdict::HeldBack(at(
                position.offsets,
                Some(Overlay { record, offsets: Offsets::at(0) }),
            )),
        }
    }

    pub(super) fn through(&mut self, set: Set, lens: Lens) -> Set {
        if let Some(&known) = self.memo.viewed.get(&(set, lens)) {
            return known;
        }
        let mut kept = Vec::new();
        for word in self.sets.words(set).to_vec() {
            match (self.verdict(word, lens), lens) {
                (Verdict::Fits | Verdict::Passes, _) => kept.push(word),
                (Verdict::FitsAt(kinds), _) => {
                    kinds.iter().for_each(|&kind| self.push_as(word, kind, &mut kept))
                }
                (Verdict::HeldBack(kind), Lens::Record(record)) => {
                    self.push_as((word.0, word.1 & self.punned(word, record)), kind, &mut kept)
                }
                _ => {}
            }
        }
        let viewed = self.sets.collect(kept);
        self.memo.viewed.insert((set, lens), viewed);
        viewed
    }

    fn punned(&self, word: Word, record: Type) -> u64 {
        self.lenses.puns.get(&(word.0, record)).copied().unwrap_or(0)
    }

    fn shape_of(&self, word: Word) -> Shape {
        self.regions.position(word).seen().0
    }

    fn has_few_types(&self, words: &[Word]) -> bool {
        let (mut types, mut classes) = (FxHashSet::default(), FxHashSet::default());
        for ty in words.iter().filter_map(|&word| self.shape_of(word).ty()) {
            if types.insert(ty) && classes.insert(class_of(ty)) && classes.len() > FEW_TYPES {
                return false;
            }
        }
        true
    }

    /// The members of a set that are to count as such a record from now on.
    fn puns_in(
        &mut self,
        set: Set,
        record: Type,
        evidence: Evidence,
        is_allocation: bool,
    ) -> Vec<Word> {
        let (mut puns, mut misfits, mut has_fit) = (Vec::new(), Vec::new(), false);
        for word in self.sets.words(set).to_vec() {
            match self.verdict(word, Lens::Record(record)) {
                Verdict::Fits | Verdict::FitsAt(_) => has_fit = true,
                Verdict::Passes | Verdict::Dropped => {}
                Verdict::HeldBack(_) => {
                    let (new, ty) = (word.1 & !self.punned(word, record), self.shape_of(word).ty());
                    let is_raw =
                        ty.is_none_or(|ty| is_allocation && class_of(ty).as_record().is_none());
                    has_fit |= new != word.1;
                    (if is_raw { &mut puns } else { &mut misfits })
                        .extend((new != 0).then_some((word.0, new)));
                }
            }
        }
        let (is_few, has_fit) = (self.has_few_types(&misfits), has_fit || !puns.is_empty());
        if is_few && !has_fit {
            puns.extend(misfits);
        } else if evidence == Evidence::Weak && (is_few || !has_fit) {
            puns.extend(misfits.into_iter().filter(|&word| {
                let (kind, position) = (self.regions.kind_of(word), self.regions.position(word));
                let layouts = &mut self.memory.layouts;
                let could_hold = || {
                    let (shape, at) = position.seen();
                    layouts.could_hold(shape, at, record)
                        || (is_few && layouts.could_hold(position.shape, position.offsets, record))
                };
                *self.lenses.could_hold.entry((kind, record, is_few)).or_insert_with(could_hold)
            }));
        }
        puns
    }

    /// Looks again at what the views have held back. Returns whether any more gets through.
    pub fn admit_puns(&mut self, evidence: Evidence) -> bool {
        self.widen_overflowed();
        let mut new = Vec::new();
        for index in 0..self.lenses.all.len() {
            let (input, Lens::Record(record), _) = self.lenses.all[index] else { continue };
            let set = self.set(input);
            let is_allocation = self.lenses.allocations.contains(&(input, record));
            if set != Set::EMPTY && self.memo.judged.insert((set, record, evidence, is_allocation))
            {
                new.extend(
                    self.puns_in(set, record, evidence, is_allocation)
                        .into_iter()
                        .map(|it| (it, record, input)),
                );
            }
        }
        let mut records = FxHashSet::default();
        for ((block, word), record, view) in new {
            let known = self.lenses.puns.entry((block, record)).or_default();
            let objects = self.regions.objects((block, word & !*known));
            self.lenses.found.extend(objects.map(|object| (object, record, view)));
            *known |= word;
            records.insert(Lens::Record(record));
        }
        self.memo.viewed.retain(|key, _| !records.contains(&key.1));
        for index in 0..self.lenses.all.len() {
            let (input, lens, to) = self.lenses.all[index];
            if records.contains(&lens) {
                let all = self.through(self.set(input), lens);
                let more = self.sets.difference(all, self.set(to));
                self.add_set(to, more);
            }
        }
        self.is_busy()
    }

    /// Whether some target of a vertex is known to be such a record.
    pub fn may_point_to(&mut self, source: Source, record: Type) -> bool {
        let set = self.follow(self.set(source.vertex), source.path, false);
        let words = self.sets.words(set).to_vec();
        words.into_iter().any(|word| {
            matches!(self.verdict(word, Lens::Record(record)), Verdict::Fits | Verdict::FitsAt(_))
        })
    }

    /// Lets all targets of `input` through to `bytes`, its view as bytes, unless they are a
    /// mixture. Returns whether they are.
    pub fn open_unless_mixed(&mut self, input: Vertex, bytes: Vertex) -> bool {
        let plain = self.through(self.set(input), Lens::Bytes);
        let records = self.sets.difference(self.set(input), plain);
        let is_few = self.has_few_types(self.sets.words(records));
        if is_few {
            let more = self.sets.difference(records, self.set(bytes));
            self.add_set(bytes, more);
        }
        !is_few
    }
}
