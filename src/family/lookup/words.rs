//! Reading label values a word at a time, to place them in a thread's cache and to compare them without a
//! loop or a call.

use crate::reader::Key;

/// The longest value that four words cover, in bytes.
const LONGEST: usize = 31;
const _: () = assert!(LONGEST < Key::BASE);

#[inline(always)]
fn word<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    let mut word = [0; 8];
    word[..N].copy_from_slice(&bytes[at..at + N]);
    u64::from_le_bytes(word)
}

/// The reads overlap, so together they cover any length up to [`LONGEST`]. The lowest byte of the last word is
/// replaced by the length, because an earlier word already has that byte.
#[inline(always)]
fn words_of(bytes: &[u8]) -> [u64; 4] {
    let len = bytes.len();
    let short = |word| [word, 0, 0, len as u64];
    match len {
        0 => short(0),
        1..4 => short(
            word::<1>(bytes, 0) | word::<1>(bytes, len / 2) << 8 | word::<1>(bytes, len - 1) << 16,
        ),
        4..8 => short(word::<4>(bytes, 0) | word::<4>(bytes, len - 4) << 32),
        _ => [
            word::<8>(bytes, 0),
            word::<8>(bytes, 8.min(len - 8)),
            word::<8>(bytes, 16.min(len - 8)),
            word::<8>(bytes, len - 8) & !0xff | len.min(LONGEST + 1) as u64,
        ],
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
    let mut factor = SPREAD;
    for value in values {
        let [a, b, c, d] = words_of(value.as_bytes());
        let sum =
            a.wrapping_add(b.rotate_left(13)) ^ c.rotate_left(26).wrapping_add(d.rotate_left(39));
        // Each value has a factor of its own, so the multiplications need not wait for each other.
        hint = hint.wrapping_add(sum.wrapping_mul(factor));
        factor = factor.wrapping_mul(SPREAD);
    }
    hint
}

/// Whether two texts of one length, which is at most [`LONGEST`], are equal. It makes the same reads as
/// [`words_of`], so the processor predicts its branches from those.
#[inline(always)]
fn are_equal(ours: &[u8], theirs: &[u8]) -> bool {
    #[inline(always)]
    fn difference<const N: usize>(ours: &[u8], theirs: &[u8], at: usize) -> u64 {
        word::<N>(ours, at) ^ word::<N>(theirs, at)
    }
    let len = theirs.len();
    let difference = match len {
        0 => 0,
        1..4 => {
            difference::<1>(ours, theirs, 0)
                | difference::<1>(ours, theirs, len / 2)
                | difference::<1>(ours, theirs, len - 1)
        }
        4..8 => difference::<4>(ours, theirs, 0) | difference::<4>(ours, theirs, len - 4),
        // A closure for these four would not always be inlined.
        _ => {
            difference::<8>(ours, theirs, 0)
                | difference::<8>(ours, theirs, 8.min(len - 8))
                | difference::<8>(ours, theirs, 16.min(len - 8))
                | difference::<8>(ours, theirs, len - 8)
        }
    };
    difference == 0
}

/// Whether `key` has exactly these values. Every key of a family has as many values as each lookup.
#[inline(always)]
pub(super) fn matches<const N: usize>(key: &Key, values: &[&str; N]) -> bool {
    let mut rest = key.as_bytes();
    for value in values {
        match strip(rest, value.as_bytes()) {
            Some(after) => rest = after,
            None => return false,
        }
    }
    true
}

/// What is left of a key's bytes after `value`, if they begin with it.
#[inline(always)]
fn strip<'a>(bytes: &'a [u8], value: &[u8]) -> Option<&'a [u8]> {
    if value.len() > LONGEST {
        return Key::strip(bytes, value);
    }
    let (stored, rest) = bytes.split_at_checked(value.len() + 1)?;
    (usize::from(stored[0]) == value.len() && are_equal(&stored[1..], value)).then_some(rest)
}
