//! The positions that a pointer may have inside one object.
//!
//! A position is a byte offset inside up to two nested arrays, each with the range of elements
//! that it may be in. Knowing the array is what keeps `p + i` away from the neighbouring fields.

/// A count or a size with no known end.
pub const UNBOUNDED: u32 = u32::MAX;

/// Stands for "no end" in sums of offsets.
const FAR: i64 = 1 << 60;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Array {
    /// Where it starts inside the enclosing element or object.
    origin: u32,
    /// The size of an element; 0 when there is no array.
    stride: u32,
    length: u32,
    first: u32,
    last: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Offsets {
    /// Set only when `inner` is.
    outer: Array,
    inner: Array,
    /// The offset inside the innermost element, or inside the object.
    within: u32,
    /// The inner array is one row of the outer, so a step may go on into the other rows.
    is_row: bool,
}

/// A way in which one pointer derives from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Move {
    /// Adds bytes, to reach a field or an enclosing record.
    By(i64),
    /// Enters an array at its first element.
    Into {
        stride: u32,
        length: u32,
    },
    /// The same for an array that is one of an array of them.
    Row {
        stride: u32,
        length: u32,
    },
    /// Adds between `least` and `most` elements of `scale` bytes.
    Step {
        scale: u32,
        least: i64,
        most: i64,
    },
    /// Goes to any byte of the array that the pointer is in, or else of the object.
    AlongArray,
    /// The same, and on into the later rows if that array is a row.
    AlongRows,
    Anywhere,
}

impl Move {
    pub fn any_step(scale: u32) -> Self {
        Self::Step { scale, least: -FAR, most: FAR }
    }
}

impl Array {
    fn exists(self) -> bool {
        self.stride != 0
    }

    /// Moves the range, which stays inside the array or just behind it.
    fn moved(self, least: i64, most: i64) -> Option<Self> {
        let end = i64::from(self.length);
        let first = i64::from(self.first).saturating_add(least).max(0);
        let last = if self.last == UNBOUNDED {
            end
        } else {
            i64::from(self.last).saturating_add(most).min(end)
        };
        (first <= last && first < i64::from(UNBOUNDED)).then_some(Self {
            first: first as u32,
            last: last as u32,
            ..self
        })
    }

    /// The last element that an access can be in.
    fn last_element(self) -> u32 {
        if self.length == UNBOUNDED {
            self.last
        } else {
            self.last.min(self.length.saturating_sub(1)).max(self.first)
        }
    }

    fn low(self) -> i64 {
        (i64::from(self.origin) + i64::from(self.first).saturating_mul(i64::from(self.stride)))
            .min(FAR)
    }

    /// The distance from the first position to the last.
    fn spread(self) -> i64 {
        if self.last == UNBOUNDED {
            FAR
        } else {
            i64::from(self.last_element() - self.first)
                .saturating_mul(i64::from(self.stride))
                .min(FAR)
        }
    }
}

impl Offsets {
    pub const ANYWHERE: Self = Self::every(1, 0);

    pub fn at(offset: u32) -> Self {
        Self { within: offset, ..Self::default() }
    }

    /// Every `stride`-th byte of the object.
    const fn every(stride: u32, within: u32) -> Self {
        let none = Array { origin: 0, stride: 0, length: 0, first: 0, last: 0 };
        Self {
            outer: none,
            inner: Array { stride, length: UNBOUNDED, last: UNBOUNDED, ..none },
            within,
            is_row: false,
        }
    }

    /// The lowest position.
    pub fn low(self) -> i64 {
        self.outer.low() + self.inner.low() + i64::from(self.within)
    }

    /// The position, if there is only one.
    pub fn exact(self) -> Option<u32> {
        (self.outer.spread() == 0 && self.inner.spread() == 0)
            .then(|| u32::try_from(self.low()).ok())?
    }

    /// The size of the elements of the innermost array, if the position is in one.
    pub fn stride(self) -> Option<u32> {
        self.inner.exists().then_some(self.inner.stride)
    }

    /// The size of the steps by which the position ranges over the whole object, if it does.
    pub fn object_stride(self) -> Option<u32> {
        let array = if self.outer.exists() { self.outer } else { self.inner };
        (array.length == UNBOUNDED && array.origin == 0).then_some(array.stride)
    }

    /// The same field of the first elements, which stands for it in every element.
    pub fn in_first_elements(self) -> i64 {
        i64::from(self.outer.origin) + i64::from(self.inner.origin) + i64::from(self.within)
    }

    /// `None` when the move surely leaves the object.
    pub fn moved(self, by: Move) -> Option<Self> {
        match by {
            Move::By(0) | Move::Step { least: 0, most: 0, .. } => Some(self),
            _ if self == Self::ANYWHERE => Some(self),
            Move::By(bytes) => self.shifted(bytes),
            Move::Row { stride, length } => Some(self.entering_row(stride, length)),
            Move::AlongRows if self.is_row && self.within == 0 => {
                let row = self.moved(Move::AlongArray)?;
                row.stepped(1, 0, FAR)
            }
            Move::AlongRows => self.moved(Move::AlongArray),
            Move::Into { stride, length } => Some(self.entering(stride, length)),
            Move::Step { scale, least, most } => self.stepped(scale, least, most),
            Move::AlongArray if self.inner.exists() && self.within == 0 => {
                let length = self.inner.length.saturating_mul(self.inner.stride);
                let first = self
                    .inner
                    .first
                    .saturating_mul(self.inner.stride)
                    .min(length.saturating_sub(1));
                Some(Self {
                    inner: Array { stride: 1, length, first, last: length, ..self.inner },
                    ..self
                })
            }
            Move::AlongArray | Move::Anywhere => Some(Self::ANYWHERE),
        }
    }

    /// Forgets the innermost array, when the pointer is at one known element of it.
    fn leaving_inner(self) -> Option<Self> {
        let within = u32::try_from(self.inner.low() + i64::from(self.within)).ok()?;
        (self.inner.first == self.inner.last).then_some(Self {
            outer: Array::default(),
            inner: self.outer,
            within,
            is_row: false,
        })
    }

    fn shifted(self, bytes: i64) -> Option<Self> {
        let within = i64::from(self.within).saturating_add(bytes);
        let stride = i64::from(self.inner.stride);
        if !self.inner.exists() || (0..stride).contains(&within) {
            return Some(Self { within: u32::try_from(within).ok()?, ..self });
        }
        let elements = within.div_euclid(stride);
        let spans_object =
            !self.outer.exists() && self.inner.origin == 0 && self.inner.length == UNBOUNDED;
        let stays = spans_object
            || (0..i64::from(self.inner.length))
                .contains(&(i64::from(self.inner.first) + elements));
        match self.leaving_inner() {
            Some(outside) if !stays => outside.shifted(bytes),
            None if !stays => Some(Self::ANYWHERE),
            _ => {
                let mut inner = self.inner.moved(elements, elements)?;
                // Keeps the number of different ranges small.
                if inner.first != inner.last {
                    (inner.first, inner.last) = (0, inner.length);
                }
                Some(Self { inner, within: within.rem_euclid(stride) as u32, ..self })
            }
        }
    }

    fn entering(self, stride: u32, length: u32) -> Self {
        let entered =
            Array { origin: self.within, stride: stride.max(1), length, first: 0, last: 0 };
        let room = i64::from(self.inner.stride) - i64::from(self.within);
        let fits = length != UNBOUNDED
            && i64::from(length).saturating_mul(i64::from(entered.stride)) <= room;
        if !self.inner.exists() || (fits && !self.outer.exists()) {
            return Self { outer: self.inner, inner: entered, within: 0, is_row: false };
        }
        if let Some(outside) = self.leaving_inner() {
            return outside.entering(stride, length);
        }
        if fits {
            // A third level: the two inner arrays become one of the finer stride.
            let stride = gcd(gcd(self.inner.stride, entered.stride), self.within);
            let length = self.inner.length.saturating_mul(self.inner.stride / stride);
            return Self {
                inner: Array { stride, length, first: 0, last: length, ..self.inner },
                within: 0,
                ..self
            };
        }
        // The array lies across the elements of another, as in a record placed in a buffer.
        self
    }

    fn entering_row(self, stride: u32, length: u32) -> Self {
        let size = stride.checked_mul(length).filter(|&size| size > 0 && length != UNBOUNDED);
        let Some(size) = size else { return self.entering(stride, length) };
        let rows = if self.inner.exists() { Some(self) } else { self.stepped(size, 0, 0) };
        let Some(rows) = rows.filter(|rows| rows.inner.stride == size) else {
            return self.entering(stride, length);
        };
        let row = Array { origin: 0, stride, length, first: 0, last: 0 };
        let origin = rows.inner.origin + rows.within;
        if !rows.outer.exists() {
            let outer = Array { origin, ..rows.inner };
            return Self { outer, inner: row, within: 0, is_row: true };
        }
        // A third level: the rows become one array.
        let [length, first, last] = [rows.inner.length, rows.inner.first, rows.inner.last]
            .map(|count| count.saturating_mul(length));
        Self { inner: Array { origin, stride, length, first, last }, within: 0, ..rows }
    }

    /// The rows that a step of so many elements may lead to, if it may leave its own.
    fn spilled(self, least: i64, most: i64) -> Option<Self> {
        let length = i64::from(self.inner.length);
        let first = i64::from(self.inner.first).saturating_add(least);
        let last = i64::from(self.inner.last_element()).saturating_add(most);
        if !self.is_row || (first >= 0 && last < length) {
            return None;
        }
        let outer = self.outer.moved(first.div_euclid(length), last.div_euclid(length))?;
        let (first, last) = match first == last {
            true => (first.rem_euclid(length) as u32, first.rem_euclid(length) as u32),
            false => (0, self.inner.length),
        };
        // A step with no bound goes to the end of any array.
        let outer = if most >= FAR { Array { last: outer.length, ..outer } } else { outer };
        Some(Self { outer, inner: Array { first, last, ..self.inner }, ..self })
    }

    fn stepped(self, scale: u32, least: i64, most: i64) -> Option<Self> {
        if scale == 0 {
            return Offsets { within: 0, ..self }.moved(Move::AlongArray).map(|mut along| {
                along.inner.first = 0;
                if self.outer.exists() { Self::ANYWHERE } else { along }
            });
        }
        if self.inner.exists() && scale.is_multiple_of(self.inner.stride) {
            let factor = i64::from(scale / self.inner.stride);
            let (least, most) = (least.saturating_mul(factor), most.saturating_mul(factor));
            if let Some(spilled) = self.spilled(least, most) {
                return Some(spilled);
            }
            let inner = self.inner.moved(least, most);
            // A pointer to a first element may have been cast to the record around the array.
            let may_mean_record = factor > 1
                && self.inner.first == 0
                && self.inner.length != UNBOUNDED
                && self.inner.length <= scale / self.inner.stride;
            if let (Some(inner), false) = (inner, may_mean_record) {
                return Some(Self { inner, ..self });
            }
        }
        if self.inner.exists() {
            if self.within == 0
                && self.inner.stride > scale
                && self.inner.stride.is_multiple_of(scale)
            {
                let factor = self.inner.stride / scale;
                let [length, first, last] = [self.inner.length, self.inner.first, self.inner.last]
                    .map(|count| count.saturating_mul(factor));
                return Self {
                    inner: Array { stride: scale, length, first, last, ..self.inner },
                    ..self
                }
                .stepped(scale, least, most);
            }
            if least == most {
                return self.shifted(least.saturating_mul(i64::from(scale)));
            }
            return match self.leaving_inner() {
                Some(outside) => outside.stepped(scale, least, most),
                None => Some(Self::ANYWHERE),
            };
        }
        let element = self.within / scale;
        let mut whole = Self::every(scale, self.within % scale);
        (whole.inner.first, whole.inner.last) = (element, element);
        Some(Self { inner: whole.inner.moved(least, most)?, ..whole })
    }

    /// Bounds for the first and the last byte of an access of this size.
    pub fn hull(self, size: u32) -> (u32, u32) {
        let pattern = Pattern::of(self, size);
        let clamped = |byte: i64| byte.clamp(0, u32::MAX.into()) as u32;
        (clamped(pattern.low), clamped(pattern.low + (pattern.length() - 1).max(0)))
    }

    /// Whether `size` bytes here and `other_size` bytes at `other` may share a byte.
    pub fn overlaps(self, size: u32, other: Self, other_size: u32) -> bool {
        Pattern::of(self, size).overlaps(Pattern::of(other, other_size))
    }
}

/// Runs of `size` bytes that start at `low` and repeat along each `(stride, spread)`.
#[derive(Clone, Copy)]
struct Pattern {
    low: i64,
    size: i64,
    repeats: [(i64, i64); 2],
}

impl Pattern {
    fn of(offsets: Offsets, size: u32) -> Self {
        let repeats =
            [offsets.outer, offsets.inner].map(|array| (i64::from(array.stride), array.spread()));
        Self {
            low: offsets.low(),
            size: if size == UNBOUNDED { FAR } else { i64::from(size) },
            repeats,
        }
    }

    fn length(self) -> i64 {
        self.size + self.repeats[0].1 + self.repeats[1].1
    }

    /// The greatest stride along which it repeats, or 0.
    fn period(self) -> i64 {
        let [outer, inner] =
            self.repeats.map(|(stride, spread)| if spread > 0 { stride } else { 0 });
        outer.max(inner)
    }

    /// Whether it has no gaps.
    fn is_solid(self) -> bool {
        self.period() <= self.size
    }

    /// What is left when positions that differ by a multiple of `period` count as one. No stride is
    /// greater than that.
    fn modulo(mut self, period: i64) -> Self {
        for repeat in self.repeats.iter_mut().filter(|repeat| repeat.0 == period) {
            repeat.1 = 0;
        }
        Self { low: self.low % period, ..self }
    }

    fn overlaps(self, other: Self) -> bool {
        if self.low >= other.low + other.length() || other.low >= self.low + self.length() {
            return false;
        }
        let period = self.period().max(other.period());
        if period == 0 || self.is_solid() && other.is_solid() {
            return true;
        }
        let (mine, theirs) = (self.modulo(period), other.modulo(period));
        if mine.length() > period || theirs.length() > period {
            return true;
        }
        [-period, 0, period]
            .into_iter()
            .any(|wrap| Self { low: mine.low + wrap, ..mine }.overlaps(theirs))
    }
}

fn gcd(a: u32, b: u32) -> u32 {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(moves: &[Move]) -> Offsets {
        moves.iter().fold(Offsets::at(0), |offsets, &by| offsets.moved(by).unwrap())
    }

    #[test]
    fn fields_of_array_elements_stay_apart() {
        let element = [Move::Into { stride: 12, length: 5 }, Move::any_step(12)];
        let number = path(&[element[0], element[1], Move::By(8)]);
        let text =
            path(&[element[0], element[1], Move::Into { stride: 1, length: 8 }, Move::any_step(1)]);
        assert!(!number.overlaps(4, text, 1));
        assert!(number.overlaps(4, path(&element), 12));
        assert!(text.overlaps(1, Offsets::at(27), 1));
    }

    #[test]
    fn a_step_stays_in_its_array() {
        let text = path(&[Move::By(4), Move::Into { stride: 1, length: 8 }, Move::any_step(1)]);
        assert!(!text.overlaps(1, Offsets::at(0), 4));
        assert!(!text.overlaps(1, Offsets::at(12), 4));
        assert!(text.overlaps(1, Offsets::at(11), 1));
    }

    #[test]
    fn a_step_goes_on_into_other_rows_only_if_it_may_leave_its_own() {
        let rows = [Move::By(8), Move::Into { stride: 16, length: 3 }];
        let row = path(&[rows[0], rows[1], Move::Row { stride: 4, length: 4 }]);
        let reaches = |by, offset| row.moved(by).unwrap().overlaps(1, Offsets::at(offset), 1);
        let up_to = |most| Move::Step { scale: 4, least: 0, most };
        assert!(reaches(up_to(3), 20) && !reaches(up_to(3), 24));
        assert!(reaches(up_to(4), 24) && !reaches(up_to(4), 40));
        assert!(reaches(Move::any_step(4), 52) && !reaches(Move::any_step(4), 56));
        assert!(reaches(Move::AlongRows, 55) && !reaches(Move::AlongArray, 24));
    }

    #[test]
    fn a_negative_shift_reaches_the_enclosing_record() {
        let record = path(&[Move::By(16), Move::Into { stride: 1, length: 8 }, Move::By(-16)]);
        assert_eq!(record.exact(), Some(0));
    }

    /// Follows random paths both with real numbers and with `Offsets`.
    #[test]
    fn every_real_position_is_covered() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let (mut real, mut offsets, mut room) = (0u32, Offsets::at(0), 720u32);
            while room > 1 && random.u8(..5) > 0 {
                let length = random.u32(1..=4.min(room));
                let stride = random.u32(1..=room / length);
                let (gap, index) = (random.u32(..=room - stride * length), random.u32(..length));
                let exact = Move::Step { scale: stride, least: index.into(), most: index.into() };
                let step = if random.bool() { exact } else { Move::any_step(stride) };
                for by in [Move::By(gap.into()), Move::Into { stride, length }, step] {
                    offsets = offsets.moved(by).unwrap();
                }
                (real, room) = (real + gap + index * stride, stride);
                assert!(offsets.overlaps(1, Offsets::at(real), 1), "{offsets:?} misses {real}");
            }
        }
    }
}
