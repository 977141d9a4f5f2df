//! The control-flow graph of one function.
//!
//! Every variable lives in memory and is reached through [`Op::Load`] and [`Op::Store`]; the
//! analysis promotes those whose address goes nowhere else. The result of an instruction is used
//! only where that instruction dominates, so `?:`, `&&` and `||` pass their value through an
//! unnamed local.

use crate::{Global, Name, Symbol, Type};

/// An instruction and its result: an index into [`Function::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct BlockId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LocalId(pub u32);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Function {
    pub name: Name,
    /// The number of named parameters.
    pub parameters: u32,
    /// What each named parameter points to, if it is a pointer.
    pub pointees: Vec<Option<Type>>,
    pub locals: Vec<Local>,
    /// The function's `static` variables, which [`Operand::Static`] indexes.
    pub statics: Vec<Global>,
    pub nodes: Vec<Op>,
    /// Block 0 is the entry.
    pub blocks: Vec<Block>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Local {
    /// `None` for temporaries and compound literals.
    pub name: Option<Name>,
    pub ty: Type,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    pub nodes: Vec<NodeId>,
    pub exit: Exit,
}

/// How control leaves a block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Exit {
    Goto(BlockId),
    /// Goes to `then` when the scalar `condition` is not zero.
    Branch {
        condition: Operand,
        then: BlockId,
        otherwise: BlockId,
    },
    Switch {
        value: Operand,
        cases: Vec<Case>,
        default: BlockId,
    },
    /// Goes to any one of the blocks: `goto *p` and `asm goto`.
    Any(Vec<BlockId>),
    /// `node` is an [`Op::Statement`] at the `return` or at the closing brace.
    Return {
        value: Option<Operand>,
        node: NodeId,
    },
    /// Follows a call of a `noreturn` function.
    Unreachable,
}

/// `case low ... high`, converted to the promoted type of the tested value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Case {
    pub low: i128,
    pub high: i128,
    pub target: BlockId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    Node(NodeId),
    /// An integer or a null pointer. Stored to an aggregate, 0 clears all of it.
    Int(i64),
    /// An unsigned 64-bit constant above `i64::MAX`.
    LargeInt(u64),
    /// The address of a local.
    Local(LocalId),
    /// The address of one of [`Function::statics`].
    Static(u32),
    /// The address of a variable with file scope.
    Global(Symbol),
    /// The address of a function.
    Function(Symbol),
    /// The address of a string literal, of `__func__` or of a label.
    Literal,
    /// A number that is not followed: a floating constant, `__LINE__`, the size of a VLA.
    Opaque,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Op {
    /// Marks the start of a statement or of a declaration, so that hover finds its digest.
    Statement,
    /// The value of a parameter. The entry block stores it to the parameter's local.
    Parameter {
        index: u32,
        ty: Type,
    },
    /// Reads a scalar or a whole aggregate. `order` makes the access atomic, and `pointee` is set
    /// when `ty` is a pointer.
    Load {
        address: Operand,
        ty: Type,
        pointee: Option<Type>,
        order: Option<Order>,
    },
    Store {
        address: Operand,
        value: Operand,
        ty: Type,
        pointee: Option<Type>,
        order: Option<Order>,
    },
    /// An atomic read-modify-write. Its result is the old value.
    Update {
        address: Operand,
        update: Update,
        value: Operand,
        ty: Type,
        order: Order,
    },
    Fence(Order),
    /// The address of field number `field` of the record at `base`.
    Member {
        base: Operand,
        record: Type,
        field: u32,
    },
    /// The address of the first element of the array at `base`.
    Decay {
        base: Operand,
        array: Type,
    },
    /// Pointer arithmetic: `base + index * scale` bytes. `scale` is negative for `p - i`, and 0
    /// where the size of the element is known only at run time.
    Step {
        base: Operand,
        index: Operand,
        scale: i64,
    },
    /// `ty` is the type of the result. `-x` is `0 - x`, `~x` is `x ^ -1` and `!x` is `x == 0`.
    /// The operands have been through the usual conversions.
    Binary {
        op: BinaryOp,
        left: Operand,
        right: Operand,
        ty: Type,
    },
    /// Every conversion, written or implicit, that changes the type or the pointee. `pointee` is
    /// set when `to` is a pointer.
    Convert {
        value: Operand,
        from: Type,
        to: Type,
        pointee: Option<Type>,
    },
    Call(Box<Call>),
    /// `va_start`: makes the `va_list` at `list` refer to this call's unnamed arguments.
    VaStart {
        list: Operand,
    },
    /// The next unnamed argument of the `va_list` at `list`. `va_copy` is a load and a store.
    VaArg {
        list: Operand,
        ty: Type,
    },
    /// An output of inline `asm`, which may be any number or be derived from any input.
    AsmOutput {
        inputs: Vec<Operand>,
        ty: Type,
    },
    /// Inline `asm` with a `memory` clobber may read and write what these inputs point to.
    AsmMemory {
        inputs: Vec<Argument>,
    },
    /// Reached when the condition of an `assert` was true. `failed` is on the other branch, and
    /// this node has the position of the whole `assert`.
    AssertPassed {
        failed: NodeId,
    },
    AssertFailed,
    /// Stands for code that could not be lowered. Reaching it makes the verdict incomplete.
    Skipped {
        reason: Name,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    /// [`Operand::Function`] for a direct call.
    pub callee: Operand,
    pub arguments: Vec<Argument>,
    pub returns: Type,
    /// What the result points to in the callee's type, if it is a pointer.
    pub pointee: Option<Type>,
    /// All false for a call through a pointer.
    pub declared: Declared,
}

/// What the declaration of a called function says about it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Declared {
    /// A system or third-party header declares it, so it cannot know the program's own types.
    pub in_system_header: bool,
    /// It calls nothing of the program, and does not jump.
    pub is_leaf: bool,
    /// It writes no memory: `pure` or `const`.
    pub is_pure: bool,
    /// It reads none either: `const`.
    pub is_const: bool,
    /// Its result is a new object: `malloc`.
    pub is_allocator: bool,
    pub is_noreturn: bool,
    /// There is no declaration.
    pub is_implicit: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Argument {
    pub value: Operand,
    pub ty: Type,
    /// For a pointer, what it pointed to before any conversion to `void *`.
    pub pointee: Option<Type>,
    /// What the parameter points to in the callee's type. `None` for an unnamed argument.
    pub expected: Option<Type>,
    /// The parameter points to `const`, or an `access` attribute says that it is only read.
    pub is_read_only: bool,
    /// The text of a string literal that is an identifier. Of one with a `%` in it, the
    /// conversions without the words between them.
    pub text: Option<Name>,
}

/// A memory order. `consume` counts as acquire, and one that is not a constant as relaxed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Order {
    Relaxed,
    Acquire,
    Release,
    /// `acq_rel` and `seq_cst`.
    AcquireRelease,
}

impl Order {
    pub fn acquires(self) -> bool {
        matches!(self, Self::Acquire | Self::AcquireRelease)
    }

    pub fn releases(self) -> bool {
        matches!(self, Self::Release | Self::AcquireRelease)
    }
}

/// What an [`Op::Update`] writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Update {
    /// `value`.
    Exchange,
    /// `value`, if the old value equals `expected`.
    CompareExchange { expected: Operand },
    /// `old op value`.
    Apply(BinaryOp),
    /// Something else that derives from both, such as `nand`.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    Shl,
    Shr,
    And,
    Or,
    Xor,
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    /// The difference of two pointers, in elements.
    Distance,
}
