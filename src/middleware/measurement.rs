//! One request, from its arrival until it is recorded.

use super::common::Hooks;
use super::{grpc, http as plain};
use crate::Histogram;
use crate::instrument::Instant;
use http::request::Parts;
use http::{HeaderMap, StatusCode};
use std::num::NonZeroU128;
use std::time::Duration;

/// How a request ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    /// The response has ended. Its protocol decides whether that is a success.
    Complete,
    Cancelled,
    Panicked,
    ServiceFailed,
    BodyFailed,
}

/// What a protocol keeps of a request, to give it its labels.
pub(super) enum Exchange {
    Http(plain::Request),
    Grpc(grpc::Call),
}

/// The start of a response.
pub(super) struct Head<'a> {
    pub(super) status: StatusCode,
    pub(super) headers: &'a HeaderMap,
    /// Whether the body has ended already.
    pub(super) is_all: bool,
    /// The body's size, if the body knows it.
    pub(super) size: Option<u64>,
}

/// A request that counts as active. It is recorded when this is dropped, so exactly once.
pub(super) struct Measurement {
    /// What is recorded if it is dropped now. While the user's code runs, this is `Panicked`. That
    /// holds even if the panic is caught before the drop, which `thread::panicking` would not tell.
    pub(super) outcome: Outcome,
    start: Instant,
    /// How long the service took to get ready, before `start`.
    waited: Duration,
    trace_id: Option<NonZeroU128>,
    exchange: Exchange,
}

impl Measurement {
    /// `None` if the filter leaves the request out. The caller passes the request on next, so the outcome
    /// starts as `Panicked`.
    #[inline]
    pub(super) fn begin(
        hooks: &Hooks,
        request: &Parts,
        waited: Duration,
        exchange: impl FnOnce() -> Exchange,
    ) -> Option<Self> {
        if hooks.filter.as_ref().is_some_and(|filter| !filter(request)) {
            return None;
        }
        let start = Instant::now();
        let trace_id =
            hooks.trace_id.as_ref().and_then(|trace_id| NonZeroU128::new(trace_id(request)?));
        Some(Self { outcome: Outcome::Panicked, start, waited, trace_id, exchange: exchange() })
    }

    /// Notes the start of the response. Returns whether the request ends with it.
    pub(super) fn ends_with_head(&mut self, head: &Head<'_>) -> bool {
        match &mut self.exchange {
            Exchange::Http(request) => request.ends_with_head(head),
            Exchange::Grpc(call) => call.ends_with_head(head),
        }
    }

    /// Notes a frame of the body.
    #[inline]
    pub(super) fn note_frame(&mut self, bytes: usize, trailers: Option<&HeaderMap>) {
        match (&mut self.exchange, trailers) {
            (Exchange::Http(request), _) => request.count(bytes),
            (Exchange::Grpc(call), Some(trailers)) => call.read_status(trailers),
            (Exchange::Grpc(_), None) => {}
        }
    }

    /// Whether the body has given as many bytes as the response has said that it would.
    pub(super) fn has_stated_length(&self) -> bool {
        matches!(&self.exchange, Exchange::Http(request) if request.has_stated_length())
    }
}

/// Records the request now, unless it has been recorded.
#[inline]
pub(super) fn end(slot: &mut Option<Measurement>, outcome: Outcome) {
    if let Some(measurement) = slot {
        measurement.outcome = outcome;
    }
    *slot = None;
}

/// Runs the user's code. If that panics, the request's outcome stays `Panicked`.
#[inline(always)]
pub(super) fn watched<R>(measurement: &mut Option<Measurement>, work: impl FnOnce() -> R) -> R {
    let Some(measurement) = measurement else { return work() };
    let before = std::mem::replace(&mut measurement.outcome, Outcome::Panicked);
    let result = work();
    measurement.outcome = before;
    result
}

impl Drop for Measurement {
    fn drop(&mut self) {
        let elapsed = self.start.elapsed();
        let record = |durations: &Histogram| {
            let duration = elapsed.saturating_add(self.waited);
            let Some(id) = self.trace_id else { return durations.record_duration(duration) };
            let digits = hexadecimal(id.get());
            let id = str::from_utf8(&digits).unwrap_or_default();
            durations.record_duration_with_exemplar(duration, &[("trace_id", id)]);
        };
        match &self.exchange {
            Exchange::Http(request) => request.finish(self.outcome, record),
            Exchange::Grpc(call) => call.finish(self.outcome, elapsed, self.waited, record),
        }
    }
}

fn hexadecimal(id: u128) -> [u8; 32] {
    let bytes = id.to_be_bytes();
    std::array::from_fn(|at| {
        let shift = if at % 2 == 0 { 4 } else { 0 };
        b"0123456789abcdef"[usize::from(bytes[at / 2] >> shift & 0xf)]
    })
}
