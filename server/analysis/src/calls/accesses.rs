//! The memory that a function with no body touches.

use racelens_ir::{Argument, Declared, Name, Operand, Symbol, Type, TypeKind};
use racelens_platform::{
    Effect, EffectKind, Extent as Size, Flow, HiddenState, Model, Returns, Variable,
};

use super::control::Unseen;
use super::{Operands, OutsideCall, format, pointee_name, sync_object};
use crate::digests::SyncObject;
use crate::memory::{Extent, Memory, Move, Object, ObjectKey, Targets, UNBOUNDED, size_of};
use crate::points_to::field_extent;
use crate::summary::Body;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum AccessKind {
    Read,
    Write,
    Free,
}

/// How far an access goes from the pointer that it is made through.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Span {
    /// The size of the extent.
    Exact,
    /// The innermost array, as a string does.
    Array,
    /// All rows of an array of arrays, as a buffer of a computed size may.
    Rows,
    Object,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    pub extent: Extent,
    pub kind: AccessKind,
    pub through: Option<(Operand, Span)>,
    /// The library orders it with its own accesses, so it races only with those of the program.
    pub is_atomic: bool,
    /// No row says so: the function only might make it.
    pub is_assumed: bool,
    /// It writes nothing but zeros.
    pub clears: bool,
    /// The lock that the function takes for this access.
    pub own_lock: Option<SyncObject>,
}

impl Access {
    fn new(extent: Extent, kind: AccessKind) -> Self {
        let (through, own_lock) = (None, None);
        Self { extent, kind, through, is_atomic: false, is_assumed: false, clears: false, own_lock }
    }

    /// `size` counts only with [`Span::Exact`].
    fn through(
        argument: &Argument,
        targets: Targets,
        (span, size): (Span, u32),
        memory: &mut Memory,
    ) -> Self {
        let extent = match span {
            Span::Exact => Extent { targets, size },
            Span::Array => Extent { targets: memory.moved(targets, Move::AlongArray), size: 1 },
            Span::Rows => Extent { targets: memory.moved(targets, Move::AlongRows), size: 1 },
            Span::Object => whole(targets, memory),
        };
        Self { through: Some((argument.value, span)), ..Self::new(extent, AccessKind::Read) }
    }

    /// To all that the pointers in this one lead to.
    fn behind(self, operands: &mut impl Operands) -> Self {
        let starts = operands.reach(self.extent);
        Self { extent: whole(starts, operands.memory()), through: None, ..self }
    }
}

fn whole(targets: Targets, memory: &mut Memory) -> Extent {
    Extent { targets: memory.moved(targets, Move::Anywhere), size: 1 }
}

fn part(targets: Targets, memory: &mut Memory, belongs: impl Fn(ObjectKey) -> bool) -> Targets {
    let members = memory.members(targets).iter().copied();
    let members: Vec<_> =
        members.filter(|&id| belongs(memory.key(memory.region(id).object))).collect();
    memory.set_of_sorted(&members)
}

fn is_real(key: ObjectKey) -> bool {
    !matches!(key, ObjectKey::Foreign | ObjectKey::Wild)
}

fn is_void(pointee: Option<Type>) -> bool {
    pointee.is_none_or(|ty| *ty == TypeKind::Void)
}

/// `otherwise` is for a size that is not known.
fn sized(size: Option<u32>, otherwise: Span) -> (Span, u32) {
    size.filter(|&size| size != UNBOUNDED).map_or((otherwise, 1), |size| (Span::Exact, size))
}

fn typed_targets(argument: &Argument, operands: &mut impl Operands) -> Targets {
    let targets = operands.targets(argument.value);
    operands.at_type(argument.value, targets, argument.pointee.unwrap_or(Type::new(TypeKind::Void)))
}

/// Those of inline assembly with a `memory` clobber.
pub fn assembly_accesses(
    body: &Body,
    inputs: &[Argument],
    operands: &mut impl Operands,
) -> Vec<Access> {
    let write = |input: &Argument| {
        let (targets, size) = (typed_targets(input, operands), body.field_size(input));
        let access = Access::through(input, targets, sized(size, Span::Rows), operands.memory());
        Access { kind: AccessKind::Write, is_assumed: true, ..access }
    };
    inputs.iter().filter(|input| input.ty.is_pointer()).map(write).collect()
}

impl OutsideCall<'_> {
    /// They come before the call's action. A wait on a condition makes them without its mutex.
    pub fn accesses(&self, operands: &mut impl Operands) -> Vec<Access> {
        let mut all = Vec::new();
        match self.model {
            Some(model) => self.modelled(model, operands, &mut all),
            None => {
                let declared = (self.call.declared, self.resolved.is_own_code);
                self.call
                    .arguments
                    .iter()
                    .for_each(|it| self.assumed(it, declared, operands, &mut all))
            }
        }
        all.retain(|access| access.extent.targets != Targets::NONE && access.extent.size != 0);
        all
    }

    /// What a thread whose routine has no body may do through its argument.
    pub fn unseen_routine(
        &self,
        argument: &Argument,
        operands: &mut impl Operands,
        all: &mut Vec<Access>,
    ) {
        self.assumed(argument, (Declared::default(), true), operands, all);
    }

    /// What code that cannot be seen may do through one argument. A library does not know the
    /// program's types, as the program's own code does.
    fn assumed(
        &self,
        argument: &Argument,
        (declared, is_own_code): (Declared, bool),
        operands: &mut impl Operands,
        all: &mut Vec<Access>,
    ) {
        if declared.is_const || !(argument.ty.is_pointer() || argument.ty.is_aggregate()) {
            return;
        }
        let assumed = |access: Access, writes: bool| {
            let kind =
                if writes && !declared.is_pure { AccessKind::Write } else { AccessKind::Read };
            Access { kind, is_assumed: true, ..access }
        };
        let given = operands.targets(argument.value);
        let start = if argument.ty.is_aggregate() {
            Access::new(Extent { targets: given, size: size_of(argument.ty) }, AccessKind::Read)
        } else {
            let targets = match is_void(argument.pointee) {
                true => self.untyped(given, operands.memory()),
                false => typed_targets(argument, operands),
            };
            let span = if is_own_code { Span::Object } else { Span::Rows };
            let size = sized(self.summary.body.field_size(argument), span);
            let direct = Access::through(argument, targets, size, operands.memory());
            let locks_itself = Unseen::of(argument).is_some()
                || pointee_name(argument).is_some_and(is_self_locking);
            all.push(assumed(direct, !argument.is_read_only && !locks_itself));
            if locks_itself || !(is_own_code || may_be_followed(argument)) {
                return;
            }
            direct
        };
        let behind = match is_own_code {
            true => start.behind(operands),
            false => Access::new(self.seen_by_library(start.extent, operands.memory()), start.kind),
        };
        all.push(assumed(behind, true));
    }

    /// A `void *` from outside is a handle of outside code's own memory, unless a library's client
    /// gave it, whose business it then is.
    fn untyped(&self, given: Targets, memory: &mut Memory) -> Targets {
        let real = part(given, memory, is_real);
        if self.program.main.is_none() || !memory.objects_of(given).contains(Memory::FOREIGN.0) {
            return real;
        }
        let ty = Type::new(TypeKind::Void);
        let describe = || Object { ty: Some(ty), is_shared: true, ..Object::default() };
        let handles = memory.add_object(ObjectKey::Outside(ty), describe);
        let handles = memory.start_of(handles);
        memory.union(real, handles)
    }

    /// The buffers that a library's record points to, and what its further records do.
    fn seen_by_library(&self, mut records: Extent, memory: &mut Memory) -> Extent {
        let mut seen = Targets::NONE;
        loop {
            let loaded = self.points_to.loaded(memory, records);
            let loaded = part(loaded, memory, is_real);
            let buffers = memory.moved(loaded, Move::AlongRows);
            let grown = memory.union(seen, buffers);
            if std::mem::replace(&mut seen, grown) == grown {
                return Extent { targets: seen, size: 1 };
            }
            let members = memory.members(seen).iter().copied();
            let is_known = |&id: &_| {
                let ty = memory.object(memory.region(id).object).ty;
                ty.is_none_or(|ty| self.is_library_type(ty))
            };
            let members: Vec<_> = members.filter(is_known).collect();
            records = Extent { targets: memory.set_of_sorted(&members), size: 1 };
        }
    }

    fn is_library_type(&self, ty: Type) -> bool {
        match ty.kind() {
            TypeKind::Array { element, .. } => self.is_library_type(*element),
            TypeKind::Record(record) => {
                record.name.is_some_and(|name| self.facts.library_records.contains(&name))
            }
            _ => true,
        }
    }

    fn modelled(&self, model: &Model, operands: &mut impl Operands, all: &mut Vec<Access>) {
        let case = model.cases.iter().find(|case| {
            let given = self.range(case.argument, operands).constant();
            given.is_some_and(|given| case.values.contains(&given))
        });
        let (effects, hidden) =
            case.map_or((&model.effects, &model.hidden), |case| (&case.effects, &case.hidden));
        for effect in effects {
            let count = if effect.and_later { usize::MAX } else { 1 };
            let arguments = self.call.arguments.iter().enumerate().skip(effect.argument.into());
            for (index, argument) in arguments.take(count).filter(|it| it.1.ty.is_pointer()) {
                let size = self.size(model, effect, index, operands);
                all.extend(size.map(|size| self.effect(model, effect, argument, size, operands)));
            }
        }
        for &(channel, kind) in &model.kept_effects {
            let targets = operands.memory().moved(self.points_to.kept(channel), Move::AlongArray);
            let is_atomic = kind == EffectKind::Synchronised;
            let kind = if kind == EffectKind::Read { AccessKind::Read } else { AccessKind::Write };
            all.push(Access { is_atomic, ..Access::new(Extent { targets, size: 1 }, kind) });
        }
        hidden.iter().for_each(|state| hidden_accesses(model, state, operands, all));
        all.extend(model.variables.iter().filter_map(|it| self.variable(it, operands.memory())));
    }

    /// `None` if the format says that this argument is not followed.
    fn size(
        &self,
        model: &Model,
        effect: &Effect,
        index: usize,
        operands: &mut impl Operands,
    ) -> Option<(Span, u32)> {
        let pointee = self.call.arguments[index].pointee;
        let one = sized(pointee.map(size_of), Span::Array);
        let mut constant = |index| u32::try_from(self.range(index, operands).constant()?).ok();
        Some(match effect.extent {
            Size::Pointee => one,
            Size::Bytes(size) => sized(constant(size), Span::Rows),
            Size::Elements { size, count } => {
                let factors = constant(size).zip(constant(count));
                sized(factors.and_then(|it| it.0.checked_mul(it.1)), Span::Rows)
            }
            Size::Object => (Span::Object, 1),
            Size::Indirect | Size::Field { .. } => (Span::Array, 1),
            Size::Array => {
                let format = model.format.filter(|&it| effect.and_later && index > it.into());
                let Some(format) = format else { return Some((Span::Array, 1)) };
                let prints = model.flows.contains(&Flow::Print);
                let strings =
                    if prints { format::printed_strings } else { format::scanned_strings };
                let is_string = match self.argument(format).and_then(|format| format.text) {
                    Some(text) => strings(&text).contains(&(index - usize::from(format) - 1)),
                    None => pointee.is_none_or(|ty| {
                        matches!(*ty, TypeKind::Void | TypeKind::Int { size: 1 | 4, .. })
                            || ty.is_aggregate()
                    }),
                };
                match (is_string, prints) {
                    (true, _) => (Span::Array, 1),
                    (false, true) => return None,
                    (false, false) => one,
                }
            }
        })
    }

    fn effect(
        &self,
        model: &Model,
        effect: &Effect,
        argument: &Argument,
        size: (Span, u32),
        operands: &mut impl Operands,
    ) -> Access {
        let targets = typed_targets(argument, operands);
        let mut access = Access::through(argument, targets, size, operands.memory());
        if effect.extent == Size::Indirect {
            access = access.behind(operands);
        }
        if let Size::Field { name, is_array } = effect.extent {
            let ((offset, size), memory) =
                (field_extent(argument.pointee, name), operands.memory());
            let field = Extent { targets: memory.moved(targets, Move::By(offset)), size };
            let stored = self.points_to.loaded(memory, field);
            let step = if is_array { Move::AlongRows } else { Move::By(0) };
            let extent = Extent { targets: memory.moved(stored, step), size: 1 };
            access = Access::new(extent, AccessKind::Read);
        }
        let is_locked =
            effect.argument == 0 && model.synchronised_by.is_some_and(|it| self.facts.calls(it));
        match effect.kind {
            EffectKind::Read => {}
            EffectKind::Synchronised => {
                access.own_lock =
                    model.holds_own_lock.then(|| sync_object(operands.memory(), targets))
            }
            EffectKind::Write if is_locked => {}
            EffectKind::Write => {
                access.kind = AccessKind::Write;
                access.clears =
                    model.filler.is_some_and(|it| self.range(it, operands).constant() == Some(0));
            }
            EffectKind::Free => {
                access.kind = AccessKind::Free;
                access.extent.targets = part(access.extent.targets, operands.memory(), |key| {
                    !matches!(
                        key,
                        ObjectKey::Global(_) | ObjectKey::Static { .. } | ObjectKey::Local { .. }
                    )
                });
            }
        }
        access
    }

    fn variable(&self, variable: &Variable, memory: &mut Memory) -> Option<Access> {
        let symbol = Symbol { name: Name::from(variable.name), is_static: false };
        let global = self.program.global(0, symbol)?;
        let object = memory.find_object(ObjectKey::Global(global))?;
        let size = sized(memory.object(object).size, Span::Object).1;
        let extent = Extent { targets: memory.start_of(object), size };
        let kind = if variable.writes { AccessKind::Write } else { AccessKind::Read };
        Some(Access { is_atomic: variable.is_locked, ..Access::new(extent, kind) })
    }
}

fn hidden_accesses(
    model: &Model,
    state: &HiddenState,
    operands: &mut impl Operands,
    all: &mut Vec<Access>,
) {
    let memory = operands.memory();
    let object = memory.add_object(ObjectKey::Hidden(state.name), Object::hidden);
    let targets = memory.start_of(object);
    let kind = if state.writes { AccessKind::Write } else { AccessKind::Read };
    let own_lock = (model.holds_own_lock && !state.writes).then(|| sync_object(memory, targets));
    let access = Access::new(Extent { targets, size: 1 }, kind);
    all.push(Access { own_lock, ..access });
    if model.returns == Returns::Attached {
        all.push(Access { kind: AccessKind::Read, ..access.behind(operands) });
    }
}

fn is_self_locking(record: &str) -> bool {
    ["pthread_cond_t", "cnd_t", "struct _IO_FILE"].contains(&record)
}

/// Whether a library may take what an argument points to for pointers. An unnamed one may be any
/// of its records.
fn may_be_followed(argument: &Argument) -> bool {
    argument.expected.or(argument.pointee).is_some_and(|ty| ty.is_pointer() || ty.is_aggregate())
}
