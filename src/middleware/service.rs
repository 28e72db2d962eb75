//! A request until its response has begun.

use super::common::PerService;
use super::measurement::{Measurement, Outcome, end, watched};
use super::{ResponseBody, grpc, http as plain};
use crate::instrument::Instant;
use http::request::Parts;
use http::{Request, Response};
use http_body::Body;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tower_service::Service;

/// How long a service has kept its next request waiting in `poll_ready`.
#[derive(Default)]
struct Wait {
    /// When it was first found not to be ready, if it still is not.
    since: Option<Instant>,
    length: Duration,
}

impl Wait {
    #[inline]
    fn note<T>(&mut self, readiness: Poll<T>) -> Poll<T> {
        if readiness.is_pending() {
            self.since.get_or_insert_with(Instant::now);
        } else if let Some(since) = self.since.take() {
            // The time between getting ready and the call is left out, because no request need be waiting then.
            self.length = since.elapsed();
        }
        readiness
    }

    #[inline]
    fn take(&mut self) -> Duration {
        std::mem::take(self).length
    }
}

#[inline(always)]
fn call<S: Service<Request<In>>, In>(
    inner: &mut S,
    request: Request<In>,
    measure: impl FnOnce(&Parts) -> Option<Measurement>,
) -> ResponseFuture<S::Future> {
    let (head, body) = request.into_parts();
    let mut measurement = measure(&head);
    let inner = inner.call(Request::from_parts(head, body));
    if let Some(measurement) = &mut measurement {
        measurement.outcome = Outcome::Cancelled;
    }
    ResponseFuture { inner, measurement }
}

/// The service that [`HttpMetricsLayer`](super::HttpMetricsLayer) puts around another.
pub struct HttpMetrics<S> {
    inner: S,
    settings: PerService<plain::Settings>,
    wait: Wait,
}

/// The service that [`GrpcMetricsLayer`](super::GrpcMetricsLayer) puts around another.
pub struct GrpcMetrics<S> {
    inner: S,
    settings: PerService<grpc::Settings>,
    wait: Wait,
}

macro_rules! service {
    ($name:ident, $settings:ty, $measure:path) => {
        impl<S> $name<S> {
            pub(super) fn new(inner: S, settings: PerService<$settings>) -> Self {
                Self { inner, settings, wait: Wait::default() }
            }
        }

        impl<S, In, Out> Service<Request<In>> for $name<S>
        where
            S: Service<Request<In>, Response = Response<Out>>,
            Out: Body,
        {
            type Response = Response<ResponseBody<Out>>;
            type Error = S::Error;
            type Future = ResponseFuture<S::Future>;

            fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
                self.wait.note(self.inner.poll_ready(context))
            }

            fn call(&mut self, request: Request<In>) -> Self::Future {
                let waited = self.wait.take();
                call(&mut self.inner, request, |head| $measure(&self.settings, head, waited))
            }
        }

        /// The clone has no request waiting.
        impl<S: Clone> Clone for $name<S> {
            fn clone(&self) -> Self {
                Self::new(self.inner.clone(), Arc::clone(&self.settings))
            }
        }

        impl<S: fmt::Debug> fmt::Debug for $name<S> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("inner", &self.inner)
                    .finish_non_exhaustive()
            }
        }
    };
}

service!(HttpMetrics, plain::Settings, plain::Request::measure);
service!(GrpcMetrics, grpc::Settings, grpc::Call::measure);

pin_project_lite::pin_project! {
    /// The future of an [`HttpMetrics`] or [`GrpcMetrics`] service. Dropping it early records the request as
    /// cancelled.
    #[must_use = "a future does nothing unless it is polled"]
    pub struct ResponseFuture<F> {
        #[pin]
        inner: F,
        // `None` once the future has finished, and for a request that is not measured.
        measurement: Option<Measurement>,
    }
}

impl<F, B, E> Future for ResponseFuture<F>
where
    F: Future<Output = Result<Response<B>, E>>,
    B: Body,
{
    type Output = Result<Response<ResponseBody<B>>, E>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let answer = ready!(watched(this.measurement, || this.inner.poll(context)));
        match answer {
            Ok(response) => Poll::Ready(Ok(ResponseBody::wrap(response, this.measurement))),
            Err(error) => {
                end(this.measurement, Outcome::ServiceFailed);
                Poll::Ready(Err(error))
            }
        }
    }
}

impl<F> fmt::Debug for ResponseFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
