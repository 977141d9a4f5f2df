//! Numbers the regions that pointers have, in blocks of 64.
//!
//! The regions of a block lie at the same offsets in objects of one shape. So the targets of a
//! typed pointer fill few words of a bitmap, and each move or view is worked out once per block.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::Graph;
use super::sets::{Set, Word, bits};
use crate::collections::Interner;
use crate::memory::{Move, ObjectId, Offsets, Region, Shape, Targets, element, size_of};
use crate::points_to::builder::WORD;

/// How many positions pointers may have in one object, besides some for each member of its type.
/// Beyond that they are all anywhere in it. Without a limit, a pointer that flows back into its own
/// base would walk through all offsets.
const POSITIONS: u32 = 48;
const POSITIONS_PER_MEMBER: u32 = 3;

/// The number of a [`Position`].
pub type Kind = u32;

/// Where a pointer is, in any object of one shape.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Position {
    pub shape: Shape,
    pub offsets: Offsets,
}

impl Position {
    fn moved(self, by: Move) -> Option<Self> {
        Some(Self { offsets: self.shape.moved(self.offsets, by)?, ..self })
    }

    /// Whether it is one offset, or the same one in each element of an array of a known type.
    pub fn is_placed(self) -> bool {
        let aggregate = self.shape.ty().filter(|ty| ty.is_aggregate());
        let is_typed = |stride| match (aggregate, self.offsets.object_stride()) {
            (None, _) => stride == WORD,
            (Some(ty), Some(whole)) => whole.is_multiple_of(size_of(element(ty))),
            (Some(_), None) => true,
        };
        (self.offsets.exact().is_some() && self.shape != Shape::Hidden)
            || self.offsets.stride().is_some_and(|stride| stride >= WORD && is_typed(stride))
    }
}

pub struct Block {
    pub kind: Kind,
    pub objects: SmallVec<[ObjectId; 2]>,
    /// The members that some pointer has as its value, and not only as the address of one access.
    travelling: u64,
}

#[derive(Default)]
pub struct Regions {
    pub kinds: Interner<Position>,
    pub blocks: Vec<Block>,
    /// The latest block of each kind.
    open: Vec<u32>,
    numbers: FxHashMap<(ObjectId, Kind), (u32, u8)>,
    moves: FxHashMap<(Kind, u32), Option<Kind>>,
    /// Per object, in how many positions pointers have been.
    positions: Vec<u32>,
    /// The objects that have gone over their limit since the sets were last widened.
    overflowed: Vec<ObjectId>,
}

impl Regions {
    pub fn word(&mut self, object: ObjectId, kind: Kind) -> Word {
        let (block, bit) = *self.numbers.entry((object, kind)).or_insert_with(|| {
            self.open.resize(self.kinds.len() as usize, u32::MAX);
            let open = &mut self.open[kind as usize];
            if self.blocks.get(*open as usize).is_none_or(|block| block.objects.len() == 64) {
                *open = self.blocks.len() as u32;
                self.blocks.push(Block { kind, objects: SmallVec::new(), travelling: 0 });
            }
            let objects = &mut self.blocks[*open as usize].objects;
            objects.push(object);
            (*open, objects.len() as u8 - 1)
        });
        (block, 1 << bit)
    }

    pub fn kind_of(&self, word: Word) -> Kind {
        self.blocks[word.0 as usize].kind
    }

    pub fn position(&self, word: Word) -> Position {
        self.kinds[self.kind_of(word)]
    }

    pub fn objects(&self, (block, word): Word) -> impl Iterator<Item = ObjectId> + '_ {
        bits(word).map(move |bit| self.blocks[block as usize].objects[bit])
    }

    pub fn count(&self) -> usize {
        self.numbers.len()
    }

    pub fn is_collapsed(&self, object: ObjectId) -> bool {
        self.positions.get(object.0 as usize) == Some(&u32::MAX)
    }
}

impl Graph {
    pub(super) fn word_of(&mut self, Region { object, offsets }: Region) -> Word {
        let kind =
            self.regions.kinds.intern(Position { shape: self.memory.shape(object), offsets });
        self.regions.word(object, kind)
    }

    /// Adds the same objects at another position.
    pub(super) fn push_as(&mut self, word: Word, kind: Kind, words: &mut Vec<Word>) {
        for bit in bits(word.1) {
            words.push(self.regions.word(self.regions.blocks[word.0 as usize].objects[bit], kind));
        }
    }

    /// `travels` when the result becomes a value, and not only the address of one access.
    pub(super) fn follow(&mut self, set: Set, path: u32, travels: bool) -> Set {
        if path == 0 {
            return set;
        }
        if let Some(&known) = self.memo.moved.get(&(set, path, travels)) {
            return known;
        }
        let mut words = Vec::new();
        for word in self.sets.words(set).to_vec() {
            let from = self.regions.kind_of(word);
            match self.moved_kind(from, path) {
                None => {}
                Some(kind) if kind == from => words.push(word),
                Some(kind) => bits(word.1).for_each(|bit| {
                    let object = self.regions.blocks[word.0 as usize].objects[bit];
                    words.push(if travels {
                        self.admit(object, kind)
                    } else {
                        self.regions.word(object, kind)
                    });
                }),
            }
        }
        let moved = self.sets.collect(words);
        self.memo.moved.insert((set, path, travels), moved);
        moved
    }

    fn moved_kind(&mut self, kind: Kind, path: u32) -> Option<Kind> {
        let Regions { moves, kinds, .. } = &mut self.regions;
        *moves.entry((kind, path)).or_insert_with(|| {
            let end = self.paths[path].iter().try_fold(kinds[kind], |at, &by| at.moved(by))?;
            Some(kinds.intern(end))
        })
    }

    fn admit(&mut self, object: ObjectId, kind: Kind) -> Word {
        let position = self.regions.kinds[kind];
        if self.regions.is_collapsed(object) {
            let anywhere =
                self.regions.kinds.intern(Position { offsets: Offsets::ANYWHERE, ..position });
            return self.regions.word(object, anywhere);
        }
        let word = self.regions.word(object, kind);
        let travelling = &mut self.regions.blocks[word.0 as usize].travelling;
        if *travelling & word.1 == 0 {
            *travelling |= word.1;
            let layout = self.memory.layouts.of_shape(position.shape);
            let limit = POSITIONS + POSITIONS_PER_MEMBER * layout.map_or(0, |it| it.members);
            let positions = &mut self.regions.positions;
            positions.resize(positions.len().max(object.0 as usize + 1), 0);
            positions[object.0 as usize] += 1;
            if positions[object.0 as usize] > limit {
                positions[object.0 as usize] = u32::MAX;
                self.regions.overflowed.push(object);
            }
        }
        word
    }

    /// Lets each pointer into an object with too many positions be anywhere in it, so that it does
    /// not matter which of them came first.
    pub(super) fn widen_overflowed(&mut self) {
        if std::mem::take(&mut self.regions.overflowed).is_empty() {
            return;
        }
        let collapsed = |block: &Block| {
            let members = block.objects.iter().enumerate();
            members.filter(|it| self.regions.is_collapsed(*it.1)).map(|it| 1 << it.0).sum()
        };
        let masks: Vec<u64> = self.regions.blocks.iter().map(collapsed).collect();
        let mut widened = FxHashMap::default();
        for vertex in 0..self.vertex_count() {
            let set = self.set(vertex);
            let more = *widened.entry(set).or_insert_with(|| {
                let mut words = Vec::new();
                for (block, word) in self.sets.words(set).to_vec() {
                    let word = (block, word & masks[block as usize]);
                    if word.1 != 0 {
                        let anywhere =
                            Position { offsets: Offsets::ANYWHERE, ..self.regions.position(word) };
                        let kind = self.regions.kinds.intern(anywhere);
                        self.push_as(word, kind, &mut words);
                    }
                }
                let all = self.sets.collect(words);
                self.sets.difference(all, set)
            });
            self.add_set(vertex, more);
        }
    }

    /// The same set in the memory that outlives the graph.
    pub(super) fn export(&mut self, set: Set) -> Targets {
        if let Some(&known) = self.memo.exported.get(&set) {
            return known;
        }
        // A pointer that is anywhere in an object needs no other position there.
        let (mut members, mut whole) = (Vec::new(), FxHashSet::default());
        let words = self.sets.words(set);
        let is_anywhere = |word: &&Word| self.regions.position(**word).offsets == Offsets::ANYWHERE;
        words.iter().filter(is_anywhere).for_each(|&word| whole.extend(self.regions.objects(word)));
        for &word in words {
            let (offsets, is_anywhere) = (self.regions.position(word).offsets, is_anywhere(&&word));
            let block = &self.regions.blocks[word.0 as usize];
            let ids = self.memo.ids.entry(word.0).or_default();
            let later = block.objects[ids.len()..].iter();
            let later = later.map(|object| *self.crowd.merged.get(object).unwrap_or(object));
            ids.extend(later.map(|object| self.memory.region_id(Region { object, offsets })));
            members.extend(
                bits(word.1)
                    .filter(|&bit| is_anywhere || !whole.contains(&block.objects[bit]))
                    .map(|bit| ids[bit]),
            );
        }
        let targets = self.memory.set_of_ids(members);
        self.memo.exported.insert(set, targets);
        targets
    }
}
