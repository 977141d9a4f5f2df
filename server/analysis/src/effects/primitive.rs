//! A call of a function with no body, cut down to what it does to locks, threads and control.

use racelens_ir::{NodeId, Op, Operand};
use racelens_platform::{Action, Cleanup, Flow, LockMode, Returns};

use super::Ownership;
use super::locks::Lock;
use super::skeleton::lasting_term;
use crate::addresses::Addresses;
use crate::calls::{Cause, Control, Operands, OutsideCall, Unseen, sync_object};
use crate::digests::{Event, SyncObject};
use crate::memory::{Extent, InstanceId, Targets};
use crate::points_to::PointsTo;
use crate::summary::{Node, direct_callee, for_each_operand};
use crate::values::{Range, Symbol, Term};

/// The bit of C11's mutex type that makes it recursive.
const MTX_RECURSIVE: i64 = 1;

#[derive(Debug, PartialEq, Eq)]
pub struct Primitive {
    /// It has no model, so it only might do all this.
    pub is_assumed: bool,
    pub sync: Sync,
    /// Events that change no digest here, but from which facts are learnt.
    pub notes: Vec<Event>,
    /// They run in the calling thread.
    pub routines: Vec<InstanceId>,
    pub catches_jumps: bool,
    pub assumed: Vec<(Cause, Vec<InstanceId>)>,
    pub cleanup: Option<Cleanup>,
    pub may_jump: bool,
    pub may_end_thread: bool,
    pub may_end_process: bool,
    /// It keeps a value for the calling thread.
    pub sets_specific: bool,
    /// What it returns once it has synchronised. `None` if it never does.
    pub result: Option<Range>,
    /// What it may return without having done so.
    pub failure: Option<Range>,
    /// The same, but only to a thread that holds the lock already.
    pub refusal: Option<Range>,
    pub owner: Ownership,
    /// A bit for each argument that other threads may get hold of.
    published: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Sync {
    None,
    Lock {
        lock: Lock,
        mode: LockMode,
        waits: bool,
    },
    Unlock(Lock),
    /// Code with no model is given the lock.
    MayUnlock(Lock),
    Wait(Lock),
    Destroy(Lock),
    Fork,
    /// `result` is that of its later returns.
    SetJump {
        result: Range,
    },
    Create {
        routines: Vec<InstanceId>,
        argument: Option<u8>,
    },
    /// `creation` is the call that alone stores the handle.
    Join {
        creation: Option<u32>,
    },
    Detach,
    Once(SyncObject),
    Barrier,
    Semaphore(Event),
}

impl Sync {
    pub fn lock(&self) -> Option<Lock> {
        match *self {
            Self::Lock { lock, .. }
            | Self::Unlock(lock)
            | Self::MayUnlock(lock)
            | Self::Wait(lock)
            | Self::Destroy(lock) => Some(lock),
            _ => None,
        }
    }
}

impl Primitive {
    pub fn of(node: NodeId, call: OutsideCall, addresses: &mut Addresses) -> Self {
        let control = call.control(addresses);
        let mut reader = Reader { node, call, addresses, notes: Vec::new() };
        let sync = match call.model {
            Some(model) => reader.sync(&model.action),
            None => reader.unseen(&control),
        };
        let stored = control.stores.iter().map(|store| &store.1);
        let passed = control.publishes.iter().chain(stored).filter(|it| it.depth == 0);
        let bit = |argument: u8| 1u64.checked_shl(argument.into()).unwrap_or(0);
        let mut published = passed.fold(0, |all, it| all | bit(it.argument));
        let mut routines = control.routines;
        match sync {
            Sync::Create { argument, .. } => published |= argument.map_or(0, bit),
            Sync::Once(_) => routines.extend(call.resolved.routine_bodies()),
            _ if !routines.is_empty() => published = u64::MAX,
            _ => {}
        }
        let mut flows = call.model.iter().flat_map(|model| &model.flows);
        let kept = flows.find_map(|flow| match *flow {
            Flow::Keep { argument, channel } if channel.per_thread => Some(argument),
            _ => None,
        });
        // The child of a fork is a path of its own.
        let result = if sync == Sync::Fork { Some(Range::NOT_ZERO) } else { control.result };
        let result =
            if matches!(sync, Sync::SetJump { .. }) { Some(Range::only(0)) } else { result };
        Self {
            owner: reader.owner(),
            is_assumed: call.model.is_none(),
            sync,
            notes: reader.notes,
            routines,
            catches_jumps: control.catches_jumps,
            assumed: control.assumed,
            cleanup: call.model.and_then(|model| model.cleanup),
            may_jump: control.jump.is_some(),
            may_end_thread: control.may_end_thread || control.may_be_cancelled,
            may_end_process: control.exit.is_some_and(|handlers| !handlers.is_empty()),
            sets_specific: kept.is_some(),
            result: result.map(|it| control.recovery.map_or(it, |more| it.join(more))),
            failure: control.failure,
            refusal: control.failure_if_held,
            published: published | kept.map_or(0, bit),
        }
    }

    pub fn publishes(&self, argument: usize) -> bool {
        argument >= u64::BITS as usize || self.published >> argument & 1 == 1
    }

    pub fn may_leave(&self) -> bool {
        self.may_jump || self.may_end_thread || self.may_end_process
    }

    /// The routines of the threads that it starts, real or assumed.
    pub fn started(&self) -> impl Iterator<Item = InstanceId> + '_ {
        let real = if let Sync::Create { routines, .. } = &self.sync { &routines[..] } else { &[] };
        real.iter().chain(self.assumed.iter().flat_map(|it| &it.1)).copied()
    }

    /// Whether it changes a digest other than the lockset.
    pub fn orders(&self) -> bool {
        !self.assumed.is_empty()
            || matches!(
                self.sync,
                Sync::Create { .. }
                    | Sync::Join { .. }
                    | Sync::Detach
                    | Sync::Once(_)
                    | Sync::Semaphore(_)
                    | Sync::Fork
            )
    }
}

struct Reader<'r, 'a, 't> {
    node: NodeId,
    call: OutsideCall<'r>,
    addresses: &'r mut Addresses<'a, 't>,
    notes: Vec<Event>,
}

impl Reader<'_, '_, '_> {
    fn operand(&self, index: u8) -> Operand {
        self.call.call.arguments.get(usize::from(index)).map_or(Operand::Opaque, |it| it.value)
    }

    fn result(&mut self) -> Targets {
        self.addresses.targets(Operand::Node(self.node))
    }

    fn object(&mut self, index: u8) -> SyncObject {
        let pointee = self.call.call.arguments.get(usize::from(index)).and_then(|it| it.pointee);
        let pointer = self.operand(index);
        let mut targets = self.addresses.targets(pointer);
        if let Some(ty) = pointee {
            targets = self.addresses.at_type(pointer, targets, ty);
        }
        sync_object(self.addresses.memory(), targets)
    }

    fn lock(&mut self, index: u8) -> Lock {
        let object = self.object(index);
        let cell = object.definite().and_then(|targets| self.addresses.memory().cell(targets));
        let concrete =
            cell.and_then(|it| Term::of(Symbol::Object(it.object)).plus(it.offset.into()));
        Lock {
            object,
            term: concrete.or_else(|| lasting_term(self.operand(index), self.addresses)),
        }
    }

    fn sync(&mut self, action: &Action) -> Sync {
        let note = match *action {
            Action::Lock { lock, mode, may_fail } => {
                return Sync::Lock { lock: self.lock(lock), mode, waits: !may_fail };
            }
            Action::Unlock { lock } => return Sync::Unlock(self.lock(lock)),
            Action::CondWait { lock } => return Sync::Wait(self.lock(lock)),
            Action::DestroyLock { lock } => return Sync::Destroy(self.lock(lock)),
            Action::Fork => return Sync::Fork,
            Action::SetJump => {
                let is_context = matches!(self.call.call.callee, Operand::Function(it) if it.name.ends_with("context"));
                return Sync::SetJump {
                    result: if is_context { Range::ALL } else { Range::NOT_ZERO },
                };
            }
            Action::Create { argument, .. } => {
                return Sync::Create {
                    routines: self.call.resolved.routine_bodies().collect(),
                    argument,
                };
            }
            Action::Join { handle, .. } => return Sync::Join { creation: self.creation(handle) },
            Action::Detach { .. } => return Sync::Detach,
            Action::Once { control, .. } => return Sync::Once(self.object(control)),
            Action::WaitBarrier { .. } => return Sync::Barrier,
            Action::WaitSemaphore { semaphore, .. } => {
                return Sync::Semaphore(Event::WaitSemaphore(self.object(semaphore)));
            }
            Action::PostSemaphore { semaphore } => {
                return Sync::Semaphore(Event::PostSemaphore(self.object(semaphore)));
            }
            Action::InitSemaphore { semaphore, value } => {
                let value = self.addresses.range(self.operand(value));
                Event::InitSemaphore { semaphore: self.object(semaphore), value }
            }
            Action::OpenSemaphore { .. } => {
                let (targets, Some(value)) = (self.result(), self.call.opened_at(self.addresses))
                else {
                    return Sync::None;
                };
                let semaphore = sync_object(self.addresses.memory(), targets);
                Event::InitSemaphore { semaphore, value }
            }
            Action::InitLock { lock, attributes } => {
                let given = attributes.and_then(|it| self.call.call.arguments.get(usize::from(it)));
                let may_be_recursive = given.is_some_and(|given| match given.value {
                    Operand::Int(flags) => flags & MTX_RECURSIVE != 0,
                    _ => !given.ty.is_pointer() || self.call.facts.may_make_recursive,
                });
                Event::InitLock { lock: self.object(lock), may_be_recursive }
            }
            Action::Cancel { .. } => Event::Cancel(None),
            _ => return Sync::None,
        };
        self.notes.push(note);
        Sync::None
    }

    fn unseen(&mut self, control: &Control) -> Sync {
        let mut locks = Vec::new();
        for &(index, unseen) in &control.unseen {
            let object = self.object(index);
            match unseen {
                Unseen::Unlock => locks.push(object.targets),
                Unseen::Post => self
                    .notes
                    .push(Event::PostSemaphore(SyncObject { is_definite: false, ..object })),
                Unseen::Wait => {}
            }
        }
        match self.addresses.memory().union_of(&mut locks) {
            Targets::NONE => Sync::None,
            all => Sync::MayUnlock(Lock {
                object: sync_object(self.addresses.memory(), all),
                term: None,
            }),
        }
    }

    fn owner(&mut self) -> Ownership {
        match self.call.model.map(|model| model.returns) {
            Some(Returns::Fresh { .. } | Returns::Resized { .. } | Returns::Stack) => {}
            Some(Returns::ThreadLocal(_)) => return Ownership::Own,
            _ => return Ownership::Unknown,
        }
        let Some(holder) = self.addresses.memory().find_object(PointsTo::UNTRACKED) else {
            return Ownership::Fresh;
        };
        let holder = Extent { targets: self.addresses.memory().start_of(holder), size: 1 };
        let (untracked, _) = self.addresses.tables.reach(holder);
        let result = self.result();
        match self.addresses.memory().objects_in(result).intersects(&untracked) {
            true => Ownership::Own,
            false => Ownership::Fresh,
        }
    }

    /// The number of the creation whose handle this is, if that lies in a local which nothing else
    /// writes, and which is read only to be joined.
    fn creation(&self, handle: u8) -> Option<u32> {
        let (summary, body) = (self.call.summary, &self.call.summary.body);
        let &Op::Load { address: local @ Operand::Local(_), .. } = body.op(self.operand(handle))?
        else {
            return None;
        };
        let is_handle = |operand: Operand| matches!(body.op(operand), Some(&Op::Load { address, .. }) if address == local);
        let mut phis = body.blocks.iter().flat_map(|block| &block.phis);
        let is_copied = phis.any(|&phi| {
            matches!(body.node(phi), Node::Phi { inputs, .. } if inputs.iter().any(|it| it.1 == local || is_handle(it.1)))
        });
        let mut creations = Vec::new();
        for (node, op) in body.ops() {
            let (mut addresses, mut handles) = (0, 0);
            for_each_operand(op, |&operand| {
                addresses += usize::from(operand == local);
                handles += usize::from(is_handle(operand));
            });
            let model = direct_callee(op).and_then(|name| self.call.points_to.model(name));
            match (op, model.map(|model| &model.action), addresses, handles) {
                (_, _, 0, 0)
                | (Op::Load { .. }, _, 1, 0)
                | (_, Some(Action::Join { .. }), 0, 1) => {}
                (Op::Call(call), Some(&Action::Create { handle: Some(index), .. }), 1, 0)
                    if call.arguments.get(usize::from(index))?.value == local =>
                {
                    creations.push(summary.wiring.call_of[node.0 as usize])
                }
                _ => return None,
            }
        }
        creations.pop().filter(|_| creations.is_empty() && !is_copied)
    }
}
