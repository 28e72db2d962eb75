//! The one rule that turns a quantile into a rank.

use super::{EXPONENT_BIAS, MANTISSA_BITS, MANTISSA_MASK};

/// `max(1, ceil(q * count))`, or `None` if there are no samples or `q` is outside `0..=1`.
///
/// The product is exact. A fraction that only the rounding of `q` to binary can explain is
/// dropped, so 0.07 of 100 is rank 7.
pub(crate) fn rank(q: f64, count: u64) -> Option<u64> {
    if count == 0 || !(0.0..=1.0).contains(&q) {
        return None;
    }
    // q = mantissa / 2^shift
    let bits = q.abs().to_bits();
    let shift = EXPONENT_BIAS + MANTISSA_BITS - (bits >> MANTISSA_BITS) as u32;
    if shift >= u128::BITS {
        return Some(1);
    }
    let product = u128::from(bits & MANTISSA_MASK | 1 << MANTISSA_BITS) * u128::from(count);
    let fraction = product & ((1 << shift) - 1);
    // What two ulps of `q` add to the product, and never as much as a quarter of a rank.
    let noise = (2 * u128::from(count)).min((1 << (shift - 2)) - 1);
    Some(((product >> shift) as u64 + u64::from(fraction > noise)).max(1))
}
