//! How many contexts an instance may have before they lose their arguments.

use super::Effort;

#[derive(Clone, Copy, Default)]
pub struct Quota {
    limit: u32,
    /// The same for the contexts with one digest, which are its variants.
    variant_limit: u32,
    used: u32,
    most_variants: u32,
    /// The variants of the neutral digest.
    pub neutral: u32,
}

impl Quota {
    /// For a function with this many nodes.
    pub(super) fn new(effort: Effort, nodes: usize) -> Self {
        let limit = match effort {
            Effort::Thorough => 400,
            Effort::Coarse => (12_000 / (nodes as u32 + 10)).clamp(12, 300),
            Effort::Least => 2,
        };
        let variant_limit = if effort == Effort::Thorough { 24 } else { (limit / 8).max(3) };
        Self { limit, variant_limit, ..Self::default() }
    }

    /// For a digest that has this many variants.
    pub fn has_room(self, variants: u32) -> bool {
        variants < self.variant_limit && self.used < self.limit
    }

    /// Whether digests are still kept apart.
    pub fn has_room_without_arguments(self) -> bool {
        self.used < 3 * self.limit
    }

    /// Counts a context, with which its digest has this many variants.
    pub fn count(&mut self, variants: u32) {
        self.used += 1;
        self.most_variants = self.most_variants.max(variants);
    }

    /// The same use under other limits, if they would have decided everything alike.
    pub fn with_limit_of(self, other: Self) -> Option<Self> {
        let is_alike = |peak, mine: u32, theirs| mine == theirs || peak < mine.min(theirs);
        (is_alike(self.used, self.limit, other.limit)
            && is_alike(self.most_variants, self.variant_limit, other.variant_limit))
        .then_some(Self { limit: other.limit, variant_limit: other.variant_limit, ..self })
    }
}
