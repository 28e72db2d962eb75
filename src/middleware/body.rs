//! A request from the start of its response until the end.

use super::measurement::{Measurement, Outcome, end, watched};
use bytes::Buf;
use http::header::CONTENT_LENGTH;
use http::{HeaderMap, Response};
use http_body::{Body, Frame, SizeHint};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

pin_project_lite::pin_project! {
    /// The response body of an [`HttpMetrics`](super::HttpMetrics) service. It has the same frames,
    /// trailers and size hint as the body inside it, and records the request when that ends.
    pub struct ResponseBody<B> {
        #[pin]
        inner: B,
        // `None` once the request has been recorded.
        measurement: Option<Measurement>,
        // The bytes that are still to come, if the length is known.
        remaining: Option<u64>,
        // `B::is_end_stream`, which `drop` could not name without a bound on this type.
        has_ended: fn(&B) -> bool,
    }

    impl<B> PinnedDrop for ResponseBody<B> {
        fn drop(this: Pin<&mut Self>) {
            let this = this.project();
            // The body may be what has panicked, and a second panic would abort the process.
            let has_ended = || !std::thread::panicking() && (this.has_ended)(&this.inner);
            // A server that has all of a body may drop it without polling it to its end.
            if let Some(measurement) = this.measurement
                && measurement.outcome == Outcome::Cancelled
                && (*this.remaining == Some(0) || has_ended())
            {
                measurement.outcome = outcome_at_end(*this.remaining);
            }
        }
    }
}

impl<B: Body> ResponseBody<B> {
    /// Takes the measurement over, unless the request is complete already.
    #[inline]
    pub(super) fn wrap(response: Response<B>, slot: &mut Option<Measurement>) -> Response<Self> {
        let mut remaining = None;
        if let Some(measurement) = slot {
            let status = response.status();
            let body = response.body();
            measurement.set_status(status);
            if measurement.forbids_body(status) || body.is_end_stream() {
                end(slot, Outcome::Complete);
            } else {
                remaining = body.size_hint().exact().or_else(|| stated_length(response.headers()));
            }
        }
        let measurement = slot.take();
        response.map(|inner| Self { inner, measurement, remaining, has_ended: B::is_end_stream })
    }
}

/// A body that ends before its stated length fails at the client.
fn outcome_at_end(remaining: Option<u64>) -> Outcome {
    if remaining.unwrap_or(0) == 0 { Outcome::Complete } else { Outcome::BodyFailed }
}

fn stated_length(headers: &HeaderMap) -> Option<u64> {
    headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

impl<B: Body> Body for ResponseBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        let mut this = self.project();
        let (next, is_last) = ready!(watched(this.measurement, || {
            let next = ready!(this.inner.as_mut().poll_frame(context));
            Poll::Ready((next, this.inner.is_end_stream()))
        }));
        let ending = match &next {
            None => Some(outcome_at_end(*this.remaining)),
            Some(Err(_)) => Some(Outcome::BodyFailed),
            Some(Ok(frame)) => {
                let sent = frame.data_ref().map_or(0, Buf::remaining) as u64;
                *this.remaining = this.remaining.map(|remaining| remaining.saturating_sub(sent));
                // Nothing follows trailers, so a server does not ask again.
                (is_last || frame.is_trailers()).then(|| outcome_at_end(*this.remaining))
            }
        };
        if let Some(outcome) = ending {
            end(this.measurement, outcome);
        }
        Poll::Ready(next)
    }

    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}

/// A body that belongs to no request. Layers that answer by themselves need one.
impl<B: Body + Default> Default for ResponseBody<B> {
    fn default() -> Self {
        Self {
            inner: B::default(),
            measurement: None,
            remaining: None,
            has_ended: B::is_end_stream,
        }
    }
}

impl<B: fmt::Debug> fmt::Debug for ResponseBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseBody").field("inner", &self.inner).finish_non_exhaustive()
    }
}
