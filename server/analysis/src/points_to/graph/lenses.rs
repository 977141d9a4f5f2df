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

use super::regions::{Kind, Position};
use super::sets::{Set, Word, bits};
use super::{Graph, Source, Use, Vertex};
use crate::bitset::BitSet;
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
    /// Only puns get through.
    HeldBack,
    Dropped,
}

#[derive(Default)]
pub struct Lenses {
    all: Vec<(Vertex, Lens, Vertex)>,
    by_input: FxHashMap<(Vertex, Lens), Vertex>,
    verdicts: FxHashMap<(Kind, Lens), Verdict>,
    /// The results of allocators, with the record that each is converted to.
    allocations: FxHashSet<(Vertex, Type)>,
    could_hold: FxHashMap<(Kind, Type), bool>,
    /// By its class, the objects that hold a record although their types do not say so.
    puns: FxHashMap<Type, BitSet>,
    /// The same, in the order in which they were found, with the pointer that showed it.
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
                let Position { shape, offsets: at } = position;
                let fields =
                    self.memory.layouts.of_shape(shape).into_iter().flat_map(|it| &it.pointers);
                let spanned = fields.filter(|it| it.0.overlaps(it.1, at, 1)).count();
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
        let mut at = |&offsets| self.regions.kinds.intern(Position { offsets, ..position });
        match self.memory.layouts.fit(position.shape, position.offsets, record) {
            Fit::Yes => Verdict::Fits,
            Fit::At(places) => Verdict::FitsAt(places.iter().map(&mut at).collect()),
            Fit::No => Verdict::HeldBack,
        }
    }

    pub(super) fn through(&mut self, set: Set, lens: Lens) -> Set {
        if let Some(&known) = self.memo.viewed.get(&(set, lens)) {
            return known;
        }
        let mut kept = Vec::new();
        let class = if let Lens::Record(record) = lens { Some(class_of(record)) } else { None };
        for word in self.sets.words(set).to_vec() {
            match (self.verdict(word, lens), class) {
                (Verdict::Fits | Verdict::Passes, _) => kept.push(word),
                (Verdict::FitsAt(kinds), _) => {
                    kinds.iter().for_each(|&kind| self.push_as(word, kind, &mut kept))
                }
                (Verdict::HeldBack, Some(class)) => kept.push((word.0, self.punned(word, class))),
                _ => {}
            }
        }
        let viewed = self.sets.collect(kept);
        self.memo.viewed.insert((set, lens), viewed);
        viewed
    }

    fn punned(&self, word: Word, class: Type) -> u64 {
        let Some(puns) = self.lenses.puns.get(&class) else { return 0 };
        let objects = &self.regions.blocks[word.0 as usize].objects;
        bits(word.1).filter(|&bit| puns.contains(objects[bit].0)).map(|bit| 1 << bit).sum()
    }

    fn shape_of(&self, word: Word) -> Shape {
        self.regions.position(word).shape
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
        let class = class_of(record);
        for word in self.sets.words(set).to_vec() {
            match self.verdict(word, Lens::Record(record)) {
                Verdict::Fits | Verdict::FitsAt(_) => has_fit = true,
                Verdict::Passes | Verdict::Dropped => {}
                Verdict::HeldBack => {
                    let (new, ty) = (word.1 & !self.punned(word, class), self.shape_of(word).ty());
                    let is_raw = self.shape_of(word) != Shape::Hidden
                        && ty.is_none_or(|ty| is_allocation && class_of(ty).as_record().is_none());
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
                let could_hold = || layouts.could_hold(position.shape, position.offsets, record);
                *self.lenses.could_hold.entry((kind, record)).or_insert_with(could_hold)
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
            let set = if self.is_crowd(input) { Set::EMPTY } else { self.set(input) };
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
        let mut classes = FxHashSet::default();
        for (word, record, view) in new {
            let layout = self.memory.layouts.of_type(record, false).clone();
            for object in self.regions.objects(word) {
                if self.lenses.puns.entry(class_of(record)).or_default().insert(object.0) {
                    self.lenses.found.push((object, record, view));
                    for class in layout.classes() {
                        self.lenses.puns.entry(class).or_default().insert(object.0);
                        classes.insert(class);
                    }
                }
            }
        }
        let mut known = FxHashMap::default();
        let mut has_changed = |lens| match lens {
            Lens::Record(it) => *known.entry(it).or_insert_with(|| classes.contains(&class_of(it))),
            Lens::Bytes => false,
        };
        self.memo.viewed.retain(|key, _| !has_changed(key.1));
        for index in 0..self.lenses.all.len() {
            let (input, lens, to) = self.lenses.all[index];
            if has_changed(lens) && !self.is_crowd(to) {
                let all = self.through(self.set(input), lens);
                let more = self.sets.difference(all, self.set(to));
                self.add_set(to, more);
            }
        }
        self.is_busy()
    }

    /// Whether some target of a vertex is known to be such a record.
    pub fn may_point_to(&mut self, source: Source, record: Type) -> bool {
        if self.is_crowd(source.vertex) {
            return false;
        }
        let set = self.follow(self.set(source.vertex), source.path, false);
        let words = self.sets.words(set).to_vec();
        words.into_iter().any(|word| {
            matches!(self.verdict(word, Lens::Record(record)), Verdict::Fits | Verdict::FitsAt(_))
        })
    }

    /// Whether a vertex has records with pointers of so many types that it comes out of a container.
    pub fn is_mixture(&mut self, vertex: Vertex) -> bool {
        let mut words = self.sets.words(self.set(vertex)).to_vec();
        words.retain(|&word| {
            let layout = self.memory.layouts.of_shape(self.regions.position(word).shape);
            layout.is_some_and(|layout| !layout.pointers.is_empty())
        });
        !self.has_few_types(&words)
    }
}
