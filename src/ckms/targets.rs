//! The quantiles that a sketch answers within a bound, and the uncertainty that they allow.

use crate::error::Error;
use crate::sort::sort_by;
use std::fmt;
use std::sync::Arc;

/// Checked `(quantile, epsilon)` pairs, in ascending order.
#[derive(Clone, PartialEq)]
pub(crate) struct Targets(Arc<Inner>);

#[derive(PartialEq)]
struct Inner {
    pairs: Box<[(f64, f64)]>,
    /// `(epsilon / q, epsilon / (1 - q))` for each target strictly between 0 and 1.
    slopes: Box<[(f64, f64)]>,
    roomy: usize,
}

/// A sketch with no more distinct values than this drops none.
pub(super) const EXACT_UP_TO: usize = 128;

impl Targets {
    pub(crate) const MOST: usize = 64;

    /// If two targets have the same quantile, the stricter one is kept.
    pub(crate) fn new(targets: &[(f64, f64)]) -> Result<Self, Error> {
        if !(1..=Self::MOST).contains(&targets.len()) {
            let expected = format!("1..={}", Self::MOST);
            return Err(Error::invalid("number of targets", targets.len(), expected));
        }
        for &(q, epsilon) in targets {
            if !(0.0..=1.0).contains(&q) {
                return Err(Error::invalid("target quantile", q, "0..=1"));
            }
            if !(0.0..1.0).contains(&epsilon) || (epsilon == 0.0 && q > 0.0 && q < 1.0) {
                let expected = "above 0 and below 1 (0 is allowed for the quantiles 0 and 1)";
                return Err(Error::invalid("target epsilon", epsilon, expected));
            }
        }
        let mut pairs: Vec<_> = targets.iter().map(|&(q, e)| (q.abs(), e.abs())).collect();
        sort_by(&mut pairs, |a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
        pairs.dedup_by_key(|pair| pair.0);
        let slopes: Box<[_]> = (pairs.iter().filter(|&&(q, _)| q > 0.0 && q < 1.0))
            .map(|&(q, epsilon)| ((epsilon / q).min(f64::MAX), epsilon / (1.0 - q)))
            .collect();
        let roomy = slopes.iter().map(|&slope| fewest_tuples(slope)).sum::<f64>() * 2.0;
        let roomy = (roomy as usize).clamp(EXACT_UP_TO, 1 << 24);
        Ok(Self(Arc::new(Inner { pairs: pairs.into(), slopes, roomy })))
    }

    pub(crate) fn pairs(&self) -> &[(f64, f64)] {
        &self.0.pairs
    }

    /// A sketch with at most this many tuples is not compressed. It is about twice the smallest
    /// number that could meet the targets.
    pub(crate) fn roomy(&self) -> usize {
        self.0.roomy
    }

    /// The most samples of unknown position that a gap between two tuples may hold. `below` samples
    /// are known to be at or below the gap, and `above` at or above it.
    #[inline]
    pub(crate) fn allowance(&self, below: u64, above: u64) -> f64 {
        // Converting a signed integer takes one instruction. Clamping a huge count only lowers the
        // allowance, which is safe.
        let [below, above] = [below, above].map(|count| count.min(i64::MAX as u64) as i64 as f64);
        let each = self.0.slopes.iter().map(|&(left, right)| left * below + right * above);
        each.fold(f64::MAX, |least, allowed| if allowed < least { allowed } else { least })
    }

    pub(crate) fn check_same(&self, other: &Self) -> Result<(), Error> {
        if self == other { Ok(()) } else { Err(Error::incompatible("targets", self, other)) }
    }
}

/// The fewest tuples that can meet one target. This is the integral of 1 / allowance from the
/// smallest sample to the largest.
fn fewest_tuples((left, right): (f64, f64)) -> f64 {
    if (left / right - 1.0).abs() < 1e-6 {
        1.0 / left
    } else {
        (left.ln() - right.ln()) / (left - right)
    }
}

impl fmt::Debug for Targets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pairs().fmt(f)
    }
}
