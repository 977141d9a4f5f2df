//! Arithmetic on constants, and the initial values of static storage.

use std::collections::BTreeMap;

use racelens_ir::{BinaryOp, Constant, Initial, Op, Operand, Type, TypeKind};

use super::initialiser::Entry;
use super::{Lowerer, Need};
use crate::tree::Node;
use crate::types::Ty;

pub fn integer(operand: Operand) -> Option<i128> {
    match operand {
        Operand::Int(value) => Some(value.into()),
        Operand::LargeInt(value) => Some(value.into()),
        _ => None,
    }
}

/// `None` for a value that needs more than 64 bits.
pub fn operand(value: i128) -> Option<Operand> {
    i64::try_from(value).map(Operand::Int).or(u64::try_from(value).map(Operand::LargeInt)).ok()
}

/// The value in a type of `size` bytes, if `i128` can hold it.
pub fn wrap(value: i128, size: u8, signed: bool) -> Option<i128> {
    let spare = 128 - u32::from(size) * 8;
    match signed {
        true => Some(value << spare >> spare),
        false => i128::try_from((value as u128) << spare >> spare).ok(),
    }
}

/// `None` where the result is undefined.
pub fn fold(op: BinaryOp, left: i128, right: i128, size: u8) -> Option<i128> {
    let count = u32::try_from(right).ok().filter(|&count| count < u32::from(size) * 8);
    Some(match op {
        BinaryOp::Add => left + right,
        BinaryOp::Sub => left - right,
        BinaryOp::Mul => left.wrapping_mul(right),
        BinaryOp::Div => left.checked_div(right)?,
        BinaryOp::Rem => left.checked_rem(right)?,
        BinaryOp::Shl => left << count?,
        BinaryOp::Shr => left >> count?,
        BinaryOp::And => left & right,
        BinaryOp::Or => left | right,
        BinaryOp::Xor => left ^ right,
        comparison => compare(comparison, left, right)?.into(),
    })
}

pub fn compare<T: PartialOrd>(op: BinaryOp, left: T, right: T) -> Option<bool> {
    Some(match op {
        BinaryOp::Eq => left == right,
        BinaryOp::Ne => left != right,
        BinaryOp::Lt => left < right,
        BinaryOp::Le => left <= right,
        BinaryOp::Gt => left > right,
        BinaryOp::Ge => left >= right,
        _ => return None,
    })
}

/// A constant address.
#[derive(Clone, Copy)]
pub struct Address {
    pub base: Operand,
    pub offset: i64,
    array: Option<(u64, Type)>,
}

/// The bytes of a static object, by offset. A later value replaces those that it overlaps.
#[derive(Default)]
struct Image(BTreeMap<u64, Initial>);

impl Image {
    fn clear(&mut self, offset: u64, size: u64) {
        while let Some((&at, last)) = self.0.range(..offset.saturating_add(size)).next_back()
            && at.saturating_add(last.size) > offset
        {
            let last = *last;
            self.0.remove(&at);
            // What is left of a string stays.
            if last.value == Constant::Opaque && at < offset || last.size > size {
                self.0.insert(at, Initial { value: Constant::Opaque, ..last });
                return;
            }
        }
    }

    fn set(&mut self, initial: Initial) {
        let before = self.0.range(..=initial.offset).next_back();
        let is_covered = before.is_some_and(|(at, it)| at.saturating_add(it.size) > initial.offset);
        let is_address = !matches!(initial.value, Constant::Int(_) | Constant::Opaque);
        if initial.value != Constant::Int(0) && (is_address || !is_covered) {
            self.0.insert(initial.offset, initial);
        }
    }
}

impl Lowerer<'_, '_> {
    pub(super) fn required_constant(&mut self, node: Node) -> Option<i128> {
        let value = self.uncounted(|this| this.unevaluated(Need::Constant, |it| it.value(node)));
        if value.constant().is_none() {
            self.mismatch(&[value], node.tokens(), "this must be an integer constant");
        }
        value.constant()
    }

    /// The completed type, and the value.
    pub(super) fn static_initialiser(&mut self, ty: Ty, node: Node) -> (Ty, Vec<Initial>) {
        self.aside(Need::Initial, |this| {
            let (ty, entries) = this.entries(ty, node);
            let mut image = Image::default();
            for entry in &entries {
                this.paint(&mut image, ty, entry);
            }
            (ty, image.0.into_values().collect())
        })
    }

    fn paint(&mut self, image: &mut Image, whole: Ty, entry: &Entry) {
        let (mut ty, mut offset, mut run) = (whole, 0u64, None);
        for &index in &entry.path {
            let Some(part) = self.part(ty, index) else { return };
            (ty, offset, run) = (part.ty, offset.saturating_add(part.offset), part.bits);
        }
        let value = entry.value;
        if let Some(bits) = run {
            if value.constant() != Some(0) {
                let size = bits.run.size().unwrap_or(1);
                image.set(Initial { offset, size, value: Constant::Opaque });
            }
            return;
        }
        let Some(size) = self.file.size(ty).or_else(|| self.file.size(value.ty)) else { return };
        image.clear(offset, size);
        if let Some(parts) = self.copied(value.operand, size) {
            for part in parts {
                image.set(Initial { offset: offset.saturating_add(part.offset), ..part });
            }
        } else if let Some(value) = self.constant_value(value.operand) {
            image.set(Initial { offset, size, value });
        } else {
            if !self.file.types.is_arithmetic(ty) {
                self.mismatch(&[value], entry.at, "this initialiser is not a constant");
            }
            image.set(Initial { offset, size, value: Constant::Opaque });
        }
    }

    fn constant_value(&self, operand: Operand) -> Option<Constant> {
        let Address { base, offset, array } = self.address(operand)?;
        Some(match base {
            Operand::Int(value) => Constant::Int(value.wrapping_add(offset)),
            Operand::LargeInt(value) => Constant::Int((value as i64).wrapping_add(offset)),
            Operand::Global(symbol) => Constant::Global { symbol, offset, array },
            Operand::Static(index) => Constant::Static { index, offset, array },
            Operand::Function(symbol) => Constant::Function(symbol),
            Operand::Literal => Constant::Literal,
            Operand::Opaque => Constant::Opaque,
            Operand::Node(_) | Operand::Local(_) => return None,
        })
    }

    /// Follows instructions back to the object that an address lies in.
    pub(super) fn address(&self, mut base: Operand) -> Option<Address> {
        let (mut offset, mut array, mut is_element) = (0i64, None, true);
        while let Operand::Node(node) = base {
            let (inner, step) = match self.code.nodes[node.0 as usize] {
                Op::Member { base, record, field } => {
                    is_element = false;
                    (base, record.as_record()?.fields[field as usize].offset as i64)
                }
                Op::Decay { base, array: ty } => {
                    if std::mem::take(&mut is_element) {
                        array = Some((offset, ty));
                    }
                    (base, 0)
                }
                Op::Step { base, index, scale } => {
                    (base, (integer(index)? as i64).wrapping_mul(scale))
                }
                Op::Convert { value, to, .. } if *to != TypeKind::Bool => (value, 0),
                Op::Binary { op: BinaryOp::Add, left, right, .. } => match integer(left) {
                    Some(step) => (right, step as i64),
                    None => (left, integer(right)? as i64),
                },
                Op::Binary { op: BinaryOp::Sub, left, right, .. } => {
                    (left, (integer(right)? as i64).wrapping_neg())
                }
                _ => return None,
            };
            (base, offset) = (inner, offset.wrapping_add(step));
        }
        let array = array.map(|(within, ty)| (offset.wrapping_sub(within) as u64, ty));
        Some(Address { base, offset, array })
    }

    /// The value of a compound literal or of a `const` variable, which GCC takes as constant.
    fn copied(&mut self, mut operand: Operand, size: u64) -> Option<Vec<Initial>> {
        let source = loop {
            let Operand::Node(node) = operand else { return None };
            match self.code.nodes[node.0 as usize] {
                Op::Convert { value, from, to, .. } if from == to => operand = value,
                Op::Load { address, .. } => break self.address(address)?,
                _ => return None,
            }
        };
        let start = u64::try_from(source.offset).ok()?;
        let end = start.checked_add(size)?;
        let within = |initial: &[Initial]| {
            let parts = initial.iter().filter_map(|part| {
                let (from, to) =
                    (part.offset.max(start), part.offset.checked_add(part.size)?.min(end));
                let size = to.checked_sub(from).filter(|&size| size > 0)?;
                let value = if size == part.size { part.value } else { Constant::Opaque };
                Some(Initial { offset: from - start, size, value })
            });
            parts.collect()
        };
        let symbol = match source.base {
            Operand::Static(index) => {
                return Some(within(&self.notes.statics[index as usize].initial));
            }
            Operand::Global(symbol) => symbol,
            _ => return None,
        };
        if symbol.name.starts_with('.') {
            let literal = self.notes.statics.iter().rfind(|it| it.name == symbol.name)?;
            return Some(within(&literal.initial));
        }
        let among = |declared: &[super::Declared]| {
            let mut same = declared.iter().filter(|it| it.linking.symbol == symbol);
            same.find_map(|it| it.initial.as_deref()).map(within)
        };
        let items = self.file.declaring(symbol.name);
        among(&self.declared)
            .or_else(|| items.iter().find_map(|&it| among(&self.file.evaluated(it)?.declared)))
    }
}
