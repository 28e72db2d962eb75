//! A request from the start of its response until the end.

use super::measurement::{Head, Measurement, Outcome, end, watched};
use bytes::Buf;
use http::Response;
use http_body::{Body, Frame, SizeHint};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

pin_project_lite::pin_project! {
    /// The response body of an [`HttpMetrics`](super::HttpMetrics) or [`GrpcMetrics`](super::GrpcMetrics)
    /// service. It has the same frames, trailers and size hint as the body inside it, and records the request when that ends.
    pub struct ResponseBody<B> {
        #[pin]
        inner: B,
        // `None` once the request has been recorded.
        measurement: Option<Measurement>,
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
                && (measurement.has_stated_length() || has_ended())
            {
                measurement.outcome = Outcome::Complete;
            }
        }
    }
}

impl<B: Body> ResponseBody<B> {
    /// Takes the measurement over, unless the request is complete already.
    #[inline]
    pub(super) fn wrap(response: Response<B>, slot: &mut Option<Measurement>) -> Response<Self> {
        if let Some(measurement) = slot {
            let head = Head {
                status: response.status(),
                headers: response.headers(),
                is_all: response.body().is_end_stream(),
                size: response.body().size_hint().exact(),
            };
            if measurement.ends_with_head(&head) {
                end(slot, Outcome::Complete);
            }
        }
        let measurement = slot.take();
        response.map(|inner| Self { inner, measurement, has_ended: B::is_end_stream })
    }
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
            None => Some(Outcome::Complete),
            Some(Err(_)) => Some(Outcome::BodyFailed),
            Some(Ok(frame)) => {
                if let Some(measurement) = this.measurement {
                    measurement.note_frame(
                        frame.data_ref().map_or(0, Buf::remaining),
                        frame.trailers_ref(),
                    );
                }
                // Nothing follows trailers, so a server does not ask again.
                (is_last || frame.is_trailers()).then_some(Outcome::Complete)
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
        Self { inner: B::default(), measurement: None, has_ended: B::is_end_stream }
    }
}

impl<B: fmt::Debug> fmt::Debug for ResponseBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseBody").field("inner", &self.inner).finish_non_exhaustive()
    }
}
