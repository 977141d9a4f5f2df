//! C types in full, with the qualifiers and pointees that the IR leaves out.

use std::rc::Rc;

use racelens_ir::{Name, POINTER_SIZE, Type};
use racelens_syntax::Language;
use rustc_hash::FxHashMap;

use crate::items::ItemId;
use crate::layout::Layout;
use crate::limits;
use crate::word::Key;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Qualifiers(u8);

impl Qualifiers {
    pub const NONE: Self = Self(0);
    pub const CONST: Self = Self(1);
    pub const VOLATILE: Self = Self(2);
    pub const ATOMIC: Self = Self(4);

    pub fn of(key: Key) -> Self {
        match key {
            Key::Const => Self::CONST,
            Key::Volatile => Self::VOLATILE,
            Key::Atomic => Self::ATOMIC,
            _ => Self::NONE,
        }
    }

    pub fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// A qualified type. The qualifiers of an array stand for those of its elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ty {
    id: u32,
    pub qualifiers: Qualifiers,
    /// The logarithm of the alignment that a typedef asks for.
    pub alignment: Option<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Rank {
    Bool,
    /// Plain `char`, a type apart from the other two.
    Char,
    Byte,
    Short,
    Int,
    Long,
    LongLong,
    Int128,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Length {
    Fixed(u64),
    Variable,
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RecordId(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ParameterList(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shape {
    /// The type of whatever could not be understood.
    Unknown,
    Void,
    Int {
        rank: Rank,
        signed: bool,
    },
    /// `variant` tells types of one size apart, such as `double` and `_Float64`.
    Float {
        size: u8,
        variant: u8,
    },
    Complex(Ty),
    Vector {
        element: Ty,
        size: u32,
    },
    Pointer(Ty),
    Array {
        element: Ty,
        length: Length,
    },
    Record(RecordId),
    /// `parameters` is `None` without a prototype.
    Function {
        returns: Ty,
        parameters: Option<ParameterList>,
        is_variadic: bool,
    },
}

const fn predefined(id: u32) -> Ty {
    Ty { id, qualifiers: Qualifiers::NONE, alignment: None }
}

impl Ty {
    pub const UNKNOWN: Ty = predefined(0);
    pub const VOID: Ty = predefined(1);
    pub const BOOL: Ty = predefined(2);
    pub const INT: Ty = predefined(3);
    pub const UNSIGNED: Ty = predefined(4);
    pub const LONG: Ty = predefined(5);
    pub const SIZE: Ty = predefined(6);
    pub const CHAR: Ty = predefined(7);
    pub const FLOAT: Ty = predefined(8);
    pub const DOUBLE: Ty = predefined(9);
    pub const VOID_POINTER: Ty = predefined(10);

    pub fn unqualified(self) -> Ty {
        predefined(self.id)
    }

    pub fn qualified(self, qualifiers: Qualifiers) -> Ty {
        Ty { qualifiers: self.qualifiers.with(qualifiers), ..self }
    }

    /// Equal but for qualifiers.
    pub fn is(self, other: Ty) -> bool {
        self.id == other.id
    }

    pub fn is_atomic(self) -> bool {
        self.qualifiers.has(Qualifiers::ATOMIC)
    }
}

pub struct Record {
    pub name: Option<Name>,
    pub is_union: bool,
    /// The item that gives its body, if it has a tag with file scope.
    pub item: Option<ItemId>,
    pub layout: Option<Rc<Layout>>,
}

pub struct Types {
    pub language: Language,
    /// Each shape, with its form in the IR once that can no longer change.
    shapes: Vec<(Shape, Option<Type>)>,
    ids: FxHashMap<Shape, u32>,
    records: Vec<Record>,
    parameter_lists: Vec<Rc<[Ty]>>,
}

impl Types {
    pub fn new(language: Language) -> Self {
        let (shapes, ids, records, parameter_lists) = Default::default();
        let mut types = Self { language, shapes, ids, records, parameter_lists };
        for shape in [
            Shape::Unknown,
            Shape::Void,
            Shape::Int { rank: Rank::Bool, signed: false },
            Shape::Int { rank: Rank::Int, signed: true },
            Shape::Int { rank: Rank::Int, signed: false },
            Shape::Int { rank: Rank::Long, signed: true },
            Shape::Int { rank: Rank::Long, signed: false },
            Shape::Int { rank: Rank::Char, signed: !language.unsigned_char },
            Shape::Float { size: 4, variant: 0 },
            Shape::Float { size: 8, variant: 0 },
            Shape::Pointer(Ty::VOID),
        ] {
            types.intern(shape);
        }
        types
    }

    pub fn intern(&mut self, shape: Shape) -> Ty {
        predefined(*self.ids.entry(shape).or_insert_with(|| {
            self.shapes.push((shape, None));
            self.shapes.len() as u32 - 1
        }))
    }

    /// A new enumeration, which is compatible with its integer type and with no other enumeration.
    pub fn enumeration(&mut self, underlying: Ty) -> Ty {
        if underlying.is(Ty::BOOL) || self.as_int(underlying).is_none() {
            return underlying;
        }
        self.shapes.push(self.shapes[underlying.id as usize]);
        predefined(self.shapes.len() as u32 - 1)
    }

    pub fn shape(&self, ty: Ty) -> Shape {
        self.shapes[ty.id as usize].0
    }

    pub fn lowered(&mut self, ty: Ty) -> &mut Option<Type> {
        &mut self.shapes[ty.id as usize].1
    }

    pub fn int(&mut self, rank: Rank, signed: bool) -> Ty {
        self.intern(Shape::Int { rank, signed })
    }

    pub fn int_of_size(&mut self, size: u64, signed: bool) -> Ty {
        let ranks = [Rank::Byte, Rank::Short, Rank::Int, Rank::Long, Rank::LongLong];
        let rank = ranks.into_iter().find(|&rank| u64::from(self.rank_size(rank)) >= size);
        self.int(rank.unwrap_or(Rank::Int128), signed)
    }

    pub fn long_double(&mut self) -> Ty {
        self.intern(Shape::Float { size: self.language.long_double_size, variant: 1 })
    }

    pub fn pointer(&mut self, to: Ty) -> Ty {
        self.intern(Shape::Pointer(to))
    }

    pub fn array(&mut self, element: Ty, length: Length) -> Ty {
        let qualifiers = element.qualifiers;
        let element = Ty { qualifiers: Qualifiers::NONE, ..element };
        self.intern(Shape::Array { element, length }).qualified(qualifiers)
    }

    pub fn function(&mut self, returns: Ty, parameters: Option<&[Ty]>, is_variadic: bool) -> Ty {
        let parameters = parameters.map(|parameters| {
            self.parameter_lists.push(parameters.into());
            ParameterList(self.parameter_lists.len() as u32 - 1)
        });
        self.intern(Shape::Function { returns: returns.unqualified(), parameters, is_variadic })
    }

    pub fn parameters(&self, list: ParameterList) -> Rc<[Ty]> {
        self.parameter_lists[list.0 as usize].clone()
    }

    pub fn new_record(&mut self, record: Record) -> Ty {
        self.records.push(record);
        self.intern(Shape::Record(RecordId(self.records.len() as u32 - 1)))
    }

    pub fn record(&mut self, ty: Ty) -> Option<&mut Record> {
        match self.shape(ty) {
            Shape::Record(id) => Some(&mut self.records[id.0 as usize]),
            _ => None,
        }
    }

    pub fn pointee(&self, ty: Ty) -> Option<Ty> {
        match self.shape(ty) {
            Shape::Pointer(to) => Some(to),
            _ => None,
        }
    }

    pub fn as_array(&self, ty: Ty) -> Option<(Ty, Length)> {
        match self.shape(ty) {
            Shape::Array { element, length } => Some((element.qualified(ty.qualifiers), length)),
            _ => None,
        }
    }

    /// The size in bytes and the signedness of an integer type.
    pub fn as_int(&self, ty: Ty) -> Option<(u8, bool)> {
        match self.shape(ty) {
            Shape::Int { rank, signed } => Some((self.rank_size(rank), signed)),
            _ => None,
        }
    }

    pub fn rank_size(&self, rank: Rank) -> u8 {
        match rank {
            Rank::Bool | Rank::Char | Rank::Byte => 1,
            Rank::Short => 2,
            Rank::Int => 4,
            Rank::Long => self.language.long_size,
            Rank::LongLong => 8,
            Rank::Int128 => 16,
        }
    }

    pub fn is_function(&self, ty: Ty) -> bool {
        matches!(self.shape(ty), Shape::Function { .. })
    }

    pub fn is_record(&self, ty: Ty) -> bool {
        matches!(self.shape(ty), Shape::Record(_))
    }

    pub fn is_aggregate(&self, ty: Ty) -> bool {
        matches!(self.shape(ty), Shape::Record(_) | Shape::Array { .. })
    }

    pub fn is_arithmetic(&self, ty: Ty) -> bool {
        matches!(
            self.shape(ty),
            Shape::Int { .. } | Shape::Float { .. } | Shape::Complex(_) | Shape::Vector { .. }
        )
    }

    /// The type of a parameter that is declared with this one.
    pub fn adjusted(&mut self, ty: Ty) -> Ty {
        match self.as_array(ty) {
            Some((element, _)) => self.pointer(element),
            None if self.is_function(ty) => self.pointer(ty),
            None => ty,
        }
    }

    pub fn promoted(&self, ty: Ty) -> Ty {
        match self.shape(ty) {
            Shape::Int { rank, .. } if rank < Rank::Int => Ty::INT,
            _ => ty.unqualified(),
        }
    }

    /// The result of the usual arithmetic conversions.
    pub fn common(&mut self, left: Ty, right: Ty) -> Ty {
        let (left, right) = (self.promoted(left), self.promoted(right));
        if left == right {
            return left;
        }
        match (self.shape(left), self.shape(right)) {
            (Shape::Vector { .. }, _) => left,
            (_, Shape::Vector { .. }) => right,
            (Shape::Complex(a), Shape::Complex(b)) => self.common_complex(a, b),
            (Shape::Complex(part), _) => self.common_complex(part, right),
            (_, Shape::Complex(part)) => self.common_complex(left, part),
            (Shape::Float { size: a, .. }, Shape::Float { size: b, .. }) if a < b => right,
            (Shape::Float { .. }, _) => left,
            (_, Shape::Float { .. }) => right,
            (
                Shape::Int { rank: a, signed: a_signed },
                Shape::Int { rank: b, signed: b_signed },
            ) => {
                let signed = match self.rank_size(a).cmp(&self.rank_size(b)) {
                    std::cmp::Ordering::Less => b_signed,
                    std::cmp::Ordering::Equal => a_signed && b_signed,
                    std::cmp::Ordering::Greater => a_signed,
                };
                self.int(a.max(b), signed)
            }
            _ => Ty::UNKNOWN,
        }
    }

    fn common_complex(&mut self, left: Ty, right: Ty) -> Ty {
        let part = self.common(left, right);
        self.intern(Shape::Complex(part))
    }

    pub fn compatible(&self, left: Ty, right: Ty) -> bool {
        if left.qualifiers != right.qualifiers {
            return false;
        }
        left.is(right)
            || limits::with_stack(|| match (self.shape(left), self.shape(right)) {
                (a @ Shape::Int { .. }, b) => a == b && [left.id, right.id].contains(&self.ids[&a]),
                (Shape::Pointer(a), Shape::Pointer(b)) => self.compatible(a, b),
                (
                    Shape::Array { element: a, length: m },
                    Shape::Array { element: b, length: n },
                ) => {
                    !matches!((m, n), (Length::Fixed(m), Length::Fixed(n)) if m != n)
                        && self.compatible(a, b)
                }
                (
                    Shape::Function { returns: a, parameters: p, is_variadic: v },
                    Shape::Function { returns: b, parameters: q, is_variadic: w },
                ) => {
                    self.compatible(a, b)
                        && p.zip(q).is_none_or(|(p, q)| v == w && self.compatible_lists(p, q))
                }
                _ => false,
            })
    }

    fn compatible_lists(&self, left: ParameterList, right: ParameterList) -> bool {
        let (left, right) = (self.parameters(left), self.parameters(right));
        left.len() == right.len() && left.iter().zip(&*right).all(|(&a, &b)| self.compatible(a, b))
    }

    /// The type of a name that is declared again.
    pub fn composite(&self, earlier: Ty, later: Ty) -> Ty {
        match (self.shape(earlier), self.shape(later)) {
            (Shape::Array { .. }, Shape::Array { length: Length::Unknown, .. })
            | (Shape::Function { .. }, Shape::Function { parameters: None, .. }) => earlier,
            _ => later,
        }
    }

    /// The size of a type that holds no record and no array. GNU C gives `void` the size 1.
    pub fn scalar_size(&self, ty: Ty) -> u64 {
        match self.shape(ty) {
            Shape::Int { rank, .. } => self.rank_size(rank).into(),
            Shape::Float { size, .. } => size.into(),
            Shape::Complex(part) => 2 * self.scalar_size(part),
            Shape::Vector { size, .. } => size.into(),
            Shape::Pointer(_) | Shape::Unknown => POINTER_SIZE,
            _ => 1,
        }
    }
}

/// A type name that the compiler predefines.
#[derive(Clone, Copy)]
pub enum Builtin {
    VaList,
    Scalar(Shape),
}

pub fn builtin_typedefs(name: Name) -> Option<Builtin> {
    let float = |size, variant| Shape::Float { size, variant };
    Some(Builtin::Scalar(match name.strip_prefix('_')? {
        "_builtin_va_list" | "_builtin_sysv_va_list" | "_builtin_ms_va_list" => {
            return Some(Builtin::VaList);
        }
        "_int128_t" => Shape::Int { rank: Rank::Int128, signed: true },
        "_uint128_t" => Shape::Int { rank: Rank::Int128, signed: false },
        "Float16" | "_fp16" => float(2, 2),
        "_bf16" => float(2, 3),
        "Float32" => float(4, 2),
        "Float64" => float(8, 2),
        "Float128" | "_float128" => float(16, 2),
        "Float32x" => float(8, 3),
        "Float64x" => float(16, 3),
        "_float80" | "_ibm128" => float(16, 1),
        "Decimal32" => float(4, 4),
        "Decimal64" => float(8, 4),
        "Decimal128" => float(16, 4),
        _ => return None,
    }))
}
