//! The few things about a whole program that change what one call may do.

use std::collections::BTreeSet;
use std::sync::Arc;

use racelens_ir::{Call, Constant, Declared, Global, Name, Op, Operand, Type};
use racelens_platform::{Action, Flow, Model, When};

use crate::bitset::BitSet;
use crate::link::Program;
use crate::memory::{
    Extent, InstanceId, Memory, ObjectId, ObjectKey, Offsets, Region, for_each_member,
};
use crate::points_to::{Callee, PointsTo, ResolvedCall, bodies};
use crate::summary::Summary;
use crate::values::Range;

const PTHREAD_MUTEX_RECURSIVE: i64 = 1;
const PTHREAD_MUTEX_ERRORCHECK: i64 = 2;
const PTHREAD_PROCESS_SHARED: i64 = 1;
const O_EXCL: i64 = 0o200;
/// The member of glibc's mutex in which an initialiser puts its type.
const MUTEX_KIND: &str = "__kind";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ProgramFacts {
    pub cancels: bool,
    /// A thread may end at any instruction, by asynchronous cancellation or in a signal handler.
    pub cancels_anywhere: bool,
    pub jumps: bool,
    /// A signal handler may jump.
    pub jumps_anywhere: bool,
    pub ends_threads: bool,
    pub has_handlers: bool,
    pub may_make_recursive: bool,
    pub may_share_barriers: bool,
    pub(super) has_cleanups: bool,
    pub(super) has_landings: bool,
    /// Code outside may have a buffer that `setjmp` fills.
    pub(super) lends_jump_buffer: bool,
    /// A library may jump out of a callback, to catch that itself.
    pub(super) unwinds: bool,
    switches_contexts: bool,
    /// Two calls of `sem_open` may give one semaphore.
    pub(super) reopens_semaphores: bool,
    /// The objects that may hold an error-checking mutex, and a robust one.
    pub(super) checked: Objects,
    pub(super) robust: Objects,
    /// The records that the functions of system headers take.
    pub(super) library_records: BTreeSet<Name>,
    /// What a signal handler can reach through the variables of the thread that it interrupts.
    interruptible: BitSet,
    /// The library functions that change what others do, if the program calls them.
    switches: BTreeSet<&'static str>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Objects(BitSet);

impl Objects {
    /// A pointer from outside, or an uninitialised one, may mean any object.
    pub fn may_meet(&self, other: &BitSet) -> bool {
        let is_vague = |it: &BitSet| it.contains(Memory::FOREIGN.0) || it.contains(Memory::WILD.0);
        !self.0.is_empty()
            && !other.is_empty()
            && (self.0.intersects(other) || is_vague(&self.0) || is_vague(other))
    }
}

/// A call that may go to a library function.
struct Site<'a> {
    instance: InstanceId,
    number: usize,
    name: Name,
    model: &'a Model,
    call: &'a Call,
    resolved: &'a ResolvedCall,
}

impl Site<'_> {
    fn constant(&self, index: u8) -> Option<i64> {
        match self.call.arguments.get(usize::from(index))?.value {
            Operand::Int(constant) => Some(constant),
            _ => None,
        }
    }

    fn may_pass(&self, index: u8, constant: i64) -> bool {
        self.constant(index).is_none_or(|given| given == constant)
    }
}

impl ProgramFacts {
    pub fn of(
        program: &Program,
        summaries: &[Arc<Summary>],
        points_to: &PointsTo,
        memory: &mut Memory,
    ) -> Self {
        let mut facts = Self::default();
        let (sites, unknown) = facts.library_calls(summaries, points_to);
        let objects = |site: &Site, index: u8| -> BitSet {
            let summary = &summaries[points_to.instance(site.instance).function.0 as usize];
            let argument = summary.constraints.calls[site.number].arguments.get(usize::from(index));
            let pointer = argument.and_then(|argument| argument.pointer.as_ref());
            let targets = pointer.map(|it| points_to.targets(site.instance, it.variable));
            memory.regions(targets.unwrap_or_default()).map(|region| region.object.0).collect()
        };
        let (mut checking, mut robust) = (Objects::default(), Objects::default());
        let (mut handlers, mut is_asynchronous) = (Vec::new(), false);
        for site in &sites {
            facts.has_cleanups |= site.model.cleanup.is_some();
            facts.unwinds |= site.model.may_unwind;
            facts.jumps |= site.model.may_jump || site.model.may_unwind;
            facts.may_share_barriers |= site.name == "pthread_barrierattr_setpshared"
                && site.may_pass(1, PTHREAD_PROCESS_SHARED);
            let given = site.resolved.given.iter();
            handlers.extend(given.filter(|given| given.1 == When::Signal).map(|given| given.0));
            match site.model.action {
                Action::Cancel { .. } => facts.cancels = true,
                Action::SetCancelType { kind } => is_asynchronous |= site.constant(kind) != Some(0),
                Action::ExitThread { .. } => facts.ends_threads = true,
                Action::LongJump { .. } => facts.jumps = true,
                Action::SetJump => {
                    let is_lent = |object| {
                        object <= Memory::WILD.0
                            || points_to.exposed.contains(object)
                            || matches!(memory.key(ObjectId(object)), ObjectKey::Outside(_))
                    };
                    facts.has_landings = true;
                    facts.lends_jump_buffer |= objects(site, 0).iter().any(is_lent);
                }
                Action::SetLockType { attributes, kind } => {
                    facts.may_make_recursive |= site.may_pass(kind, PTHREAD_MUTEX_RECURSIVE);
                    if site.may_pass(kind, PTHREAD_MUTEX_ERRORCHECK) {
                        checking.0.add_all(&objects(site, attributes));
                    }
                }
                Action::SetRobust { attributes, robustness }
                    if site.constant(robustness) != Some(0) =>
                {
                    robust.0.add_all(&objects(site, attributes));
                }
                _ => {}
            }
        }
        for site in &sites {
            if let Action::InitLock { lock, attributes: Some(attributes) } = site.model.action {
                for (given, made) in [(&checking, &mut facts.checked), (&robust, &mut facts.robust)]
                {
                    if given.may_meet(&objects(site, attributes)) {
                        made.0.add_all(&objects(site, lock));
                    }
                }
            }
        }
        let openings = sites.iter().filter_map(|site| match site.model.action {
            Action::OpenSemaphore { flags, .. } => Some(site.constant(flags)),
            _ => None,
        });
        facts.reopens_semaphores = openings.clone().count() > 1
            && openings.into_iter().any(|flags| flags.is_none_or(|flags| flags & O_EXCL == 0));
        let called: BTreeSet<_> = sites.iter().map(|site| site.name.as_str()).collect();
        let switches = sites.iter().filter_map(|site| site.model.synchronised_by);
        let switches = switches.chain(["pthread_mutex_consistent"]);
        facts.switches = switches.filter(|name| called.contains(name)).collect();
        facts.jumps |= facts.lends_jump_buffer;
        facts.ends_threads |= facts.has_cleanups;
        facts.cancels_anywhere = facts.cancels && is_asynchronous;
        facts.note_initialisers(program, summaries, memory);
        facts.note_handlers(handlers, (&sites, &unknown), points_to, memory);
        facts
    }

    /// Also gives the calls of unknown code, and notes what they imply.
    fn library_calls<'a>(
        &mut self,
        summaries: &'a [Arc<Summary>],
        points_to: &'a PointsTo,
    ) -> (Vec<Site<'a>>, Vec<(InstanceId, Declared)>) {
        let (mut sites, mut unknown) = (Vec::new(), Vec::new());
        for (instance, found) in points_to.instances() {
            let summary = &summaries[found.function.0 as usize];
            for (number, (resolved, &node)) in
                found.calls.iter().zip(&summary.wiring.calls).enumerate()
            {
                let Some(Op::Call(call)) = summary.body.op(Operand::Node(node)) else { continue };
                if call.declared.in_system_header {
                    let named =
                        call.arguments.iter().filter_map(|it| it.expected?.as_record()?.name);
                    self.library_records.extend(named);
                }
                for callee in &resolved.callees {
                    match *callee {
                        Callee::Library(name) => {
                            sites.extend((points_to.model(name)).map(|model| Site {
                                instance,
                                number,
                                name,
                                model,
                                call,
                                resolved,
                            }))
                        }
                        Callee::Unknown(_) => unknown.push((instance, call.declared)),
                        Callee::Body(_) => {}
                    }
                }
            }
        }
        if unknown.iter().any(|call| call.1.is_noreturn) {
            (self.unwinds, self.jumps, self.ends_threads) = (true, true, true);
        }
        (sites, unknown)
    }

    /// Finds the mutexes that `PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP` sets up.
    fn note_initialisers(
        &mut self,
        program: &Program,
        summaries: &[Arc<Summary>],
        memory: &Memory,
    ) {
        for object in memory.object_ids() {
            if let ObjectKey::Global(global) = memory.key(object)
                && has_checked_mutex(&program.globals[global.0 as usize].1)
            {
                self.checked.0.insert(object.0);
            }
        }
        let sets_one = |summary: &Arc<Summary>| {
            let is_kind = |address| {
                let field = summary.body.field_at(address);
                field.is_some_and(|(record, field)| is_mutex_kind(record, field as usize))
            };
            summary.source.statics.iter().any(has_checked_mutex)
                || summary.body.ops().any(|(_, op)| {
                    matches!(*op, Op::Store { address, value: Operand::Int(PTHREAD_MUTEX_ERRORCHECK), .. } if is_kind(address))
                })
        };
        // It may be copied from there to any other.
        if summaries.iter().any(sets_one) {
            self.checked.0.insert(Memory::WILD.0);
        }
    }

    fn note_handlers(
        &mut self,
        mut waiting: Vec<InstanceId>,
        (sites, unknown): (&[Site], &[(InstanceId, Declared)]),
        points_to: &PointsTo,
        memory: &mut Memory,
    ) {
        self.has_handlers = !waiting.is_empty();
        let mut reached = BitSet::default();
        while let Some(instance) = waiting.pop() {
            if reached.insert(instance.0) {
                let calls = points_to.instance(instance).calls.iter();
                waiting.extend(calls.flat_map(|call| bodies(&call.callees)));
            }
        }
        for site in sites.iter().filter(|site| reached.contains(site.instance.0)) {
            self.jumps_anywhere |=
                site.model.may_jump || matches!(site.model.action, Action::LongJump { .. });
            self.switches_contexts |=
                site.model.may_jump || site.model.action == Action::LongJump { value: None };
            self.cancels_anywhere |= matches!(site.model.action, Action::ExitThread { .. });
        }
        for (_, declared) in unknown.iter().filter(|call| reached.contains(call.0.0)) {
            let may_jump = declared.is_noreturn || self.lends_jump_buffer;
            self.jumps_anywhere |= may_jump && self.has_landings && !declared.is_leaf;
        }
        if self.has_handlers {
            let own = memory.object_ids().filter(|&object| memory.object(object).is_thread_local);
            let specific =
                sites.iter().flat_map(|site| &site.model.flows).filter_map(|flow| match *flow {
                    Flow::Keep { channel, .. } if channel.per_thread => {
                        Some(points_to.kept(channel))
                    }
                    _ => None,
                });
            let specific: BitSet =
                specific.flat_map(|it| memory.regions(it)).map(|it| it.object.0).collect();
            let own = own.chain(specific.iter().map(ObjectId));
            let own: Vec<_> =
                own.map(|object| Region { object, offsets: Offsets::ANYWHERE }).collect();
            let targets = memory.set_of(own);
            self.interruptible = points_to.reach(memory, Extent { targets, size: 1 });
            self.interruptible.add_all(&specific);
        }
    }

    /// What `setjmp` may return after a handler has jumped.
    pub fn handler_results(&self) -> Range {
        if self.switches_contexts { Range::ALL } else { Range::NOT_ZERO }
    }

    pub(super) fn calls(&self, switch: &str) -> bool {
        self.switches.contains(switch)
    }

    /// Whether a signal handler may change the object as that of the thread which it interrupts.
    pub fn is_interruptible(&self, object: ObjectId, memory: &Memory) -> bool {
        let is_variable =
            || matches!(memory.key(object), ObjectKey::Global(_) | ObjectKey::Static { .. });
        self.has_handlers
            && (self.interruptible.contains(object.0)
                || (memory.object(object).is_thread_local && is_variable()))
    }
}

fn is_mutex_kind(record: Type, field: usize) -> bool {
    let field = record.as_record().and_then(|record| record.fields.get(field));
    field.and_then(|field| field.name).is_some_and(|name| name == MUTEX_KIND)
}

fn has_checked_mutex(global: &Global) -> bool {
    let kinds =
        global.initial.iter().filter(|it| it.value == Constant::Int(PTHREAD_MUTEX_ERRORCHECK));
    let kinds: Vec<_> = kinds.map(|initial| initial.offset).collect();
    let mut found = false;
    if !kinds.is_empty() {
        for_each_member(global.ty, Offsets::at(0), &mut |member, at| {
            let fields = member.as_record().map_or(&[][..], |record| &record.fields);
            for (_, field) in fields.iter().enumerate().filter(|it| is_mutex_kind(member, it.0)) {
                let starts = kinds.iter().filter_map(|kind| kind.checked_sub(field.offset));
                found |= starts.into_iter().any(|it| at.overlaps(1, Offsets::at(it as u32), 1));
            }
        });
    }
    found
}
