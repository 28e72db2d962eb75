//! A request until its response has begun.

use super::ResponseBody;
use super::layer::SharedSettings;
use super::measurement::{Measurement, Outcome, end, watched};
use http::{Request, Response};
use http_body::Body;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tower_service::Service;

/// The service that [`HttpMetricsLayer`](super::HttpMetricsLayer) puts around another.
#[derive(Clone)]
pub struct HttpMetrics<S> {
    pub(super) inner: S,
    pub(super) settings: SharedSettings,
}

impl<S, In, Out> Service<Request<In>> for HttpMetrics<S>
where
    S: Service<Request<In>, Response = Response<Out>>,
    Out: Body,
{
    type Response = Response<ResponseBody<Out>>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let (head, body) = request.into_parts();
        let mut measurement = Measurement::begin(&self.settings, &head);
        let inner = self.inner.call(Request::from_parts(head, body));
        measurement.outcome = Outcome::Cancelled;
        ResponseFuture { inner, measurement: Some(measurement) }
    }
}

impl<S: fmt::Debug> fmt::Debug for HttpMetrics<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpMetrics").field("inner", &self.inner).finish_non_exhaustive()
    }
}

pin_project_lite::pin_project! {
    /// The future of an [`HttpMetrics`] service. Dropping it early records the request as cancelled.
    #[must_use = "a future does nothing unless it is polled"]
    pub struct ResponseFuture<F> {
        #[pin]
        inner: F,
        // `None` once the future has finished.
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
