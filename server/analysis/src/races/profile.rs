//! What tells accesses apart, for finding races and for ranking them.

use racelens_ir::{NodeId, Op, Operand, Type};
use racelens_platform::Action;
use rustc_hash::{FxHashMap, FxHashSet};

use super::evidence::{self, last_synchronisation, position};
use crate::bitset::BitSet;
use crate::calls::AccessKind;
use crate::digests::{Event, Place};
use crate::effects::Traits;
use crate::memory::{Extent, InstanceId, Memory, ObjectId, ObjectKey, Offsets, Targets};
use crate::points_to::bodies;
use crate::solved::Solved;
use crate::summary::direct_callee;
use crate::trace::{Access, DigestSet, Explored, Role};

/// How many callers are searched for a wait that comes before an access.
const CALLERS_SEARCHED: usize = 3;

/// What a programmer would call the place that is accessed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Location {
    /// A part of one object, at this offset in its first element. `None` is all of it.
    Part(ObjectId, Option<i64>),
    /// This field of any record of the type.
    Field(Type, u32),
    Unknown(Targets),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Profile {
    pub extent: Extent,
    pub kind: AccessKind,
    pub is_atomic: bool,
    pub guards: u32,
    pub digests: DigestSet,
    pub location: Location,
    /// The one abstract object that it may touch.
    pub object: Option<ObjectId>,
    /// It is at one of several positions, by an index that is not known.
    pub is_indexed: bool,
    pub is_assumed: bool,
    pub is_after_publishing: bool,
    /// A wait or an acquiring atomic comes before it, which may have handed the memory over.
    pub is_after_waiting: bool,
    /// Its function initialises or destroys a lock, and so mostly has the object to itself.
    pub is_in_setup: bool,
    /// It is the store of `x++` or `x += n`.
    pub is_update: bool,
    /// Its function also writes the location.
    pub is_in_writer: bool,
    /// Its file uses locks, atomics or onces.
    pub is_in_threaded_code: bool,
    /// Its function takes a lock behind a pointer only if that pointer is set.
    pub has_lock_if_any: bool,
    /// It is a write that is made once, and its function has taken no lock since it started a thread.
    pub is_first_step: bool,
    /// It stores into what its own function has allocated.
    pub initialises: bool,
    /// It uses a `static` of a function that a started thread clearly gets to.
    pub is_scratch: bool,
    /// It writes a field of the argument of the thread that its function has just started.
    pub follows_creation: bool,
    /// It is a write, and its function has just joined a thread.
    pub follows_join: bool,
    /// It is a write that its function, or a caller, may skip.
    pub is_conditional: bool,
    /// Its function has read a variable before it, as one that fills a cache does.
    pub is_tested: bool,
}

impl Profile {
    /// Only classes that share one of these can have a likely race.
    pub fn rival_keys(&self) -> impl Iterator<Item = Location> + use<> {
        let field = matches!(self.location, Location::Field(..)).then_some(self.location);
        let keys = [self.object.map(|object| Location::Part(object, None)), field];
        let is_assumed = self.is_assumed;
        keys.into_iter().flatten().filter(move |_| !is_assumed)
    }
}

#[derive(Clone, Copy)]
struct Shape {
    object: Option<ObjectId>,
    offset: Option<i64>,
    is_indexed: bool,
}

pub struct Profiler<'a> {
    solved: &'a Solved,
    shapes: FxHashMap<Targets, Shape>,
    /// By context and by the number of callers, whether a wait may come before its entry.
    after_waits: Vec<[Option<bool>; CALLERS_SEARCHED]>,
    /// Per instance, the block and the position of its first wait.
    first_waits: FxHashMap<InstanceId, Option<(u32, u32)>>,
    setting: Setting,
}

/// What profiles take from the program as a whole.
struct Setting {
    threaded_modules: BitSet,
    are_barriers_known: bool,
    setups: BitSet,
    locking_if_any: BitSet,
    plainly_reached: BitSet,
}

impl Setting {
    fn of(solved: &Solved) -> Self {
        let in_user_code = solved
            .round
            .events
            .iter()
            .filter(|event| solved.round.contexts[event.context].role == Role::Call);
        let locking = in_user_code
            .filter(|event| matches!(event.event, Event::Lock { .. } | Event::CallOnce(_)));
        let atomics = solved
            .round
            .accesses
            .iter()
            .filter(|access| access.touch.order.is_some() && !solved.is_call(access.place))
            .map(|access| access.place);
        let threaded_modules = locking
            .map(|event| solved.spelling(event).unwrap_or(event.place))
            .chain(atomics)
            .map(|place| solved.world.program.linked(place.function).module)
            .collect();
        let setups = solved.round.events.iter().filter(|event| {
            matches!(event.event, Event::InitLock { .. } | Event::DestroyLock { .. })
        });
        let setups = setups.flat_map(|it| [it.place].into_iter().chain(solved.spelling(it)));
        let setups = setups.map(|it| it.function.0).collect();
        let are_barriers_known = solved
            .round
            .facts
            .barrier
            .are_all_known(solved.round.events.iter().map(|event| &event.event));
        let locks = solved.round.events.iter().filter(|it| matches!(it.event, Event::Lock { .. }));
        let places: FxHashSet<_> = locks.map(|it| it.place).collect();
        let tested = places.into_iter().filter(|&it| evidence::tests_its_lock(solved, it));
        let locking_if_any = tested.map(|it| it.function.0).collect();
        let plainly_reached = evidence::plainly_reached(solved);
        Self { threaded_modules, are_barriers_known, setups, locking_if_any, plainly_reached }
    }
}

impl<'a> Profiler<'a> {
    pub fn new(solved: &'a Solved) -> Self {
        let (shapes, first_waits) = Default::default();
        let after_waits = vec![Default::default(); solved.round.contexts.len()];
        Self { solved, shapes, after_waits, first_waits, setting: Setting::of(solved) }
    }

    fn shape(&mut self, targets: Targets) -> Shape {
        let memory = &self.solved.tables.memory;
        *self.shapes.entry(targets).or_insert_with(|| {
            let first = memory.regions(targets).next();
            let object = first.map(|first| first.object).filter(|&first| {
                first != Memory::FOREIGN
                    && memory.regions(targets).all(|region| region.object == first)
            });
            let is_whole =
                memory.regions(targets).any(|region| region.offsets == Offsets::ANYWHERE);
            let offset = first.map(|first| first.offsets.in_first_elements());
            let offset = offset.filter(|&first| {
                !is_whole
                    && memory
                        .regions(targets)
                        .all(|region| region.offsets.in_first_elements() == first)
            });
            Shape { object, offset, is_indexed: memory.cell(targets).is_none() }
        })
    }

    /// For all the accesses of one function.
    pub fn profiles(&mut self, accesses: &[Access]) -> impl Iterator<Item = Profile> + use<> {
        let profiles: Vec<_> = accesses.iter().map(|access| self.profile(access)).collect();
        let writes = profiles.iter().filter(|profile| profile.kind == AccessKind::Write);
        let written: FxHashSet<_> = writes.map(|profile| profile.location).collect();
        let mut has_read = false;
        profiles.into_iter().map(move |it| {
            let is_tested = has_read && it.is_conditional;
            has_read |= it.kind == AccessKind::Read && written.contains(&it.location);
            Profile { is_in_writer: written.contains(&it.location), is_tested, ..it }
        })
    }

    fn profile(&mut self, access: &Access) -> Profile {
        let (solved, touch) = (self.solved, &access.touch);
        let (shape, body) =
            (self.shape(touch.extent.targets), &solved.world.summary(access.place.function).body);
        let op = body.op(Operand::Node(access.place.node));
        let field = match op {
            Some(
                &(Op::Load { address, .. }
                | Op::Store { address, .. }
                | Op::Update { address, .. }),
            ) => body.field_at(address),
            _ => None,
        };
        // The bit-fields of one run are one location.
        let field = field.and_then(|(ty, number)| {
            let fields = &ty.as_record()?.fields;
            Some((
                ty,
                fields.iter().position(|field| {
                    (field.offset, field.ty)
                        == (fields[number as usize].offset, fields[number as usize].ty)
                })? as u32,
            ))
        });
        let is_variable = |&object: &ObjectId| {
            matches!(
                solved.tables.memory.key(object),
                ObjectKey::Global(_) | ObjectKey::Static { .. } | ObjectKey::Hidden(_)
            )
        };
        let location = match (shape.object, field) {
            (Some(object), _) if is_variable(&object) => Location::Part(object, shape.offset),
            (_, Some((record, field))) => Location::Field(record, field),
            (Some(object), None) => Location::Part(object, shape.offset),
            (None, None) => Location::Unknown(touch.extent.targets),
        };
        let last_step = (touch.kind != AccessKind::Read).then(|| self.last_step(access)).flatten();
        Profile {
            extent: touch.extent,
            kind: touch.kind,
            is_atomic: touch.order.is_some(),
            guards: touch.guards,
            digests: access.digests,
            location,
            object: shape.object,
            is_indexed: shape.is_indexed
                && touch.kind != AccessKind::Free
                && !matches!(op, Some(Op::Call(_)) if shape.offset.is_some() && touch.extent.size == 1),
            is_assumed: touch.is_assumed,
            is_after_publishing: touch.is_after_publishing,
            is_after_waiting: self.is_after_waiting(access),
            is_in_writer: false,
            is_tested: false,
            has_lock_if_any: self.setting.locking_if_any.contains(access.place.function.0),
            is_first_step: touch.kind == AccessKind::Write && self.is_first_step(access),
            initialises: shape
                .object
                .is_some_and(|it| evidence::initialises(solved, access.place, it)),
            is_scratch: shape
                .object
                .is_some_and(|it| matches!(solved.tables.memory.key(it), ObjectKey::Static { .. }))
                && solved
                    .round
                    .contexts_at(access)
                    .any(|it| self.setting.plainly_reached.contains(it as u32)),
            follows_creation: last_step.is_some_and(|(call, it)| {
                it.spawns
                    && !(it.locks || it.waits || it.joins)
                    && evidence::writes_argument(body, access.place.node, call)
            }),
            follows_join: last_step.is_some_and(|(_, it)| it.joins && !(it.spawns || it.locks)),
            is_conditional: touch.kind == AccessKind::Write
                && solved.world.program.main.is_none()
                && shape.object.is_some_and(|it| is_variable(&it))
                && self.is_conditional(access),
            is_update: matches!(op, Some(&Op::Store { address, value, .. }) if evidence::updates(body, address, value)),
            is_in_setup: self.setting.setups.contains(access.place.function.0),
            is_in_threaded_code: self
                .setting
                .threaded_modules
                .contains(solved.world.program.linked(access.place.function).module),
        }
    }

    fn is_first_step(&self, access: &Access) -> bool {
        let (round, world) = (&self.solved.round, &self.solved.world);
        let (summary, at) =
            (world.summary(access.place.function), position(self.solved, access.place));
        let is_first = |instance| {
            last_synchronisation(self.solved, instance, access.place).is_none_or(|it| it.1.spawns)
        };
        let mut instances = round.contexts_at(access).map(|it| round.contexts[it].instance);
        summary.body.blocks.get(at.0 as usize).is_some_and(|block| !block.in_loop)
            && instances.all(|it| world.points_to.instance(it).runs_once && is_first(it))
    }

    /// For a function that starts or joins threads, its last call before an access that synchronises.
    fn last_step(&self, access: &Access) -> Option<(NodeId, Traits)> {
        let (round, world) = (&self.solved.round, &self.solved.world);
        let instance = round.contexts[round.contexts_at(access).next()?].instance;
        let traits = world.traits(instance);
        (traits.spawns || traits.joins)
            .then(|| last_synchronisation(self.solved, instance, access.place))?
    }

    fn is_conditional(&self, access: &Access) -> bool {
        let round = &self.solved.round;
        let callers = round.contexts_at(access).flat_map(|it| round.callers(it));
        let callers = callers.filter(|it| round.contexts[it.0].role == Role::Call);
        let calls = callers
            .map(|(it, call)| Place { function: round.contexts[it].function, node: call.node });
        std::iter::once(access.place)
            .chain(calls)
            .any(|place| evidence::may_be_skipped(self.solved, place))
    }

    fn is_after_waiting(&mut self, access: &Access) -> bool {
        let mut contexts = self.solved.round.contexts_at(access);
        contexts.any(|context| self.has_waited(context, access.place.node, CALLERS_SEARCHED))
    }

    /// Whether a wait may come before a node, in its context or in so many callers.
    fn has_waited(&mut self, context: usize, node: NodeId, callers: usize) -> bool {
        let (round, world) = (&self.solved.round, &self.solved.world);
        let Explored { role: Role::Call, instance, function, .. } = round.contexts[context] else {
            return false;
        };
        let in_loop = |block: u32| world.summary(function).body.blocks[block as usize].in_loop;
        let is_here = self.first_wait(instance).is_some_and(|wait| {
            let at = position(self.solved, Place { function, node });
            wait < at || (in_loop(wait.0) && in_loop(at.0) && !round.is_refined)
        });
        if is_here || callers == 0 {
            return is_here;
        }
        self.after_waits[context][callers - 1].unwrap_or_else(|| {
            let mut calls = round.callers(context);
            let has_waited =
                calls.any(|(caller, call)| self.has_waited(caller, call.node, callers - 1));
            *self.after_waits[context][callers - 1].insert(has_waited)
        })
    }

    fn first_wait(&mut self, instance: InstanceId) -> Option<(u32, u32)> {
        let world = &self.solved.world;
        *self.first_waits.entry(instance).or_insert_with(|| {
            let function = world.function_of(instance);
            let summary = world.summary(function);
            let waits = |&(node, op): &(NodeId, &Op)| match op {
                Op::Load { order: Some(order), .. }
                | Op::Update { order, .. }
                | Op::Fence(order) => order.acquires(),
                Op::Call(_) if world.traits(instance).waits => {
                    let call = &world.points_to.instance(instance).calls
                        [summary.wiring.call_of[node.0 as usize] as usize];
                    let action = direct_callee(op)
                        .and_then(|name| world.points_to.model(name))
                        .map(|model| &model.action);
                    let is_followed = self.solved.round.is_refined
                        && matches!(action, Some(Action::WaitBarrier { .. }))
                        && self.setting.are_barriers_known;
                    (action.is_some_and(crate::trace::is_wait) && !is_followed)
                        || bodies(&call.callees).any(|callee| world.traits(callee).waits)
                }
                _ => false,
            };
            summary
                .body
                .ops()
                .find(waits)
                .map(|(node, _)| position(self.solved, Place { function, node }))
        })
    }
}
