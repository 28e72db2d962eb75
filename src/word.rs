//! The numbers that fit in one atomic word: how each is stored there, and how two totals are added.

/// Zero has no bits set, and every bit pattern is a valid value.
pub(crate) trait Word: Copy {
    fn to_word(self) -> u64;
    fn from_word(word: u64) -> Self;

    /// The sum of two totals. A count or a float stops at the end of its range. A signed level wraps
    /// instead, so that every change can be undone.
    fn plus(self, other: Self) -> Self;
}

impl Word for u64 {
    #[inline(always)]
    fn to_word(self) -> u64 {
        self
    }

    #[inline(always)]
    fn from_word(word: u64) -> Self {
        word
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        self.saturating_add(other)
    }
}

impl Word for f64 {
    #[inline(always)]
    fn to_word(self) -> u64 {
        self.to_bits()
    }

    #[inline(always)]
    fn from_word(word: u64) -> Self {
        Self::from_bits(word)
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        saturate(self + other)
    }
}

impl Word for i64 {
    #[inline(always)]
    fn to_word(self) -> u64 {
        self.cast_unsigned()
    }

    #[inline(always)]
    fn from_word(word: u64) -> Self {
        word.cast_signed()
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        self.wrapping_add(other)
    }
}

/// Replaces an infinity with the nearest finite value.
#[inline]
pub(crate) fn saturate(value: f64) -> f64 {
    value.clamp(f64::MIN, f64::MAX)
}
