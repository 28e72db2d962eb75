//! Our exemplars as values of `prometheus-client`'s type.
//!
//! That type has no public constructor and no `Clone`. Only a counter gives access to one, by reference,
//! so each is made in a temporary counter. A counter's encoder takes that reference. A histogram's takes
//! a map that owns its exemplars, and for that they have to be copied out.

use super::format::Format;
use super::host::encoding::{EncodeLabel, EncodeLabelSet, LabelSetEncoder};
use super::host::metrics::exemplar::{CounterWithExemplar, Exemplar};
use super::labels::LabelText;
use crate::export::prometheus::model::{ExportedExemplar, Sample};
use std::collections::HashMap;
use std::fmt;
use std::time::SystemTime;

#[derive(Clone, Copy)]
pub(super) struct Labels<'a>(&'a crate::Exemplar, Format);

impl EncodeLabelSet for Labels<'_> {
    fn encode(&self, encoder: &mut LabelSetEncoder<'_>) -> fmt::Result {
        let Self(exemplar, format) = *self;
        for (name, text) in exemplar.labels() {
            (name, LabelText { text, format }).encode(encoder.encode_label())?;
        }
        Ok(())
    }
}

pub(super) type HostExemplar<'a> = Exemplar<Labels<'a>, f64>;

/// Whether the type still has only the fields that it had when [`copy_of`] was written: the labels, the
/// value and the time. If not, histograms lose their exemplars.
const IS_KNOWN: bool = !std::mem::needs_drop::<HostExemplar<'static>>()
    && size_of::<HostExemplar<'static>>()
        == size_of::<(Labels<'static>, f64, Option<SystemTime>)>();

/// Calls `work` with the exemplar in that crate's type.
pub(super) fn lend<'a, R>(
    exemplar: Option<&ExportedExemplar<'a>>,
    format: Format,
    work: impl FnOnce(Option<&HostExemplar<'a>>) -> R,
) -> R {
    let Some(exemplar) = exemplar else { return work(None) };
    let counter = CounterWithExemplar::<Labels<'a>, f64>::default();
    counter.inc_by(
        exemplar.value,
        Some(Labels(exemplar.source, format)),
        Some(exemplar.source.time()),
    );
    let (_, made) = counter.get();
    work(made.as_ref())
}

/// The exemplar of each bucket that has one.
pub(super) fn by_bucket<'a>(
    sample: &Sample<'a>,
    format: Format,
) -> HashMap<usize, HostExemplar<'a>> {
    sample.exemplars.iter().filter_map(|it| Some((it.shown_in?, copy_of(it, format)?))).collect()
}

fn copy_of<'a>(exemplar: &ExportedExemplar<'a>, format: Format) -> Option<HostExemplar<'a>> {
    lend(Some(exemplar), format, |made| {
        let made = made.filter(|_| IS_KNOWN)?;
        // SAFETY: `made` is a valid reference. The value has no drop glue, and the original is never
        // used again, so this is a move. Its fields are our `Labels`, an `f64` and a time, and none of
        // them points into the counter.
        Some(unsafe { std::ptr::read(made) })
    })
}
