//! Matches the values of an initialiser with the parts of an object.

use racelens_ir::{Op, Operand};
use smallvec::SmallVec;

use super::{Lowerer, Term};
use crate::layout::Member;
use crate::limits;
use crate::places::Tokens;
use crate::tree::{Kind, Node};
use crate::types::{Length, Shape, Ty};

/// The number of an element or a member at each level.
type Path = SmallVec<[u64; 3]>;

#[derive(Clone)]
pub(super) struct Entry {
    pub path: Path,
    /// Converted to the type of the part, but for a string that fills an array.
    pub value: Term,
    pub at: Tokens,
}

/// The position inside one pair of braces.
struct Cursor {
    /// The aggregates that are open, outermost first, each with the number of its next part.
    levels: SmallVec<[(Ty, u64); 4]>,
    /// The level and the last index of each range in the current designation.
    ranges: Vec<(usize, u64)>,
}

#[derive(Default)]
struct Found {
    entries: Vec<Entry>,
    repeated: u64,
}

impl Lowerer<'_, '_> {
    /// Returns the type, which the initialiser may have completed.
    pub(super) fn initialise_local(&mut self, place: Term, node: Node, at: Tokens) -> Ty {
        let (ty, entries) = self.entries(place.ty, node);
        let (address, lowered) = (place.operand, self.file.lower(ty));
        if let Operand::Local(local) = address {
            self.code.locals[local.0 as usize].ty = lowered;
        }
        let is_cleared = entries.first().is_none_or(|entry| !entry.path.is_empty());
        if is_cleared {
            let value = Operand::Int(0);
            self.emit(Op::Store { address, value, ty: lowered, pointee: None, order: None }, at);
        }
        for Entry { path, value, .. } in entries {
            let mut part = Term::place(address, ty);
            for index in path {
                part = match self.file.types.as_array(part.ty) {
                    Some((element, _)) => {
                        let first = self.rvalue(part, at);
                        let index = Term::value(Operand::Int(index as i64), Ty::LONG);
                        Term::place(self.step(first, index, false, at).operand, element)
                    }
                    None => self.field(part, index as u32, at),
                };
            }
            // The initialisation of an atomic object is not atomic.
            self.store(Term { ty: part.ty.unqualified(), ..part }, value, None, at);
        }
        ty
    }

    /// Evaluates the values in order, and completes the type.
    pub(super) fn entries(&mut self, ty: Ty, node: Node) -> (Ty, Vec<Entry>) {
        let mut found = Found::default();
        // GNU C lets a compound literal stand for the braces of an array.
        let literal = node.unparenthesised();
        let is_array =
            literal.kind() == Kind::CompoundLiteral && self.file.types.as_array(ty).is_some();
        let (ty, node) = match is_array {
            true => {
                let written = self.type_name(literal.child(0));
                (self.file.types.composite(written, ty), literal.child(1))
            }
            false => (ty, node),
        };
        let length = if node.kind() == Kind::Braces {
            self.braces(ty, &Path::new(), node, &mut found)
        } else {
            let value = self.initial_value(node);
            self.whole(ty, Path::new(), value, node.tokens(), &mut found)
        };
        match self.file.types.as_array(ty) {
            Some((element, Length::Unknown)) => {
                (self.file.types.array(element, Length::Fixed(length)), found.entries)
            }
            _ => (ty, found.entries),
        }
    }

    /// A string stays an array.
    fn initial_value(&mut self, node: Node) -> Term {
        let term = self.expression(node);
        if self.is_string(term) { term } else { self.rvalue(term, node.tokens()) }
    }

    fn is_string(&self, term: Term) -> bool {
        term.is_place && term.operand == Operand::Literal && self.is_text(term.ty)
    }

    fn is_text(&self, ty: Ty) -> bool {
        let types = &self.file.types;
        types.as_array(ty).is_some_and(|(element, _)| types.as_int(element).is_some())
    }

    /// Gives a part its value. Returns the length of a string that fills an array.
    fn whole(&mut self, ty: Ty, path: Path, value: Term, at: Tokens, found: &mut Found) -> u64 {
        if self.is_string(value) && self.is_text(ty) {
            found.entries.push(Entry { path, value: Term::value(Operand::Opaque, value.ty), at });
            return match self.file.types.as_array(value.ty) {
                Some((_, Length::Fixed(length))) => length,
                _ => 0,
            };
        }
        let value = self.rvalue(value, at);
        let value = self.convert(value, ty, at);
        found.entries.push(Entry { path, value, at });
        0
    }

    /// An element or a member of an aggregate, if it has one with this number.
    pub(super) fn part(&mut self, ty: Ty, index: u64) -> Option<Member> {
        match self.file.types.as_array(ty) {
            Some((_, Length::Fixed(length))) if index >= length => None,
            Some((ty, _)) => {
                let offset = self.file.size(ty).unwrap_or(0).saturating_mul(index);
                Some(Member { ty, offset, bits: None })
            }
            None => self.file.layout(ty)?.members.get(index as usize).copied(),
        }
    }

    /// Returns the number of elements that the braces reach.
    fn braces(&mut self, ty: Ty, path: &Path, node: Node, found: &mut Found) -> u64 {
        if !self.file.types.is_aggregate(ty) {
            self.scalar_braces(ty, path, node, found);
            return 0;
        }
        let mut cursor = Cursor { levels: [(ty, 0)].into_iter().collect(), ranges: Vec::new() };
        let (mut length, mut may_override) = (0, false);
        for child in node.children() {
            let mut value = child;
            if child.kind() == Kind::Designated {
                value = child.children().last().unwrap_or(child);
                may_override = true;
                if self.designate(&mut cursor, child).is_none() {
                    self.discard(value);
                    continue;
                }
            }
            let start = found.entries.len();
            if let Some(filled) = self.next_value(&mut cursor, path, value, may_override, found) {
                return filled;
            }
            self.repeat(&mut cursor, path.len(), start, child, found);
            length = length.max(cursor.levels[0].1.saturating_add(1));
            self.advance(&mut cursor);
        }
        length
    }

    fn scalar_braces(&mut self, ty: Ty, path: &Path, node: Node, found: &mut Found) {
        let (at, mut children) = (node.tokens(), node.children());
        let is_scalar = match self.file.types.shape(ty) {
            Shape::Complex(_) => node.children().count() < 2,
            shape => !matches!(shape, Shape::Vector { .. } | Shape::Unknown),
        };
        match is_scalar.then(|| children.next()) {
            Some(Some(first)) if first.kind() == Kind::Braces => {
                limits::with_stack(|| self.scalar_braces(ty, path, first, found));
            }
            Some(Some(first)) => {
                let value = self.value(first);
                self.whole(ty, path.clone(), value, first.tokens(), found);
            }
            Some(None) => _ = self.whole(ty, path.clone(), Term::int(0), at, found),
            None => _ = self.whole(ty, path.clone(), Term::value(Operand::Opaque, ty), at, found),
        }
        children.for_each(|rest| self.discard(rest));
    }

    /// Evaluates values that have no place.
    fn discard(&mut self, node: Node) {
        limits::with_stack(|| match node.kind() {
            Kind::Braces => node.children().for_each(|child| self.discard(child)),
            Kind::Designated => self.discard(node.children().last().unwrap_or(node.child(0))),
            _ => _ = self.value(node),
        });
    }

    /// Places one value. Returns a length if it was a string that fills the whole array.
    fn next_value(
        &mut self,
        cursor: &mut Cursor,
        outer: &Path,
        node: Node,
        may_override: bool,
        found: &mut Found,
    ) -> Option<u64> {
        let at = node.tokens();
        let path = |cursor: &Cursor| {
            outer.iter().copied().chain(cursor.levels.iter().map(|level| level.1)).collect::<Path>()
        };
        if node.kind() == Kind::Braces {
            let Some(part) = self.current(cursor) else {
                self.discard(node);
                return None;
            };
            if may_override && self.file.types.is_aggregate(part) && !found.entries.is_empty() {
                let value = Term::value(Operand::Int(0), part);
                found.entries.push(Entry { path: path(cursor), value, at });
            }
            limits::with_stack(|| self.braces(part, &path(cursor), node, found));
            return None;
        }
        let value = self.initial_value(node);
        let is_string = self.is_string(value);
        if let [(ty, 0)] = cursor.levels[..]
            && is_string
            && self.is_text(ty)
        {
            return Some(self.whole(ty, outer.clone(), value, at, found));
        }
        loop {
            let part = self.current(cursor)?;
            let fits = part.is(value.ty) || is_string && self.is_text(part);
            if fits || !self.file.types.is_aggregate(part) {
                self.whole(part, path(cursor), value, at, found);
                return None;
            }
            cursor.levels.push((part, 0));
        }
    }

    fn current(&mut self, cursor: &Cursor) -> Option<Ty> {
        let &(ty, index) = cursor.levels.last()?;
        Some(self.part(ty, index)?.ty)
    }

    fn advance(&mut self, cursor: &mut Cursor) {
        while let Some((ty, index)) = cursor.levels.last_mut() {
            let is_union = self.file.layout(*ty).is_some_and(|layout| layout.is_union);
            *index = if is_union { u64::from(u32::MAX) } else { index.saturating_add(1) };
            if cursor.levels.len() == 1 || self.current(cursor).is_some() {
                return;
            }
            cursor.levels.pop();
        }
    }

    fn designate(&mut self, cursor: &mut Cursor, pair: Node) -> Option<()> {
        let (mut levels, mut ranges) = (SmallVec::new(), Vec::new());
        let mut ty = cursor.levels[0].0;
        for designator in pair.children() {
            let indices = match designator.kind() {
                Kind::FieldDesignator => self.member_path(ty, designator.child(0).head().first)?,
                Kind::IndexDesignator => {
                    let mut bounds = designator.children().map(|it| self.required_constant(it));
                    let low = bounds.next()??;
                    let high = bounds.next().unwrap_or(Some(low))?;
                    let is_inside = (0..=high).contains(&low)
                        && high < i64::MAX.into()
                        && self.file.types.as_array(ty).is_some()
                        && self.part(ty, high as u64).is_some();
                    if !is_inside {
                        let (array, at) = (Term::value(Operand::Opaque, ty), designator.tokens());
                        self.mismatch(&[array], at, "this index is outside the array");
                        return None;
                    }
                    ranges.extend((high > low).then_some((levels.len(), high as u64)));
                    [low as u64].into_iter().collect()
                }
                _ => break,
            };
            for index in indices {
                levels.push((ty, index));
                ty = self.part(ty, index)?.ty;
            }
        }
        (!levels.is_empty()).then(|| *cursor = Cursor { levels, ranges })
    }

    /// Copies the entries since `start` to the rest of each range.
    fn repeat(
        &mut self,
        cursor: &mut Cursor,
        depth: usize,
        start: usize,
        at: Node,
        found: &mut Found,
    ) {
        while let Some((level, high)) = cursor.ranges.pop() {
            let low = std::mem::replace(&mut cursor.levels[level].1, high);
            let end = found.entries.len();
            let is_zero = found.entries[start..].iter().all(|it| it.value.constant() == Some(0));
            if start == end || start == 0 && is_zero {
                continue;
            }
            let count = (high - low).saturating_mul((end - start) as u64);
            found.repeated = found.repeated.saturating_add(count);
            if found.repeated > limits::RANGE_ELEMENTS {
                self.fail_at(
                    at,
                    format!("ranges fill more than {} values", limits::RANGE_ELEMENTS),
                );
                continue;
            }
            for index in low + 1..=high {
                found.entries.extend_from_within(start..end);
                for entry in found.entries.iter_mut().rev().take(end - start) {
                    if let Some(step) = entry.path.get_mut(depth + level) {
                        *step = index;
                    }
                }
            }
        }
    }
}
