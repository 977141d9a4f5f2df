//! What tells accesses apart, for finding races and for ranking them.

use racelens_ir::{Op, Operand, Type};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::bitset::BitSet;
use crate::digests::{Event, Place};
use crate::link::FunctionId;
use crate::memory::{Extent, InstanceId, Memory, ObjectId, ObjectKey, Offsets, Targets};
use crate::points_to::bodies;
use crate::solved::Solved;
use crate::solver::{Access, AccessKind, DigestSet, Role, Round};
use crate::summary::direct_callee;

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
    pub is_safely_published: bool,
    /// Its function initialises or destroys a lock, and so mostly has the object to itself.
    pub is_in_setup: bool,
    /// It is the store of `x++` or `x += n`.
    pub is_update: bool,
    /// Its function also writes the location.
    pub is_in_writer: bool,
    /// Its function goes on to join a thread, which is thus still running.
    pub is_before_joining: bool,
    /// Its file uses locks, atomics or onces.
    pub is_in_threaded_code: bool,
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

pub type Shapes = FxHashMap<Targets, Shape>;

#[derive(Clone, Copy)]
pub struct Shape {
    object: Option<ObjectId>,
    offset: Option<i64>,
    is_indexed: bool,
}

pub struct Profiler<'a> {
    solved: &'a Solved,
    shapes: &'a mut Shapes,
    safely_published: FxHashMap<Targets, bool>,
    /// Per instance, the block and the position of its first wait.
    first_waits: FxHashMap<InstanceId, Option<(u32, u32)>>,
    setting: &'a Setting,
}

/// What profiles take from the program as a whole.
#[derive(Default, PartialEq, Eq)]
pub struct Setting {
    threaded_modules: BitSet,
    are_barriers_known: bool,
    setups: BitSet,
    first_joins: FxHashMap<FunctionId, (u32, u32)>,
    unsafely_published: BitSet,
}

/// The functions whose accesses may have other profiles than in `earlier`, unless that is all.
pub fn patched_since(round: &Round, earlier: &Round) -> Option<BitSet> {
    if round.revision != earlier.revision {
        return None;
    }
    let patched = round.patches.iter().filter(|it| earlier.patches.get(it.0) != Some(it.1));
    let mut contexts: BitSet =
        patched.flat_map(|it| &round.contexts_of[it.0.0 as usize]).copied().collect();
    for _ in 0..CALLERS_SEARCHED {
        let callees = contexts.iter().flat_map(|caller| round.callees(caller as usize));
        contexts.add_all(&callees.map(|callee| callee as u32).collect());
    }
    Some(contexts.iter().map(|context| round.contexts[context as usize].function.0).collect())
}

impl Setting {
    pub fn of(solved: &Solved) -> Self {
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
            .filter(|access| access.touch.order.is_some())
            .map(|access| access.place);
        let threaded_modules = locking
            .map(|event| event.place)
            .chain(atomics)
            .map(|place| solved.world.program.linked(place.function).module)
            .collect();
        let setups = solved.round.events.iter().filter(|event| {
            matches!(event.event, Event::InitLock { .. } | Event::DestroyLock { .. })
        });
        let setups = setups.map(|event| event.place.function.0).collect();
        let mut first_joins = FxHashMap::default();
        for join in solved.round.events.iter().filter(|event| event.event == Event::JoinUnknown) {
            let first = first_joins.entry(join.place.function).or_insert((u32::MAX, 0));
            *first = position(solved, join.place).min(*first);
        }
        let are_barriers_known = solved
            .round
            .facts
            .barrier
            .are_all_known(solved.round.events.iter().map(|event| &event.event));
        let unsafely_published = solved.round.unsafely_published.clone();
        Self { threaded_modules, are_barriers_known, setups, first_joins, unsafely_published }
    }
}

impl<'a> Profiler<'a> {
    pub fn new(solved: &'a Solved, setting: &'a Setting, shapes: &'a mut Shapes) -> Self {
        let (safely_published, first_waits) = Default::default();
        Self { solved, shapes, safely_published, first_waits, setting }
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

    fn is_safely_published(&mut self, targets: Targets) -> bool {
        let (memory, unsafely) = (&self.solved.tables.memory, &self.setting.unsafely_published);
        let is_safe = || memory.regions(targets).all(|region| !unsafely.contains(region.object.0));
        unsafely.is_empty() || *self.safely_published.entry(targets).or_insert_with(is_safe)
    }

    /// For all the accesses of one function.
    pub fn profiles(&mut self, accesses: &[Access]) -> impl Iterator<Item = Profile> + use<> {
        let profiles: Vec<_> = accesses.iter().map(|access| self.profile(access)).collect();
        let writes = profiles.iter().filter(|profile| profile.kind == AccessKind::Write);
        let written: FxHashSet<_> = writes.map(|profile| profile.location).collect();
        let completed =
            move |it: Profile| Profile { is_in_writer: written.contains(&it.location), ..it };
        profiles.into_iter().map(completed)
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
            is_safely_published: self.is_safely_published(touch.extent.targets),
            is_in_writer: false,
            is_update: matches!(op, Some(&Op::Store { address, value, .. }) if updates(body, address, value)),
            is_before_joining: self
                .setting
                .first_joins
                .get(&access.place.function)
                .is_some_and(|&join| position(solved, access.place) < join),
            is_in_setup: self.setting.setups.contains(access.place.function.0),
            is_in_threaded_code: self
                .setting
                .threaded_modules
                .contains(solved.world.program.linked(access.place.function).module),
        }
    }

    fn is_after_waiting(&mut self, access: &Access) -> bool {
        let contexts = &self.solved.round.contexts;
        let calls = std::iter::successors(
            Some((access.contexts[0] as usize, access.place.node)),
            |&(context, _)| {
                let link = contexts[context].reached_from?;
                Some((link.context, self.solved.round.node_of(link)?))
            },
        );
        calls
            .take(CALLERS_SEARCHED + 1)
            .take_while(|&(context, _)| contexts[context].role == Role::Call)
            .any(|(context, node)| {
                let Some(wait) = self.first_wait(contexts[context].instance) else { return false };
                let (function, at) = (
                    contexts[context].function,
                    position(self.solved, Place { function: contexts[context].function, node }),
                );
                let in_loop = |block: u32| {
                    self.solved.world.summary(function).body.blocks[block as usize].in_loop
                };
                wait < at || (in_loop(wait.0) && in_loop(at.0) && !self.solved.round.is_thorough)
            })
    }

    fn first_wait(&mut self, instance: InstanceId) -> Option<(u32, u32)> {
        let world = &self.solved.world;
        *self.first_waits.entry(instance).or_insert_with(|| {
            let function = world.function_of(instance);
            let summary = world.summary(function);
            let waits = |&(node, op): &(racelens_ir::NodeId, &Op)| match op {
                Op::Load { order: Some(order), .. }
                | Op::Update { order, .. }
                | Op::Fence(order) => order.acquires(),
                Op::Call(_) if world.traits(instance).waits => {
                    let call = &world.points_to.instance(instance).calls
                        [summary.wiring.call_of[node.0 as usize] as usize];
                    let action = direct_callee(op)
                        .and_then(|name| world.points_to.model(name))
                        .map(|model| &model.action);
                    let is_followed = self.solved.round.is_thorough
                        && matches!(action, Some(racelens_platform::Action::WaitBarrier { .. }))
                        && self.setting.are_barriers_known;
                    (action.is_some_and(crate::solver::is_wait) && !is_followed)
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

fn position(solved: &Solved, place: Place) -> (u32, u32) {
    let body = &solved.world.summary(place.function).body;
    (body.block_of[place.node.0 as usize], body.position_of[place.node.0 as usize])
}

fn updates(body: &crate::summary::Body, address: Operand, value: Operand) -> bool {
    match body.op(value) {
        Some(&(Op::Binary { left: old, .. } | Op::Convert { value: old, .. })) => {
            matches!(body.op(old), Some(&Op::Load { address: read, .. }) if read == address)
        }
        _ => false,
    }
}
