//! What a snapshot needs from its kind.

use super::stats::Stats;
use crate::error::Error;
use crate::sample::Sample;
use std::fmt::Debug;

/// The part of a snapshot that differs from kind to kind.
pub(crate) trait Shape<V: Sample>: Clone + Debug + Send + Sync + 'static {
    type Data: Clone + PartialEq + Debug + Send + Sync + 'static;

    fn no_data(&self) -> Self::Data;

    /// The error that [`Self::merge`] would return.
    fn check_merge(_: &Self::Data, _: &Self::Data) -> Result<(), Error> {
        Ok(())
    }

    /// Leaves `into` as it was on an error.
    fn merge(into: &mut Self::Data, other: &Self::Data) -> Result<(), Error>;

    /// Like [`Self::merge`], for a total that has been exported. The samples that it already has
    /// must keep counting under the same classic bounds.
    fn extend(total: &mut Self::Data, later: &Self::Data) -> Result<(), Error> {
        Self::merge(total, later)
    }

    /// Like calling [`Self::extend`] with each of `more`. Returns false, and changes nothing, if the kind has
    /// no faster way to do that.
    fn extend_at_once(_total: &mut Self::Data, _more: &[&Self::Data]) -> bool {
        false
    }

    /// Converts the data to the compact form that long-lived totals use.
    fn pack(_: &mut Self::Data) {}

    /// Whether the two come from instruments with the same configuration.
    fn is_alike(a: &Self::Data, b: &Self::Data) -> bool;

    /// Converts the data in a reader's account to the form that users see, if the two differ.
    fn present(_: &Self::Data) -> Option<Self::Data> {
        None
    }

    /// A function that answers quantiles, which must be asked in ascending order.
    fn answers(data: &Self::Data, stats: &Stats<V>) -> impl FnMut(f64) -> Option<V>;

    /// For a summary, returns its target quantiles and the number of samples that they cover.
    fn targets(_: &Self::Data) -> Option<(Vec<f64>, u64)> {
        None
    }
}
