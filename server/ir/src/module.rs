//! What one translation unit defines, in the pieces that salsa tracks apart.

use std::sync::Arc;

use crate::{Function, Name, Type};

/// A name with file scope, as one translation unit sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Symbol {
    pub name: Name,
    /// Declared `static`, so it means this unit's own definition.
    pub is_static: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Linkage {
    /// Only declared here, with `extern`.
    Declared,
    /// A tentative, weak or `inline` definition, which yields to a strong one.
    Weak,
    Strong,
    Static,
}

/// A variable with static or thread storage. A compound literal outside a function is a
/// `Static` global whose name starts with a dot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Global {
    pub name: Name,
    pub linkage: Linkage,
    pub ty: Type,
    pub is_thread_local: bool,
    /// The object itself is `const`, so no defined program writes it.
    pub is_const: bool,
    pub in_system_header: bool,
    /// Its visibility keeps it inside the library that it is linked into.
    pub is_hidden: bool,
    /// The linker section that an attribute puts it in.
    pub section: Option<Name>,
    /// The parts of its initial value that are not zero, each one scalar or run of bytes.
    pub initial: Vec<Initial>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Initial {
    pub offset: u64,
    pub size: u64,
    pub value: Constant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Constant {
    Int(i64),
    /// The address of a variable with file scope, plus bytes. `array` is the innermost array
    /// that the pointer is an element of, with its own offset in the variable.
    Global {
        symbol: Symbol,
        offset: i64,
        array: Option<(u64, Type)>,
    },
    /// The same for one of the enclosing function's statics.
    Static {
        index: u32,
        offset: i64,
        array: Option<(u64, Type)>,
    },
    Function(Symbol),
    Literal,
    /// Bytes that are not followed: a string, a floating number, bit-fields.
    Opaque,
}

/// What linking needs to know of a function that has a body.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Signature {
    pub name: Name,
    pub linkage: Linkage,
    /// An inline body from a system header, which a library model overrides.
    pub in_system_header: bool,
    /// GNU C's `extern inline`: a copy for inlining of a function that is defined elsewhere.
    pub is_inline_copy: bool,
    /// Its visibility keeps it inside the library that it is linked into.
    pub is_hidden: bool,
    pub is_constructor: bool,
    pub is_destructor: bool,
    /// Constructors with a lower one run first, and those with none last.
    pub priority: Option<u16>,
}

/// `name` is another name of `target`, through an attribute, a pragma or `.symver`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Alias {
    pub name: Symbol,
    pub target: Symbol,
}

/// One function with a body. Its identity survives edits to the body.
#[salsa::tracked(debug)]
pub struct Definition<'db> {
    #[returns(copy)]
    pub signature: Signature,
    #[tracked]
    pub body: Arc<Function>,
}

/// One translation unit. It holds every function of the user's files, except unused `static`
/// ones from headers, and only those parts of system headers that they use.
#[salsa::tracked(debug)]
pub struct Module<'db> {
    /// The path of the main file. A file that is compiled in two ways gives two modules.
    #[returns(copy)]
    pub path: Name,
    #[tracked]
    pub functions: Vec<Definition<'db>>,
    /// Every variable with file scope that the unit defines or uses.
    #[tracked]
    pub globals: Arc<Vec<Global>>,
    #[tracked]
    pub aliases: Vec<Alias>,
}
