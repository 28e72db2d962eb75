//! Requests that wait for a service to get ready.

use crate::server::{Measured, until};
use axum::http::{Request, Response};
use std::convert::Infallible;
use std::time::Duration;
use tower::{Service, ServiceBuilder, ServiceExt, service_fn};

const WORK: Duration = Duration::from_millis(30);

async fn work(_: Request<()>) -> Result<Response<String>, Infallible> {
    tokio::time::sleep(WORK).await;
    Ok(Response::default())
}

#[tokio::test]
async fn the_wait_for_a_concurrency_limit_counts() {
    let measured = Measured::new();
    let service =
        ServiceBuilder::new().layer(measured.layer.clone()).concurrency_limit(1).service_fn(work);
    // The first call begins only when the others are waiting, so the nth takes at least n turns.
    let mut first = service.clone();
    first.ready().await.unwrap();
    let others: Vec<_> =
        (1..10).map(|_| tokio::spawn(service.clone().oneshot(Request::new(())))).collect();
    tokio::task::yield_now().await;
    first.call(Request::new(())).await.unwrap();
    for client in others {
        client.await.unwrap().unwrap();
    }
    let durations = &measured.durations()["GET 200 http 1.1"];
    assert!(durations.count() == 10 && durations.sum() >= 55 * WORK.as_nanos(), "{durations}");
}

#[tokio::test]
async fn the_time_between_getting_ready_and_a_request_does_not() {
    let measured = Measured::new();
    let mut service =
        ServiceBuilder::new().layer(measured.layer.clone()).concurrency_limit(1).service_fn(work);
    let start = std::time::Instant::now();
    let first = tokio::spawn(service.ready().await.unwrap().call(Request::new(())));
    service.ready().await.unwrap();
    first.await.unwrap().unwrap();
    let idle = Duration::from_millis(300);
    tokio::time::sleep(idle).await;
    service.call(Request::new(())).await.unwrap();
    let longest = measured.durations()["GET 200 http 1.1"].max().unwrap();
    assert!(Duration::from_nanos(longest) <= start.elapsed() - idle + WORK);
}

/// The page's way to record a client that leaves while it waits.
#[tokio::test]
async fn a_wait_inside_the_future_can_be_cancelled() {
    let measured = Measured::new();
    let limited = ServiceBuilder::new().concurrency_limit(1).service_fn(work);
    let mut holder = limited.clone();
    holder.ready().await.unwrap();
    let waiting = service_fn(move |request| limited.clone().oneshot(request));
    let service = ServiceBuilder::new().layer(measured.layer.clone()).service(waiting);
    tokio::select! {
        _ = service.oneshot(Request::new(())) => unreachable!(),
        () = until(|| measured.active() == 1) => {}
    }
    assert_eq!(measured.settled(1).await, [("GET cancelled http 1.1".to_owned(), 1)]);
}
