//! Where the samples of an exponential histogram's total stand among classic bounds.
//!
//! A total's scale falls as its range grows, and its samples then lie in wider buckets. Counted
//! from those, an old sample would move to a lower bound. So a total also keeps each sample's
//! *place*: the least value of its bucket in the interval in which it was recorded. A place never
//! changes, and a sample counts under every bound at or above it.
//!
//! An interval with few samples has very fine buckets, so places are rounded down to keep their
//! number bounded: to the total's scale or to scale 5, whichever is finer, but never past a decimal
//! of two digits. Bounds such as 0.25 or 7,500 thus lose nothing by it.

use super::counts::Counts;
use crate::layout::Scale;

/// Rising places, and the samples at each.
#[derive(Debug, Clone, Default)]
pub(crate) struct Places(pub(super) Counts<i64>);

/// Places only add detail about the same samples, so they do not make two snapshots unequal.
impl PartialEq for Places {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// Added to an index at scale 20 to make it positive, so that a place's sign can be the value's.
const BIAS: i64 = 1 << 32;

/// The place of a value. Larger values have larger places, and a value that is not finite has 0.
pub(crate) fn place_of(value: f64) -> i64 {
    let magnitude = Scale::MAX.index_of(value).map_or(0, |index| i64::from(index) + BIAS);
    if value < 0.0 { -magnitude } else { magnitude }
}

/// The place of the least value of a bucket.
pub(super) fn least(negative: bool, index: i32, scale: Scale) -> i64 {
    let first = |index: i64| (index << Scale::MAX.steps_to(scale)) + BIAS;
    if negative { 1 - first(i64::from(index) + 1) } else { first(index.into()) }
}

pub(super) fn rounded_down(place: i64, scale: Scale) -> i64 {
    let negative = place < 0;
    let index = place.abs() - BIAS;
    // These are zero and the far ends of the coarsest scales. They are too few to need rounding.
    let Ok(index) = i32::try_from(index) else { return place };
    let binary = least(negative, index >> Scale::MAX.steps_to(scale), scale);
    if binary == place {
        return place;
    }
    let value = match negative {
        true => -Scale::MAX.lower_boundary(index.saturating_add(1)),
        false => Scale::MAX.lower_boundary(index),
    };
    let digit = 10f64.powf(value.abs().log10().floor() - 1.0);
    match place_of((value / digit).floor() * digit) {
        0 => binary,
        decimal => (decimal + 1).clamp(binary, place),
    }
}
