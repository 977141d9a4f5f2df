//! What the solver keeps of one program from edit to edit, and what each edit changed.

use std::sync::Arc;

use smallvec::SmallVec;

use super::context::KeyId;
use super::patch::Standing;
use super::replay::Evaluation;
use super::{Effort, Tables, World};
use crate::Options;
use crate::link::Program;
use crate::memory::{InstanceId, Object, ObjectId, ObjectKey};
use crate::points_to::{InstanceNumbers, Solution, static_ordinal};
use crate::solved::Solved;
use crate::summary::Summary;

/// The tables only grow. All is dropped once they exceed their first size by this share.
const SPARE_SHARE: u32 = 4;

/// The `n`th evaluation of a key is replayed in the place of the `n`th.
type Evaluations = Vec<SmallVec<[Option<Box<Evaluation>>; 1]>>;

#[derive(Default)]
pub struct Memo {
    pub(super) tables: Tables,
    pub(super) history: History,
    /// The latest solve, if it can be patched.
    pub(super) standing: Option<Standing>,
    instances: InstanceNumbers,
    last: Option<Last>,
    first_size: Option<u32>,
    /// It replaces one that had grown too large, and whose results are still in use.
    is_short_of_memory: bool,
    /// The latest result that was finished with these tables.
    pub solved: Option<Arc<Solved>>,
}

struct Last {
    solution: Arc<Solution>,
    world: Arc<World>,
    /// The objects that code reaches by name, whose descriptions no instance accounts for.
    named: Vec<ObjectId>,
}

#[derive(Default)]
pub struct History {
    pub revision: u32,
    /// Per instance, the last revision that changed it, and the last that changed what callers see.
    changes: Vec<[u32; 2]>,
    /// At coarse and at least effort.
    evaluations: [Evaluations; 2],
}

impl History {
    pub fn has_changed(&self, instance: InstanceId, since: u32) -> bool {
        self.changes[instance.0 as usize][0] > since
    }

    pub fn looks_different(&self, instance: InstanceId, since: u32) -> bool {
        self.changes[instance.0 as usize][1] > since
    }

    /// `None` at thorough effort, where an evaluation depends on the whole round before.
    pub(super) fn slot(
        &mut self,
        effort: Effort,
        key: KeyId,
        ordinal: usize,
    ) -> Option<&mut Option<Box<Evaluation>>> {
        let all = match effort {
            Effort::Thorough => return None,
            Effort::Coarse => &mut self.evaluations[0],
            Effort::Least => &mut self.evaluations[1],
        };
        all.resize_with(all.len().max(key.0 as usize + 1), SmallVec::new);
        let of_key = &mut all[key.0 as usize];
        of_key.resize_with(of_key.len().max(ordinal + 1), || None);
        Some(&mut of_key[ordinal])
    }

    fn note_changes(&mut self, before: Option<&World>, now: &World) {
        self.revision += 1;
        self.changes.resize(now.points_to.instance_count(), [0; 2]);
        for (id, _) in now.points_to.instances() {
            let before = before.filter(|before| before.points_to.has_instance(id));
            let is_same = [
                before.is_some_and(|before| has_same_instance(before, now, id)),
                before.is_some_and(|before| has_same_interface(before, now, id)),
            ];
            for (change, is_same) in self.changes[id.0 as usize].iter_mut().zip(is_same) {
                *change = if is_same { *change } else { self.revision };
            }
        }
    }
}

impl Memo {
    /// Takes in a revision of the program. It cannot be cancelled, so the memo stays consistent.
    pub fn revise(
        &mut self,
        program: &Arc<Program>,
        summaries: Vec<Arc<Summary>>,
        solution: &Arc<Solution>,
        options: &Options,
    ) -> Arc<World> {
        let size = World::size_of(&solution.points_to, &summaries);
        let is_overgrown =
            self.first_size.is_some_and(|first| self.tables.size() > first + first / SPARE_SHARE);
        // Functions and globals are known by their numbers in the program.
        let is_relinked = self.last.as_ref().is_some_and(|last| last.world.program != *program);
        // Thorough rounds are not replayed, and go through the objects in the order of their numbers.
        if is_overgrown || is_relinked || size <= super::THOROUGH_SIZE {
            *self = Self { is_short_of_memory: is_overgrown, ..Self::default() };
        }
        let (last, memory) = (self.last.take(), &mut self.tables.memory);
        let same = last.as_ref().filter(|last| Arc::ptr_eq(&last.solution, solution));
        let world = Arc::new(match same {
            Some(last) => last.world.revised(summaries, size, memory),
            None => {
                let points_to = solution.renumbered(program, &mut self.instances, memory);
                World::new(program.clone(), summaries, Arc::new(points_to), size, options, memory)
            }
        });
        memory.forget_added_objects();
        // An uninitialised pointer may point to a static whose address is never taken.
        for function in world.points_to.instances().map(|(_, instance)| instance.function) {
            let statics = &world.summary(function).source.statics;
            for (global, index) in statics.iter().zip(0..) {
                let (name, ordinal) = static_ordinal(statics, index);
                let key = ObjectKey::Static { function, name, ordinal };
                memory.add_object(key, || Object::global(global));
            }
        }
        let is_named = |&object: &ObjectId| {
            matches!(memory.key(object), ObjectKey::Global(_))
                || memory.object(object).is_thread_local
        };
        let named: Vec<_> = memory.object_ids().filter(is_named).collect();
        self.tables.start_revision(same.is_some());
        let before =
            last.filter(|last| last.named == named && has_same_setting(&last.world, &world));
        self.history.note_changes(before.as_ref().map(|last| &*last.world), &world);
        self.last = Some(Last { solution: solution.clone(), world: world.clone(), named });
        world
    }

    /// A scout costs memory, and gains nothing where there are evaluations to replay.
    pub(super) fn needs_scout(&self) -> bool {
        !self.is_short_of_memory && self.history.evaluations.iter().all(Vec::is_empty)
    }

    /// For a second solver of the same revision, with no evaluations.
    pub(super) fn fork(&mut self, world: &World) -> Self {
        let History { revision, ref changes, .. } = self.history;
        let history = History { revision, changes: changes.clone(), ..History::default() };
        Self { tables: self.tables.fork(world), history, ..Self::default() }
    }

    pub(super) fn note_solved(&mut self) {
        self.tables.catch_up();
        self.first_size.get_or_insert(self.tables.size());
    }
}

/// Whether all is equal that any evaluation may read.
fn has_same_setting(before: &World, now: &World) -> bool {
    let switches = |world: &World| [world.has_barriers, world.has_fences];
    before.points_to.entries == now.points_to.entries
        && before.points_to.callbacks == now.points_to.callbacks
        && before.dispatchers == now.dispatchers
        && switches(before) == switches(now)
        && before.facts == now.facts
}

fn has_same_instance(before: &World, now: &World, id: InstanceId) -> bool {
    let function = now.function_of(id).0 as usize;
    let (old, new) = (&before.points_to, &now.points_to);
    let mut variables = 0..now.summaries[function].constraints.variables;
    Arc::ptr_eq(&before.summaries[function], &now.summaries[function])
        && before.traits(id) == now.traits(id)
        && (Arc::ptr_eq(old, new)
            || (old.instance(id).calls == new.instance(id).calls
                && variables.all(|it| old.targets(id, it) == new.targets(id, it))))
}

/// Whether all is equal that a caller reads of an instance.
fn has_same_interface(before: &World, now: &World, id: InstanceId) -> bool {
    fn parameters(world: &World, id: InstanceId) -> impl Iterator<Item = impl PartialEq> {
        let variables = world.summary(world.function_of(id)).constraints.parameters.iter();
        variables.map(move |variable| variable.map(|it| world.points_to.targets(id, it)))
    }
    before.traits(id) == now.traits(id) && parameters(before, id).eq(parameters(now, id))
}
