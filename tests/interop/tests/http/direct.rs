//! The service, polled by hand.

use crate::counting::measure;
use crate::server::{Measured, once_each};
use axum::Router;
use axum::body::Bytes;
use axum::extract::MatchedPath;
use axum::http::{Request, Response};
use hyper::body::{Body, Frame, SizeHint};
use std::convert::Infallible;
use std::future::{Ready, ready};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};
use tower::{Layer, Service, ServiceExt, service_fn};

fn now<T>(poll: impl FnOnce(&mut Context<'_>) -> Poll<T>) -> T {
    match poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => value,
        Poll::Pending => panic!("it is not ready"),
    }
}

fn answer<B: Body>(measured: &Measured, body: impl Fn() -> B) -> impl Body {
    let inner = service_fn(|_| ready(Ok::<_, Infallible>(Response::new(body()))));
    let future = measured.layer.layer(inner).call(Request::new(()));
    now(|context| pin!(future).poll(context)).unwrap().into_body()
}

#[tokio::test]
async fn a_request_allocates_nothing() {
    let capture = async |route: MatchedPath| (axum::Extension(route), ());
    let router = Router::new().route("/{id}", axum::routing::get(capture));
    let request = Request::get("/7").body(axum::body::Body::empty()).unwrap();
    let matched = router.oneshot(request).await.unwrap().extensions_mut().remove::<MatchedPath>();

    let measured = Measured::new();
    let inner = service_fn(|_| {
        ready(Ok::<_, Infallible>(Response::new(http_body_util::Full::new(&b"Ada"[..]))))
    });
    let mut service = measured.layer.clone().with_trace_id(|_| Some(7)).layer(inner);
    let mut allocated = |requests| {
        let request = |_| Request::builder().extension(matched.clone().unwrap()).body(()).unwrap();
        let requests: Vec<_> = (0..requests).map(request).collect();
        let serve = |request| {
            let future = service.call(request);
            let body = now(|context| pin!(future).poll(context)).unwrap().into_body();
            now(|context| pin!(body).poll_frame(context)).unwrap().unwrap();
        };
        measure(|| requests.into_iter().for_each(serve)).1.allocated
    };
    assert!(allocated(1) > 0);
    // A series' own storage grows now and then, at most once for each sixteen samples.
    let quiet = (0..1_000).filter(|_| allocated(1) == 0).count();
    assert!(quiet >= 937, "{quiet}");
    assert_eq!(measured.settled(1_001).await, [("/{id} GET 200 http 1.1".to_owned(), 1_001)]);
}

/// A body whose end another thread decides.
struct Shared<'a>(&'a AtomicBool);

impl Body for Shared<'_> {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        Poll::Pending
    }

    fn is_end_stream(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    fn size_hint(&self) -> SizeHint {
        let mut hint = SizeHint::new();
        hint.set_lower(3);
        hint.set_upper(9);
        hint
    }
}

#[tokio::test]
async fn a_body_keeps_its_size_hint_and_may_end_between_two_polls() {
    let measured = Measured::new();
    for has_ended in [false, true] {
        let flag = AtomicBool::new(false);
        let body = answer(&measured, || Shared(&flag));
        assert_eq!((body.size_hint().lower(), body.size_hint().upper()), (3, Some(9)));
        flag.store(has_ended, Ordering::Relaxed);
        assert_eq!((body.is_end_stream(), measured.active()), (has_ended, 1));
    }
    let labels = ["GET 200 cancelled http 1.1", "GET 200 http 1.1"].map(String::from);
    assert_eq!(measured.settled(2).await, once_each(labels));
}

/// A body that panics from the second time that it is asked whether it has ended.
struct Poisoned(AtomicBool);

impl Body for Poisoned {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        Poll::Pending
    }

    fn is_end_stream(&self) -> bool {
        assert!(!self.0.swap(true, Ordering::Relaxed), "a poisoned lock");
        false
    }
}

#[test]
fn a_body_is_not_asked_again_while_its_panic_unwinds() {
    let measured = Measured::new();
    let body = answer(&measured, || Poisoned(AtomicBool::new(false)));
    catch_unwind(AssertUnwindSafe(move || body.is_end_stream())).unwrap_err();
    assert_eq!((measured.active(), measured.durations().len()), (0, 1));
}

#[test]
fn a_body_that_is_kept_after_its_end_is_not_active() {
    let measured = Measured::new();
    let _empty = answer(&measured, String::new);
    let mut full = pin!(answer(&measured, || String::from("Ada")));
    assert_eq!(measured.active(), 1);
    assert!(now(|context| full.as_mut().poll_frame(context)).is_some());
    assert_eq!((measured.active(), measured.durations()["GET 200 http 1.1"].count()), (0, 2));
}

#[tokio::test]
async fn a_panic_is_told_from_a_cancellation_wherever_it_is_caught() {
    type Answer = Result<Response<String>, Infallible>;
    let measured = Measured::new();
    let mut in_call = measured.layer.layer(service_fn(|_| -> Ready<Answer> { panic!("in call") }));
    catch_unwind(AssertUnwindSafe(|| in_call.call(Request::new(())))).unwrap_err();

    let mut in_poll = measured.layer.layer(service_fn(async |_| -> Answer { panic!("in poll") }));
    let mut future = Box::pin(in_poll.call(Request::new(())));
    catch_unwind(AssertUnwindSafe(|| now(|context| future.as_mut().poll(context)))).unwrap_err();
    drop(future);

    let bystander = in_poll.call(Request::new(()));
    let elsewhere = move || {
        let _dropped_while_unwinding = bystander;
        panic!("elsewhere")
    };
    catch_unwind(AssertUnwindSafe(elsewhere)).unwrap_err();

    let expected = [("GET cancelled http 1.1".to_owned(), 1), ("GET panic http 1.1".to_owned(), 2)];
    assert_eq!(measured.settled(3).await, expected);
}
