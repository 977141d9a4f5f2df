//! Reads the pointer constraints off a function in SSA form.

mod numbers;
mod uses;

use racelens_ir::{
    Argument, BinaryOp, Constant, Exit, Function, NodeId, Op, Operand, POINTER_SIZE, Type, TypeKind,
};
use racelens_platform::{Flow, Returns};
use rustc_hash::FxHashMap;

use super::constraints::{
    CallArgument, CallSite, Called, Constraints, NO_NUMBER, Origin, Path, Pointer, Rule, Step,
    Variable, Wiring, static_ordinal,
};
use crate::bitset::BitSet;
use crate::collections::with_stack;
use crate::memory::{Move, Slot, carries_pointers, size_of};
use crate::summary::{Body, Node};

impl Constraints {
    pub fn of(function: &Function, body: &Body) -> (Self, Wiring) {
        let per_node = || vec![NO_NUMBER; body.nodes.len()];
        let mut extractor = Extractor {
            function,
            body,
            out: Self {
                parameters: vec![None; function.parameters as usize],
                pointees: function.pointees.clone(),
                ..Self::default()
            },
            wiring: Wiring {
                variable_of: per_node(),
                call_of: per_node(),
                local_numbers: vec![NO_NUMBER; function.locals.len()],
                ..Wiring::default()
            },
            origins: FxHashMap::default(),
            static_numbers: FxHashMap::default(),
            carriers: BitSet::default(),
            lasting: BitSet::default(),
        };
        extractor.find_carriers();
        extractor.find_lasting();
        extractor.run();
        for (global, index) in function.statics.iter().zip(0..) {
            // The linker finds these although the function never names them.
            if global.section.is_some() {
                extractor.static_number(index);
            }
        }
        let Extractor { mut out, mut wiring, .. } = extractor;
        let has_value =
            |block: &racelens_ir::Block| matches!(block.exit, Exit::Return { value: Some(_), .. });
        out.returns_value = function.blocks.iter().any(has_value);
        let unnumbered = wiring.local_numbers.iter_mut().filter(|number| **number == NO_NUMBER);
        unnumbered.zip(out.locals.len() as u32..).for_each(|(number, next)| *number = next);
        (out, wiring)
    }
}

struct Extractor<'a> {
    function: &'a Function,
    body: &'a Body,
    out: Constraints,
    wiring: Wiring,
    origins: FxHashMap<Origin, Variable>,
    static_numbers: FxHashMap<u32, u32>,
    /// Numbers that may have been pointers.
    carriers: BitSet,
    /// Numbers that are stored, passed on or made pointers, or that go into one that is.
    lasting: BitSet,
}

fn is_word(ty: Type) -> bool {
    matches!(ty.kind(), TypeKind::Int { size, .. } if u64::from(*size) >= POINTER_SIZE)
}

fn plain(variable: Variable) -> Pointer {
    Pointer { variable, path: Path::new() }
}

impl Extractor<'_> {
    fn new_variable(&mut self) -> Variable {
        self.out.variables += 1;
        self.out.variables - 1
    }

    fn variable(&mut self, node: NodeId) -> Variable {
        if self.wiring.variable_of[node.0 as usize] == NO_NUMBER {
            self.wiring.variable_of[node.0 as usize] = self.new_variable();
        }
        self.wiring.variable_of[node.0 as usize]
    }

    fn origin(&mut self, of: Origin) -> Pointer {
        if let Some(&known) = self.origins.get(&of) {
            return plain(known);
        }
        let to = self.new_variable();
        self.origins.insert(of, to);
        self.out.rules.push(Rule::Address { to, of });
        plain(to)
    }

    fn static_number(&mut self, index: u32) -> u32 {
        if let Some(&known) = self.static_numbers.get(&index) {
            return known;
        }
        let number = self.out.statics.len() as u32;
        self.static_numbers.insert(index, number);
        let mut global = self.function.statics[index as usize].clone();
        global
            .initial
            .retain(|initial| !matches!(initial.value, Constant::Int(_) | Constant::Opaque));
        self.out.statics.push((global.clone(), static_ordinal(&self.function.statics, index).1));
        for initial in &mut global.initial {
            if let Constant::Static { index, .. } = &mut initial.value {
                *index = with_stack(|| self.static_number(*index));
            }
        }
        self.out.statics[number as usize].0 = global;
        number
    }

    /// The pointer that an operand is or carries.
    fn pointer(&mut self, mut operand: Operand) -> Option<Pointer> {
        let mut path = Path::new();
        let mut pointer = loop {
            break match operand {
                Operand::Node(node) => {
                    if let Some((base, by)) = self.body.derivation(node) {
                        if by != Move::By(0) {
                            path.push(Step::Move(by));
                        }
                        path.extend(self.view_at(operand).map(Step::View));
                        operand = base;
                        continue;
                    }
                    if !self.carriers.contains(node.0)
                        && !self.body.result_type(node).is_some_and(carries_pointers)
                    {
                        return None;
                    }
                    plain(self.variable(node))
                }
                Operand::Local(local) => {
                    let number = &mut self.wiring.local_numbers[local.0 as usize];
                    if *number == NO_NUMBER {
                        *number = self.out.locals.len() as u32;
                        self.out.locals.push(self.function.locals[local.0 as usize].clone());
                    }
                    let number = *number;
                    self.origin(Origin::Local(number))
                }
                Operand::Static(index) => {
                    let number = self.static_number(index);
                    self.origin(Origin::Static(number))
                }
                Operand::Global(symbol) => self.origin(Origin::Global(symbol)),
                Operand::Function(symbol) => self.origin(Origin::Function(symbol)),
                Operand::Literal => self.origin(Origin::Inert),
                Operand::Int(_) | Operand::LargeInt(_) | Operand::Opaque => return None,
            };
        };
        path.reverse();
        path.dedup_by(|next, first| next == first && matches!(first, Step::View(_)));
        pointer.path = path;
        Some(pointer)
    }

    fn copy(&mut self, to: Variable, from: Operand, then: Option<Move>) {
        if let Some(mut from) = self.pointer(from) {
            from.path.extend(then.map(Step::Move));
            self.out.rules.push(Rule::Copy { to, from });
        }
    }

    fn copy_origin(&mut self, to: Variable, of: Origin) {
        let from = self.origin(of);
        self.out.rules.push(Rule::Copy { to, from });
    }

    /// The pointer that an operand hands on. One that it carries as a number is exposed instead.
    fn handed_on(&mut self, operand: Operand) -> Option<Pointer> {
        let pointer = self.pointer(operand)?;
        if self.is_carrier(operand) {
            self.out.rules.push(Rule::Expose(pointer));
            return None;
        }
        Some(pointer)
    }

    fn run(&mut self) {
        let body = self.body;
        for block in &body.blocks {
            for &node in block.phis.iter().chain(&block.nodes) {
                let is_pointer = self.carriers.contains(node.0)
                    || self.body.result_type(node).is_some_and(carries_pointers);
                let to =
                    (is_pointer && body.derivation(node).is_none()).then(|| self.variable(node));
                match (body.node(node), to) {
                    (Node::Phi { inputs, ty }, Some(to)) => {
                        for &(_, input) in inputs {
                            // The solver adds the undefined case where the pointer is used.
                            if matches!(input, Operand::Node(input) if matches!(body.node(input), Node::Undefined(_)))
                            {
                                continue;
                            }
                            if !ty.is_pointer()
                                && !self.is_carrier(input)
                                && !matches!(input, Operand::Int(_))
                            {
                                self.copy_origin(to, Origin::Numbers);
                            }
                            self.copy(to, input, None);
                        }
                    }
                    (Node::Undefined(_), Some(to)) => self.copy_origin(to, Origin::Wild),
                    (Node::Op(op), _) => {
                        self.instruction(node, op, to, block.in_loop);
                        self.disguise(node, op, to);
                    }
                    _ => {}
                }
            }
            if let Exit::Return { value: Some(value), .. } = block.exit
                && let Some(from) = self.handed_on(value)
            {
                let to = self.out.result.unwrap_or_else(|| self.new_variable());
                self.out.result = Some(to);
                self.out.rules.push(Rule::Copy { to, from });
            }
        }
        self.note_uses();
        self.note_results();
        self.note_made_pointers();
    }

    fn instruction(&mut self, node: NodeId, op: &Op, to: Option<Variable>, in_loop: bool) {
        match (op, to) {
            (Op::Parameter { index, ty }, Some(_)) => {
                self.out.by_value.extend(ty.is_aggregate().then_some(*index));
                self.out
                    .parameters
                    .get_mut(*index as usize)
                    .into_iter()
                    .for_each(|parameter| *parameter = to);
            }
            (&Op::Load { address, ty, .. }, Some(to)) if ty.is_aggregate() => {
                self.copy(to, address, None)
            }
            (&Op::Load { address, ty, pointee, .. }, Some(to)) => {
                self.load(to, address, ty, pointee)
            }
            (&Op::Store { address, value, ty, pointee, .. }, _) => {
                self.store(address, value, ty, pointee)
            }
            (&Op::Update { address, value, ty, update, .. }, _) => {
                if let Some(to) = to {
                    self.load(to, address, ty, None);
                }
                self.store(address, value, ty, None);
                let slot = self.slot(address, ty, None);
                if let (racelens_ir::Update::Apply(_), Some(variable), Some(address)) =
                    (update, to, self.pointer(address).filter(|_| to.is_some()))
                {
                    let value = Pointer {
                        variable,
                        path: [Step::Move(Move::Anywhere)].into_iter().collect(),
                    };
                    self.out.rules.push(Rule::Store { address, value, slot, field: None });
                }
            }
            (&Op::Convert { value, from, to: target, pointee }, Some(result)) => {
                let to = self.viewing(result, pointee);
                if target.is_pointer()
                    && !self.is_carrier(value)
                    && !matches!(value, Operand::Int(_) | Operand::LargeInt(_))
                    && !from.is_aggregate()
                    && !self.is_narrow(value)
                {
                    self.copy_origin(to, Origin::Numbers);
                    // A number that is only passed along as a `void *` is no address.
                    if pointee.is_some_and(|pointee| *pointee != TypeKind::Void)
                        || matches!(self.body.op(value), Some(Op::Call(_)))
                    {
                        self.copy_origin(to, Origin::ForeignNumbers);
                    }
                }
                self.copy(to, value, None);
            }
            (&Op::Binary { op, left, right, .. }, Some(to)) => match (op, right) {
                (BinaryOp::Sub, Operand::Int(bytes)) if !self.is_in_loop(node) => {
                    self.copy(to, left, Some(Move::By(bytes.saturating_neg())))
                }
                _ => {
                    self.copy(to, left, Some(Move::Anywhere));
                    self.copy(to, right, Some(Move::Anywhere));
                    let is_plain_number =
                        |operand| matches!(operand, Operand::Node(_)) && !self.is_carrier(operand);
                    if op == BinaryOp::Xor && (is_plain_number(left) || is_plain_number(right)) {
                        self.copy_origin(to, Origin::Numbers);
                    }
                }
            },
            (Op::Call(call), _) => self.call(node, call, to, in_loop),
            (&Op::VaStart { list }, _) => {
                self.out.is_variadic = true;
                let value = self.origin(Origin::Unnamed);
                if let Some(address) = self.pointer(list) {
                    self.out.rules.push(Rule::Store {
                        address,
                        value,
                        slot: 24.into(),
                        field: None,
                    });
                }
            }
            (&Op::VaArg { list, .. }, Some(to)) => {
                if let Some(address) = self.pointer(list) {
                    let unnamed = self.new_variable();
                    self.out.rules.push(Rule::Load { to: unnamed, address, slot: 24.into() });
                    self.out.rules.push(Rule::Load { to, address: plain(unnamed), slot: 1.into() });
                }
            }
            (Op::AsmOutput { inputs, ty }, Some(to)) => {
                inputs.iter().for_each(|&input| self.copy(to, input, Some(Move::Anywhere)));
                if ty.is_pointer() {
                    self.copy_origin(to, Origin::Foreign);
                }
            }
            (Op::AsmMemory { inputs }, _) => {
                // Only assembly that is given two pointers can store one through the other.
                let pointers: Vec<_> =
                    inputs.iter().filter_map(|input| self.pointer(input.value)).collect();
                if pointers.len() > 1 {
                    self.out.rules.extend(pointers.into_iter().map(Rule::Keep));
                }
            }
            _ => {}
        }
    }

    fn is_in_loop(&self, node: NodeId) -> bool {
        self.body.blocks[self.body.block_of[node.0 as usize] as usize].in_loop
    }

    /// An element of an array that is a field counts as that field.
    fn slot(&self, mut address: Operand, ty: Type, pointee: Option<Type>) -> Slot {
        let field = loop {
            address = match self.body.op(address) {
                Some(&Op::Decay { base, .. }) => base,
                Some(&Op::Step { base, .. })
                    if matches!(self.body.op(base), Some(Op::Decay { .. })) =>
                {
                    base
                }
                Some(&Op::Member { record, field, .. }) => {
                    let declared = record.as_record().and_then(|it| it.fields.get(field as usize));
                    break declared.map(|field| (record, field.offset));
                }
                _ => break None,
            }
        };
        Slot::new(size_of(ty), field, pointee)
    }

    fn load(&mut self, to: Variable, address: Operand, ty: Type, pointee: Option<Type>) {
        let slot = self.slot(address, ty, pointee);
        if let Some(address) = self.pointer(address) {
            self.out.rules.push(Rule::Load { to, address, slot });
        }
        if is_word(ty) {
            self.copy_origin(to, Origin::Numbers);
        }
    }

    fn store(&mut self, address: Operand, value: Operand, ty: Type, pointee: Option<Type>) {
        let slot = self.slot(address, ty, pointee);
        let stored = if carries_pointers(ty) {
            self.pointer(value)
        } else if ty.is_aggregate() {
            None
        } else {
            self.handed_on(value);
            self.stored_number(address, value, ty)
        };
        let field = self.body.field_at(address);
        if let Some(value) = stored
            && let Some(address) = self.pointer(address)
        {
            let rule = if ty.is_aggregate() {
                Rule::CopyAggregate { to: address, from: value, ty }
            } else {
                Rule::Store { address, value, slot, field }
            };
            self.out.rules.push(rule);
        }
    }

    /// What a stored number may be when it is read back as a pointer.
    fn stored_number(&mut self, address: Operand, value: Operand, ty: Type) -> Option<Pointer> {
        if is_word(ty) && self.is_punned(address) && matches!(value, Operand::Node(_)) {
            return Some(self.origin(Origin::Numbers));
        }
        // A loop that copies bytes or words through pointers moves any pointers among them.
        let (source, size) =
            (self.body.raw_source(value, ty).filter(|_| self.body.is_raw(address))?, size_of(ty));
        let (to, from) = (self.pointer(address)?, self.pointer(source)?);
        self.out.rules.push(Rule::CopyBytes { to, from, size });
        None
    }

    fn call(
        &mut self,
        node: NodeId,
        call: &racelens_ir::Call,
        result: Option<Variable>,
        in_loop: bool,
    ) {
        let callee = match self.body.uncast(call.callee) {
            Operand::Function(symbol) => Called::Directly(symbol),
            other => Called::Through(self.pointer(other)),
        };
        let model = if let Called::Directly(symbol) = callee {
            racelens_platform::lookup(&symbol.name)
        } else {
            None
        };
        let needs_sizes = model.is_some_and(|model| {
            matches!(model.returns, Returns::Fresh { .. })
                || model.flows.iter().any(|flow| matches!(flow, Flow::Copy { .. }))
        });
        let has_cases = model.is_some_and(|it| it.cases.iter().any(|case| case.pointers.is_some()));
        let needs_text = model.is_some_and(|model| {
            matches!(model.returns, Returns::Symbol(_)) || model.flows.contains(&Flow::Scan)
        });
        let mut describe = |argument: &Argument| CallArgument {
            pointer: self
                .handed_on(argument.value)
                .map(|it| self.used_as(it, argument.value, argument.pointee)),
            pointee: argument.pointee,
            expected: argument.expected,
            is_read_only: argument.is_read_only,
            by_value: Some(argument.ty).filter(|ty| ty.is_aggregate()),
            text: argument.text.filter(|_| needs_text),
            field_size: self.body.field_size(argument),
            selector: match argument.value {
                Operand::Int(constant) if has_cases => Some(constant),
                _ => None,
            },
            constant: match argument.value {
                Operand::Int(constant) if needs_sizes => u32::try_from(constant).ok(),
                _ => None,
            },
        };
        let arguments = call.arguments.iter().map(&mut describe).collect();
        self.wiring.call_of[node.0 as usize] = self.out.calls.len() as u32;
        self.wiring.calls.push(node);
        self.out.calls.push(CallSite {
            callee,
            arguments,
            result,
            declared: call.declared,
            returns: call.pointee,
            result_pointee: None,
            is_returned: false,
            makes_pointer: false,
            returns_word: is_word(call.returns),
            in_loop,
        });
    }
}
