//! Label values as a few machine words each, which are compared without a loop or a call.

/// The longest value that the words represent exactly, in bytes.
const LONGEST: usize = 31;
/// The number of values whose words are stored inside the series itself.
const INLINE: usize = 3;

/// Two values of at most [`LONGEST`] bytes are equal exactly when their words are. A longer value
/// never has the words of a shorter one, but may share them with another long one.
#[derive(Clone, Copy, Default)]
pub(super) struct Words([u64; 4]);

#[inline(always)]
fn word<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    let mut word = [0; 8];
    word[..N].copy_from_slice(&bytes[at..at + N]);
    u64::from_le_bytes(word)
}

impl Words {
    #[inline(always)]
    pub(super) fn fit(value: &str) -> bool {
        value.len() <= LONGEST
    }

    /// The reads overlap, so together they cover any length. The lowest byte of the last word is
    /// replaced by the length, because an earlier word already has that byte.
    #[inline(always)]
    pub(super) fn of(value: &str) -> Self {
        let (bytes, len) = (value.as_bytes(), value.len());
        let short = |word| Self([word, 0, 0, len as u64]);
        match len {
            0 => short(0),
            1..4 => short(
                word::<1>(bytes, 0)
                    | word::<1>(bytes, len / 2) << 8
                    | word::<1>(bytes, len - 1) << 16,
            ),
            4..8 => short(word::<4>(bytes, 0) | word::<4>(bytes, len - 4) << 32),
            _ => {
                let at = |at: usize| word::<8>(bytes, at.min(len - 8));
                Self([
                    at(0),
                    at(8),
                    at(16),
                    word::<8>(bytes, len - 8) & !0xff | len.min(LONGEST + 1) as u64,
                ])
            }
        }
    }

    /// Chooses where some values go in a thread's cache, by the highest bits of the result. Unlike
    /// the table's hash, it needs no secret key. A collision costs only a few comparisons and a
    /// search of the table.
    #[inline(always)]
    pub(super) fn hint(values: &[&str]) -> u64 {
        // 2^64 over the golden ratio, which spreads every bit to the top.
        const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
        let mut hint = 0u64;
        for value in values {
            let Self([a, b, c, d]) = Self::of(value);
            let sum = a.wrapping_add(b.rotate_left(13))
                ^ c.rotate_left(26).wrapping_add(d.rotate_left(39));
            hint = (hint.rotate_left(32) ^ sum).wrapping_mul(SPREAD);
        }
        hint
    }
}

/// Compares word by word, because comparing the arrays would first store them to memory.
impl PartialEq for Words {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let ([a, b, c, d], [e, f, g, h]) = (self.0, other.0);
        (a ^ e) | (b ^ f) | (c ^ g) | (d ^ h) == 0
    }
}

/// The words of a series' values.
pub(super) struct Spelling {
    first: [Words; INLINE],
    rest: Box<[Words]>,
}

impl Spelling {
    pub(super) fn of(values: &[Box<str>]) -> Self {
        let mut words = values.iter().map(|value| Words::of(value));
        let first = std::array::from_fn(|_| words.next().unwrap_or_default());
        Self { first, rest: words.collect() }
    }

    #[inline(always)]
    pub(super) fn get(&self, at: usize) -> Option<&Words> {
        self.first.get(at).or_else(|| self.rest.get(at - INLINE))
    }
}
