//! Our exemplars as values of `prometheus-client`'s type.
//!
//! That crate's encoder takes a histogram's exemplars as a map that owns them. The type has no public
//! constructor and no `Clone`, and only a counter gives access to one, by reference. So each is made
//! in a temporary counter, and copied out of it.

use crate::export::prometheus::model::{ExportedExemplar, Sample};
use prometheus_client::encoding::{EncodeLabel, EncodeLabelSet, LabelSetEncoder};
use prometheus_client::metrics::exemplar::{CounterWithExemplar, Exemplar};
use std::collections::HashMap;
use std::fmt;

#[derive(Clone, Copy)]
pub(super) struct Labels<'a>(&'a crate::Exemplar);

impl EncodeLabelSet for Labels<'_> {
    fn encode(&self, encoder: &mut LabelSetEncoder<'_>) -> fmt::Result {
        self.0.labels().try_for_each(|label| label.encode(encoder.encode_label()))
    }
}

type Theirs<'a> = Exemplar<Labels<'a>, f64>;

/// The exemplar of each bucket that has one. A counter's is in bucket 0.
pub(super) fn by_bucket<'a>(sample: &Sample<'a>) -> HashMap<usize, Theirs<'a>> {
    sample.exemplars.iter().filter_map(|it| Some((it.shown_in?, convert(it)?))).collect()
}

fn convert<'a>(exemplar: &ExportedExemplar<'a>) -> Option<Theirs<'a>> {
    let counter = CounterWithExemplar::<Labels<'a>, f64>::default();
    counter.inc_by(exemplar.value, Some(Labels(exemplar.source)), Some(exemplar.source.time()));
    let (_, made) = counter.get();
    // If a later release gives the type something to free, scrapes lose exemplars but stay sound.
    let made = made.as_ref().filter(|_| !std::mem::needs_drop::<Theirs<'a>>())?;
    // SAFETY: `made` is a valid reference. The value has no drop glue, and the original is never used
    // again, so this is a move. Its fields are our `Labels`, an `f64` and a time, and none of them
    // points into the counter.
    Some(unsafe { std::ptr::read(made) })
}
