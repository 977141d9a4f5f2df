//! Calls, and the two forms that the tree shows as calls: `_Generic` and `offsetof`.

use racelens_ir::{Argument, Call, Exit, Name, Op, Operand, POINTER_SIZE, Symbol};

use super::{Lowerer, Need, Term};
use crate::file_scope::{Entity, Promises};
use crate::layout::Member;
use crate::normalise::Note;
use crate::places::Tokens;
use crate::tree::{Kind, Node};
use crate::types::{Qualifiers, Shape, Ty};
use crate::word::Key;

/// `syscall` gives a meaning to this many unnamed arguments, and no other function to more.
const FORWARDED_ARGUMENTS: usize = 6;

impl Lowerer<'_, '_> {
    pub(super) fn callee_name(&self, call: Node) -> Option<Name> {
        let callee = call.child(0).unparenthesised();
        let is_name = callee.kind() == Kind::Primary && self.key(callee.head().first) == Key::Name;
        is_name.then(|| self.name(callee))
    }

    pub(super) fn call(&mut self, node: Node) -> Term {
        let (callee, list, at) = (node.child(0), node.child(1), node.tokens());
        if callee.kind() == Kind::Primary {
            match (self.key(callee.head().first), callee.note()) {
                (Key::Generic, _) => return self.generic_selection(list),
                (Key::Offsetof, _) => return self.offset_of(list),
                (_, Some(Note::Asm(asm))) => return self.asm(asm, list, at),
                _ => {}
            }
        }
        self.census.calls += 1;
        let (mut is_noreturn, mut function) = (false, None);
        if let Some(name) = self.callee_name(node) {
            let entity = self.lookup(name);
            if name == "assert" && list.children().count() == 1 && self.lacks_body(name, entity) {
                return self.bare_assertion(list.child(0), at);
            }
            if name.starts_with("__")
                && self.lacks_body(name, entity)
                && let Some(result) = self.builtin(name, list, at)
            {
                return result;
            }
            match entity {
                Some(Entity::Function { promises, .. }) => {
                    is_noreturn = promises.declared.is_noreturn
                }
                Some(_) => {}
                None => {
                    let ty;
                    (ty, is_noreturn) = self.implicit_declaration(name);
                    function = Some(self.designator(Symbol { name, is_static: false }, ty));
                }
            }
        }
        let function = function.unwrap_or_else(|| self.expression(callee));
        let pointer = self.rvalue(function, callee.tokens());
        let values = self.argument_values(list);
        if matches!(pointer.operand, Operand::Function(it) if it.name == "pthread_exit" || it.name == "thrd_exit")
        {
            self.may_unwind();
        }
        let result = self.call_with(pointer, &values, at);
        if is_noreturn {
            self.code.leave(Exit::Unreachable);
        }
        result
    }

    fn argument_values(&mut self, list: Node) -> Vec<(Term, Tokens)> {
        let mut values = Vec::new();
        let mut arguments = list.children().peekable();
        while let Some(argument) = arguments.next() {
            let (inner, at) = (argument.unparenthesised(), argument.tokens());
            let is_pack = inner.kind() == Kind::Call
                && arguments.peek().is_none()
                && self.callee_name(inner).is_some_and(|name| name == "__builtin_va_arg_pack");
            if is_pack {
                self.census.calls += 1;
                self.forward_unnamed(&mut values, at);
            } else {
                values.push((self.value(argument), at));
            }
        }
        values
    }

    /// Adds what `__builtin_va_arg_pack()` stands for. Each value may be any unnamed argument of
    /// this function, and there is one for each position that the callee may tell apart.
    fn forward_unnamed(&mut self, values: &mut Vec<(Term, Tokens)>, at: Tokens) {
        let formats = values.iter().filter_map(|&(value, at)| self.argument_text(value, at));
        let converted = formats.map(|format| format.matches(['%', '*']).count()).max();
        let record = self.file.va_list_record();
        let list = self.temporary(record).operand;
        self.emit(Op::VaStart { list }, at);
        let ty = self.file.lower(Ty::VOID_POINTER);
        for _ in 0..converted.unwrap_or(0).max(FORWARDED_ARGUMENTS) {
            let value = self.emit(Op::VaArg { list, ty }, at);
            values.push((Term::value(value, Ty::VOID_POINTER), at));
        }
    }

    fn lacks_body(&self, name: Name, entity: Option<Entity>) -> bool {
        let has_body = |&item: &u32| self.file.items.items[item as usize].function.is_some();
        matches!(entity, None | Some(Entity::Function { .. }))
            && !self.file.declaring(name).iter().any(has_body)
    }

    pub(super) fn call_with(
        &mut self,
        pointer: Term,
        values: &[(Term, Tokens)],
        at: Tokens,
    ) -> Term {
        let types = &self.file.types;
        let shape = types.pointee(pointer.ty).map(|ty| types.shape(ty));
        let Some(Shape::Function { returns, parameters, is_variadic }) = shape else {
            return self.mismatch(&[pointer], at, "this is not a function");
        };
        let parameters = parameters.map(|list| types.parameters(list));
        let Promises { declared, read_only } = self.promises_of(pointer.operand);
        let mut arguments = Vec::with_capacity(values.len());
        for (index, &(value, at)) in values.iter().enumerate() {
            let parameter = parameters.as_deref().and_then(|all| all.get(index));
            let expected = parameter.and_then(|&ty| self.expected_pointee(ty));
            let is_union = |&ty: &Ty| self.file.layout(ty).is_some_and(|layout| layout.is_union);
            let transparent = parameter.copied().filter(|ty| !value.ty.is(*ty)).filter(is_union);
            let types = &self.file.types;
            let value = match parameter {
                _ if let Some(union) = transparent => self.as_member(value, union, at),
                Some(&ty) => {
                    let value = self.convert(value, ty, at);
                    self.unwrapped(value, at)
                }
                None if parameters.is_none() && types.is_record(value.ty) => {
                    self.unwrapped(value, at)
                }
                None if value.ty.is(Ty::FLOAT) => self.convert(value, Ty::DOUBLE, at),
                None => self.promote(value, at),
            };
            arguments.push(Argument {
                expected: expected.map(|ty| self.file.lower(ty)),
                is_read_only: expected.is_some_and(|ty| ty.qualifiers.has(Qualifiers::CONST))
                    || index < 64 && read_only >> index & 1 == 1,
                text: self.argument_text(value, at),
                ..self.argument(value)
            });
        }
        let call = Call {
            callee: pointer.operand,
            arguments,
            returns: self.file.lower(returns),
            pointee: self.file.lower_pointee(returns),
            declared,
        };
        let result = self.emit(Op::Call(Box::new(call)), at);
        if let Some(format) =
            parameters.filter(|_| is_variadic).and_then(|all| all.len().checked_sub(1))
        {
            self.write_counts(values.get(format..).unwrap_or_default());
        }
        Term::value(result, returns)
    }

    fn promises_of(&mut self, callee: Operand) -> Promises {
        let Operand::Function(called) = callee else { return Promises::default() };
        if let Some(plain) = called.name.strip_prefix("__builtin_") {
            let mut promises = match self.file.lookup(plain.into()) {
                Some(Entity::Function { promises, .. }) => promises,
                _ => Promises::default(),
            };
            promises.declared.in_system_header = true;
            return promises;
        }
        match self.lookup(called.name) {
            Some(Entity::Function { symbol, promises, .. }) if symbol == called => promises,
            found => {
                let mut promises = Promises::default();
                promises.declared.is_implicit = found.is_none();
                promises
            }
        }
    }

    /// The member that stands for a union of pointers and words when that is passed. So callers and
    /// the function agree, whether or not they see the union as transparent.
    pub(super) fn passed_member(&mut self, ty: Ty) -> Option<u32> {
        let layout = self.file.layout(ty).filter(|layout| layout.is_union)?;
        let types = &self.file.types;
        let is_pointer = |member: &Member| types.pointee(member.ty).is_some();
        let is_word = |member: &Member| {
            member.bits.is_none()
                && types.as_int(member.ty).is_some_and(|int| u64::from(int.0) == POINTER_SIZE)
        };
        layout.members.iter().all(|member| is_pointer(member) || is_word(member)).then_some(())?;
        layout.members.iter().position(is_pointer).map(|index| index as u32)
    }

    /// What a parameter points to. A union that is passed as a pointer is `const` if all its
    /// pointers are.
    fn expected_pointee(&mut self, parameter: Ty) -> Option<Ty> {
        let Some(index) = self.passed_member(parameter) else {
            return self.file.types.pointee(parameter);
        };
        let (layout, types) = (self.file.layout(parameter)?, &self.file.types);
        let mut all = layout.members.iter().map(|member| types.pointee(member.ty));
        let is_const = all.all(|it| it.is_some_and(|it| it.qualifiers.has(Qualifiers::CONST)));
        let first = types.pointee(layout.members[index as usize].ty)?;
        Some(if is_const { first } else { first.unqualified() })
    }

    /// Passes a value for a transparent union, in the form in which the function reads that.
    fn as_member(&mut self, value: Term, union: Ty, at: Tokens) -> Term {
        let is_pointer = self.file.types.pointee(value.ty).is_some();
        match self.passed_member(union) {
            Some(_) if is_pointer => value,
            Some(_) => self.convert(value, Ty::VOID_POINTER, at),
            None => {
                let (layout, types) = (self.file.layout(union), &self.file.types);
                let members = || layout.iter().flat_map(|layout| &layout.members);
                let fits = |it: &Member| types.compatible(it.ty.unqualified(), value.ty);
                let is_alike = |it: &Member| is_pointer && types.pointee(it.ty).is_some();
                let index = members().position(fits).or_else(|| members().position(is_alike));
                match index.or(members().next().map(|_| 0)) {
                    Some(index) => self.union_of(union, index as u32, value, at),
                    None => self.convert(value, union, at),
                }
            }
        }
    }

    fn unwrapped(&mut self, value: Term, at: Tokens) -> Term {
        let Some(index) = self.passed_member(value.ty) else { return value };
        let place = self.in_memory(value, at);
        let member = self.field(place, index, at);
        self.rvalue(member, at)
    }

    pub(super) fn argument(&mut self, value: Term) -> Argument {
        let pointee = value.origin.or(self.file.types.pointee(value.ty));
        let pointee = pointee.map(|ty| self.file.lower(ty));
        Argument {
            value: value.operand,
            ty: self.file.lower(value.ty),
            pointee,
            expected: None,
            is_read_only: false,
            text: None,
        }
    }

    fn generic_selection(&mut self, list: Node) -> Term {
        let control = self.unevaluated(Need::Code, |this| this.value(list.child(0)));
        let (mut chosen, mut default) = (None, None);
        let mut rest = list.children().skip(1);
        while let (Some(key), Some(result)) = (rest.next(), rest.next()) {
            match key.as_type_operand().map(|name| self.type_name(name)) {
                Some(ty) if self.file.types.compatible(ty, control.ty) => {
                    chosen = chosen.or(Some(result));
                }
                Some(_) => {}
                None => default = Some(result),
            }
        }
        match chosen.or(default).filter(|_| !control.is_unknown()) {
            Some(result) => self.expression(result),
            None => {
                self.mismatch(&[control], list.tokens(), "`_Generic` has no case for this type")
            }
        }
    }

    fn offset_of(&mut self, list: Node) -> Term {
        let Some(name) = list.child(0).as_type_operand() else { return self.unreadable(list) };
        let at = list.tokens();
        let mut place = Term::place(Operand::Int(0), self.type_name(name));
        let steps = std::iter::successors(Some(list.child(1)), |step| step.children().next());
        let mut is_constant = true;
        for step in steps.collect::<Vec<_>>().into_iter().rev() {
            place = if step.kind() == Kind::Subscript {
                let (first, index) = (self.rvalue(place, at), self.value(step.child(1)));
                is_constant &= index.constant().is_some();
                let index = if is_constant { index } else { Term::int(0) };
                let element = self.step(first, index, false, at);
                self.dereference(element, at)
            } else {
                self.member(place, step.tokens().last, at)
            };
        }
        match place.operand {
            Operand::Int(offset) if is_constant => self.number(offset.into(), Ty::SIZE),
            _ => Term::value(Operand::Opaque, Ty::SIZE),
        }
    }
}
