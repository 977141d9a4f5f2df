//! Intervals of integers that may also exclude zero.
//!
//! The ends of `i64` stand for "no bound", which also covers the upper half of `unsigned long`.

use racelens_ir::{BinaryOp, Type, TypeKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    pub low: i64,
    pub high: i64,
    /// Set only when zero lies strictly between the ends.
    skips_zero: bool,
}

const INFINITY: i128 = 1 << 100;

fn wide(end: i64) -> i128 {
    match end {
        i64::MAX => INFINITY,
        i64::MIN => -INFINITY,
        finite => finite.into(),
    }
}

fn narrow(end: i128) -> i64 {
    end.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

impl Range {
    pub const ALL: Self = Self::between(i64::MIN, i64::MAX);
    pub const NOT_ZERO: Self = Self { skips_zero: true, ..Self::ALL };
    pub const BOOLEAN: Self = Self::between(0, 1);

    pub const fn between(low: i64, high: i64) -> Self {
        Self { low, high, skips_zero: false }
    }

    pub const fn only(constant: i64) -> Self {
        Self::between(constant, constant)
    }

    pub fn saturating(low: i128, high: i128) -> Self {
        Self::between(narrow(low), narrow(high))
    }

    pub fn of_type(ty: Type) -> Self {
        match *ty.kind() {
            TypeKind::Bool => Self::BOOLEAN,
            TypeKind::Int { size, signed: false } => {
                Self::saturating(0, (1 << (8 * size.min(8))) - 1)
            }
            TypeKind::Int { size: size @ 1..8, signed: true } => {
                Self::between(-(1 << (8 * size - 1)), (1 << (8 * size - 1)) - 1)
            }
            _ => Self::ALL,
        }
    }

    pub fn constant(self) -> Option<i64> {
        (self.low == self.high && self.is_finite()).then_some(self.low)
    }

    pub fn is_finite(self) -> bool {
        self.low != i64::MIN && self.high != i64::MAX
    }

    pub fn may_be_zero(self) -> bool {
        self.low <= 0 && 0 <= self.high && !self.skips_zero
    }

    /// Whether it is true or false as a condition.
    pub fn truth(self) -> Option<bool> {
        if self.may_be_zero() { (self.constant() == Some(0)).then_some(false) } else { Some(true) }
    }

    fn normal(mut low: i64, mut high: i64, skips_zero: bool) -> Option<Self> {
        low += i64::from(skips_zero && low == 0);
        high -= i64::from(skips_zero && high == 0);
        (low <= high).then_some(Self { low, high, skips_zero: skips_zero && low < 0 && 0 < high })
    }

    pub fn join(self, other: Self) -> Self {
        let skips_zero = !self.may_be_zero() && !other.may_be_zero();
        Self::normal(self.low.min(other.low), self.high.max(other.high), skips_zero)
            .unwrap_or(Self::ALL)
    }

    /// Whether joining the two would add no zero, and so keep apart a success and a failure.
    pub fn is_on_one_side_with(self, other: Self) -> bool {
        (self.low > 0 && other.low > 0) || (self.high < 0 && other.high < 0)
    }

    pub fn meet(self, other: Self) -> Option<Self> {
        Self::normal(
            self.low.max(other.low),
            self.high.min(other.high),
            self.skips_zero || other.skips_zero,
        )
    }

    /// Pushes each end that `grown` moved on to the next threshold, so that loops end.
    pub fn widen(self, grown: Self, thresholds: &[i64]) -> Self {
        let low = if grown.low >= self.low {
            grown.low
        } else {
            [0, -1].into_iter().find(|&stop| stop <= grown.low).unwrap_or(i64::MIN)
        };
        let high = if grown.high <= self.high {
            grown.high
        } else {
            thresholds.iter().copied().find(|&stop| stop >= grown.high).unwrap_or(i64::MAX)
        };
        Self::normal(low, high, !grown.may_be_zero()).unwrap_or(Self::ALL)
    }

    pub fn shifted(self, by: i64) -> Self {
        if by == 0 { self } else { self.exact(BinaryOp::Add, Self::only(by)) }
    }

    pub fn is_inside(self, other: Self) -> bool {
        other.low <= self.low && self.high <= other.high
    }

    /// Whether converting from one type to the other keeps every value of the range.
    pub fn survives(self, from: Type, to: Type) -> bool {
        let is_huge = |ty: Type| matches!(*ty.kind(), TypeKind::Int { size, signed } if size > 8 || (size == 8 && !signed));
        let kept = self.meet(Self::of_type(from)).unwrap_or(self);
        let narrows = is_huge(from) && from != to && !kept.is_finite();
        is_followed(from) && is_followed(to) && kept.is_inside(Self::of_type(to)) && !narrows
    }

    pub fn converted(self, from: Type, to: Type) -> Self {
        if *to.kind() == TypeKind::Bool {
            return self
                .truth()
                .filter(|_| is_followed(from))
                .map_or(Self::BOOLEAN, |truth| Self::only(truth.into()));
        }
        if self.survives(from, to) {
            return self.meet(Self::of_type(from)).unwrap_or(self);
        }
        let all = Self::of_type(to);
        match self.constant() {
            _ if !is_followed(from) || !is_followed(to) => all,
            Some(constant) => Self::wrapped(constant.into(), to),
            None if !self.may_be_zero() && to.size() >= from.size() => {
                all.meet(Self::NOT_ZERO).unwrap_or(all)
            }
            None => all,
        }
    }

    fn wrapped(constant: i128, ty: Type) -> Self {
        let TypeKind::Int { size: size @ 1..=8, signed } = *ty.kind() else {
            return Self::of_type(ty);
        };
        let unused = 128 - 8 * u32::from(size);
        let value = if signed {
            constant << unused >> unused
        } else {
            ((constant << unused) as u128 >> unused) as i128
        };
        Self::saturating(value, value)
    }

    /// The result of arithmetic in a type, and whether it may have wrapped round.
    pub fn apply(self, op: BinaryOp, other: Self, ty: Type) -> (Self, bool) {
        let TypeKind::Int { signed, size } = *ty.kind() else { return (Self::of_type(ty), true) };
        let all = Self::of_type(ty);
        let exact = self.meet(all).unwrap_or(self).exact(op, other);
        let grows = matches!(op, BinaryOp::Add | BinaryOp::Mul | BinaryOp::Shl);
        if exact.is_inside(all) && (exact.is_finite() || !grows) {
            return (exact, false);
        }
        match exact.constant() {
            Some(constant) => (Self::wrapped(constant.into(), ty), true),
            // Signed overflow is undefined.
            None if signed && size >= 4 && op != BinaryOp::Shl => {
                (exact.meet(all).unwrap_or(all), false)
            }
            None => (all, true),
        }
    }

    /// The result of an atomic operation, for which even signed numbers wrap round.
    pub fn apply_wrapping(self, op: BinaryOp, other: Self, ty: Type) -> Self {
        let (exact, all) = (self.exact(op, other), Self::of_type(ty));
        if exact.is_finite() && exact.is_inside(all) && !ty.is_pointer() { exact } else { all }
    }

    /// The result over unbounded integers.
    fn exact(self, op: BinaryOp, other: Self) -> Self {
        // An end that stands for "at least this" is finite as a lower end, and so on.
        let ends = |range: Self| {
            (wide(range.low).min(i64::MAX.into()), wide(range.high).max(i64::MIN.into()))
        };
        let ((a, b), (c, d)) = (ends(self), ends(other));
        let corners = |apply: &dyn Fn(i128, i128) -> i128| {
            let all = [apply(a, c), apply(a, d), apply(b, c), apply(b, d)];
            Self::saturating(all.into_iter().min().unwrap_or(0), all.into_iter().max().unwrap_or(0))
        };
        let constants = self.constant().zip(other.constant());
        match (op, constants) {
            (BinaryOp::Add, _) => Self::saturating(a + c, b + d),
            (BinaryOp::Sub, _) => Self::saturating(a - d, b - c),
            (BinaryOp::Mul, _) => corners(&i128::saturating_mul),
            (BinaryOp::Div, _) if c > 0 && self.is_finite() => corners(&|x, y| x / y),
            (BinaryOp::Div, _) if c >= 0 && a >= 0 => Self::saturating(0, b),
            (BinaryOp::Rem, Some((x, y))) if y > 0 => Self::only(x % y),
            (BinaryOp::Rem, _) if c >= 0 && d > 0 => {
                Self::saturating(a.clamp(1 - d, 0), b.clamp(0, d - 1))
            }
            (BinaryOp::Shl, _) if a >= 0 && c >= 0 && d < 63 => {
                corners(&|x, y| x.saturating_mul(1 << y))
            }
            (BinaryOp::Shr, _) if c >= 0 && d < 64 && self.is_finite() => corners(&|x, y| x >> y),
            (BinaryOp::Shr, _) if a >= 0 => Self::saturating(0, b),
            (BinaryOp::And, Some((x, y))) => Self::only(x & y),
            (BinaryOp::And, _) if a >= 0 || c >= 0 => Self::saturating(
                0,
                if a < 0 {
                    d
                } else if c < 0 {
                    b
                } else {
                    b.min(d)
                },
            ),
            (BinaryOp::Or, Some((x, y))) => Self::only(x | y),
            (BinaryOp::Xor, Some((x, y))) => Self::only(x ^ y),
            (BinaryOp::Or, _) if a >= 0 && c >= 0 => Self::saturating(a.max(c), b + d),
            (BinaryOp::Xor, _) if a >= 0 && c >= 0 => Self::saturating(0, b + d),
            _ => Self::ALL,
        }
    }

    /// The part of this range for which `self op other` can be true.
    pub fn satisfying(self, op: BinaryOp, other: Self) -> Option<Self> {
        let below = |end: i64| if end == i64::MAX { end } else { end.saturating_sub(1) };
        let above = |end: i64| if end == i64::MIN { end } else { end.saturating_add(1) };
        match (op, other.constant()) {
            (BinaryOp::Eq, _) => self.meet(other),
            (BinaryOp::Ne, Some(0)) => self.meet(Self::NOT_ZERO),
            (BinaryOp::Ne, Some(constant)) if constant == self.low => {
                self.meet(Self::between(constant + 1, i64::MAX))
            }
            (BinaryOp::Ne, Some(constant)) if constant == self.high => {
                self.meet(Self::between(i64::MIN, constant - 1))
            }
            (BinaryOp::Lt, _) => self.meet(Self::between(i64::MIN, below(other.high))),
            (BinaryOp::Le, _) => self.meet(Self::between(i64::MIN, other.high)),
            (BinaryOp::Gt, _) => self.meet(Self::between(above(other.low), i64::MAX)),
            (BinaryOp::Ge, _) => self.meet(Self::between(other.low, i64::MAX)),
            _ => Some(self),
        }
    }
}

pub fn negated(op: BinaryOp) -> BinaryOp {
    use BinaryOp::{Eq, Ge, Gt, Le, Lt, Ne};
    match op {
        Eq => Ne,
        Ne => Eq,
        Lt => Ge,
        Le => Gt,
        Gt => Le,
        _ => Lt,
    }
}

/// Whether values of the type have ranges.
pub fn is_followed(ty: Type) -> bool {
    matches!(ty.kind(), TypeKind::Bool | TypeKind::Int { .. } | TypeKind::Pointer)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_covers_every_real_result() {
        use BinaryOp::{Add, And, Div, Mul, Or, Rem, Shr, Sub, Xor};
        let ty = Type::new(TypeKind::Int { size: 4, signed: false });
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..50_000 {
            let mut pick = || {
                let mut three =
                    [(); 3].map(|()| if random.bool() { random.u32(..9) } else { random.u32(..) });
                three.sort_unstable();
                (Range::between(three[0].into(), three[2].into()), three[1])
            };
            let ((left, x), (right, y)) = (pick(), pick());
            let results = [
                (Add, Some(x.wrapping_add(y))),
                (Sub, Some(x.wrapping_sub(y))),
                (Mul, Some(x.wrapping_mul(y))),
                (Div, x.checked_div(y)),
                (Rem, x.checked_rem(y)),
                (Shr, x.checked_shr(y)),
                (And, Some(x & y)),
                (Or, Some(x | y)),
                (Xor, Some(x ^ y)),
            ];
            for (op, real) in results {
                let range = left.apply(op, right, ty).0;
                assert!(
                    real.is_none_or(|real| range.meet(Range::only(real.into())).is_some()),
                    "{x} {op:?} {y}: {range:?}"
                );
            }
        }
    }

    #[test]
    fn a_huge_unsigned_value_may_turn_negative() {
        let [unsigned, signed] =
            [false, true].map(|signed| Type::new(TypeKind::Int { size: 8, signed }));
        assert!(Range::of_type(unsigned).converted(unsigned, signed).low < 0);
        assert_eq!(Range::only(-1).converted(signed, unsigned).constant(), None);
    }
}
