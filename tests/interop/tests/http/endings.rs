//! When a request ends, and how.

use crate::server::{Measured, VERSIONS, once_each, send, until};
use axum::Router;
use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, Request, Response, StatusCode};
use axum::routing::get;
use http_body_util::BodyExt;
use http_body_util::channel::{Channel, Sender};
use hyper::body::{Frame, Incoming};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use hyper_util::service::TowerToHyperService;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tower::Layer;

type Feed = Sender<Bytes, io::Error>;

/// Serves `/` with this status and these headers. The test feeds each response's body.
fn streaming(
    status: u16,
    headers: &'static [(&str, &str)],
) -> (Router, mpsc::UnboundedReceiver<Feed>) {
    let (sender, feeds) = mpsc::unbounded_channel();
    let answer = async move || {
        let (feed, body) = Channel::new(4);
        sender.send(feed).unwrap();
        let mut response = Response::builder().status(status);
        for &(name, value) in headers {
            response = response.header(name, value);
        }
        response.body(Body::new(body)).unwrap()
    };
    (Router::new().route("/", get(answer)), feeds)
}

#[tokio::test]
async fn a_streamed_answer_is_active_and_timed_until_its_trailers() {
    for version in VERSIONS {
        let measured = Measured::new();
        let (routes, mut feeds) = streaming(200, &[("trailer", "checksum")]);
        let response = send(measured.serve(routes).await, version, "GET", "/").await.unwrap();
        let mut feed = feeds.recv().await.unwrap();
        feed.send_data("first ".into()).await.unwrap();
        tokio::time::sleep(Duration::from_millis(100)).await;
        assert_eq!((measured.active(), measured.durations().len()), (1, 0));

        let trailers = HeaderMap::from_iter([("checksum".parse().unwrap(), 7.into())]);
        feed.send_data("last".into()).await.unwrap();
        feed.send_trailers(trailers.clone()).await.unwrap();
        let got = response.collect().await.unwrap();
        assert_eq!(got.trailers(), Some(&trailers));
        assert_eq!(got.to_bytes(), "first last");
        // The feed is still open, so only the trailers can have ended the request.
        let labels = format!("/ GET 200 http {version}");
        assert_eq!(measured.settled(1).await, [(labels.clone(), 1)]);
        assert!(measured.durations()[&labels].min() >= Some(100_000_000));
    }
}

#[tokio::test]
async fn a_stream_that_ends_or_fails_or_loses_its_client_is_recorded_once() {
    for version in VERSIONS {
        let measured = Measured::new();
        let (routes, mut feeds) = streaming(200, &[]);
        let address = measured.serve(routes).await;
        let mut begin = async || {
            let response = send(address, version, "GET", "/").await.unwrap();
            (response, feeds.recv().await.unwrap())
        };

        let (response, feed) = begin().await;
        drop(feed);
        response.collect().await.unwrap();

        let (response, feed) = begin().await;
        feed.abort(io::Error::other("the disk is gone"));
        response.collect().await.unwrap_err();

        let (response, _feed) = begin().await;
        drop(response);

        let labels =
            ["", " body_error", " cancelled"].map(|it| format!("/ GET 200{it} http {version}"));
        assert_eq!(measured.settled(3).await, once_each(labels));
    }
}

#[tokio::test]
async fn a_body_that_hyper_drops_at_its_stated_length_is_complete() {
    let measured = Measured::new();
    let (routes, mut feeds) = streaming(200, &[("content-length", "5")]);
    let address = measured.serve(routes).await;
    for (part, requests) in [("hello", 1), ("hell", 2)] {
        let mut response = send(address, "1.1", "GET", "/").await.unwrap();
        let mut feed = feeds.recv().await.unwrap();
        feed.send_data(part.into()).await.unwrap();
        assert_eq!(response.frame().await.unwrap().unwrap().into_data().unwrap(), part);
        drop(response);
        measured.settled(requests).await;
    }
    let labels = ["/ GET 200 http 1.1", "/ GET 200 cancelled http 1.1"].map(String::from);
    assert_eq!(measured.settled(2).await, once_each(labels));
}

#[tokio::test]
async fn a_body_that_ends_before_its_stated_length_has_failed() {
    for version in VERSIONS {
        let measured = Measured::new();
        let (routes, mut feeds) = streaming(200, &[("content-length", "5")]);
        let response = send(measured.serve(routes).await, version, "GET", "/").await.unwrap();
        feeds.recv().await.unwrap().send_data("hell".into()).await.unwrap();
        response.collect().await.unwrap_err();
        let labels = format!("/ GET 200 body_error http {version}");
        assert_eq!(measured.settled(1).await, [(labels, 1)]);
    }
}

#[tokio::test]
async fn answers_whose_body_is_never_read_are_not_cancellations() {
    for version in VERSIONS {
        for (method, status) in [("HEAD", 200), ("GET", 204), ("GET", 304)] {
            let measured = Measured::new();
            let (routes, _feeds) = streaming(status, &[]);
            let response = send(measured.serve(routes).await, version, method, "/").await.unwrap();
            assert_eq!(response.status(), status);
            let labels = format!("/ {method} {status} http {version}");
            assert_eq!(measured.settled(1).await, [(labels, 1)]);
        }
    }
}

#[tokio::test]
async fn an_upgrade_and_a_tunnel_end_with_their_response() {
    let cases = [
        ("GET / HTTP/1.1\r\nconnection: upgrade\r\nupgrade: echo", 101, "GET 101 http 1.1"),
        ("CONNECT localhost:1 HTTP/1.1", 200, "CONNECT 200 http 1.1"),
    ];
    for (head, status, labels) in cases {
        let answer = async move |request: Request<Body>| {
            let (feed, body) = Channel::<Bytes, io::Error>::new(1);
            tokio::spawn(async move {
                let mut stream = TokioIo::new(hyper::upgrade::on(request).await.unwrap());
                stream.write_all(b"upgraded").await.unwrap();
                drop(feed);
            });
            (StatusCode::from_u16(status).unwrap(), Body::new(body))
        };
        let measured = Measured::new();
        let address = measured.serve(Router::new().fallback(answer)).await;
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(format!("{head}\r\nhost: localhost\r\n\r\n").as_bytes()).await.unwrap();
        let mut got = String::new();
        stream.read_to_string(&mut got).await.unwrap();
        assert!(got.ends_with("\r\n\r\nupgraded"), "{got}");
        assert_eq!(measured.settled(1).await, [(labels.to_owned(), 1)]);
    }
}

struct Panicking;

impl hyper::body::Body for Panicking {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        panic!("a bug in the body")
    }
}

#[tokio::test]
async fn a_handler_that_is_cancelled_or_panics_has_no_status() {
    for version in VERSIONS {
        let measured = Measured::new();
        let routes = Router::new()
            .route("/slow", get(std::future::pending::<()>))
            .route("/bug", get(async || -> () { panic!("a bug in the handler") }))
            .route("/body", get(async || Body::new(Panicking)));
        let address = measured.serve(routes).await;
        tokio::select! {
            _ = send(address, version, "GET", "/slow") => unreachable!(),
            () = until(|| measured.active() == 1) => {}
        }
        send(address, version, "GET", "/bug").await.unwrap_err();
        if let Ok(response) = send(address, version, "GET", "/body").await {
            response.collect().await.unwrap_err();
        }
        let labels = ["/slow GET cancelled", "/bug GET panic", "/body GET 200 panic"];
        let labels = labels.map(|it| format!("{it} http {version}"));
        assert_eq!(measured.settled(3).await, once_each(labels));
    }
}

#[tokio::test]
async fn plain_hyper_gets_routes_from_a_closure_and_counts_errors_of_the_service() {
    for version in VERSIONS {
        let measured = Measured::new();
        let layer = measured.layer.clone().with_route(|request| {
            request.uri.path().starts_with("/users/").then_some("/users/{id}")
        });
        let service =
            layer.layer(tower::service_fn(async |request: Request<Incoming>| {
                match request.uri().path() {
                    "/users/0" => Err(io::Error::other("no database")),
                    _ => Ok(Response::new(String::from("Ada"))),
                }
            }));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let service = TowerToHyperService::new(service.clone());
                tokio::spawn(async move {
                    let builder = auto::Builder::new(TokioExecutor::new());
                    let _ = builder.serve_connection(TokioIo::new(stream), service).await;
                });
            }
        });

        for path in ["/users/7", "/other"] {
            let response = send(address, version, "GET", path).await.unwrap();
            assert_eq!(response.headers()["content-length"], "3");
            assert_eq!(response.collect().await.unwrap().to_bytes(), "Ada");
        }
        send(address, version, "GET", "/users/0").await.unwrap_err();
        let labels = ["/users/{id} GET 200", "GET 200", "/users/{id} GET service_error"];
        let labels = labels.map(|it| format!("{it} http {version}"));
        assert_eq!(measured.settled(3).await, once_each(labels));
    }
}

#[tokio::test]
async fn a_server_error_whose_client_reads_only_the_status_is_that_error() {
    for version in VERSIONS {
        let measured = Measured::new();
        let (routes, _feeds) = streaming(502, &[]);
        drop(send(measured.serve(routes).await, version, "GET", "/").await.unwrap());
        assert_eq!(measured.settled(1).await, [(format!("/ GET 502 502 http {version}"), 1)]);
    }
}

/// The client is the oracle. hyper's HTTP/1 server has a debug assertion for these, so there the body is wrapped
/// in one that hides its size, outside the layer.
#[tokio::test]
async fn a_body_of_another_length_than_stated_fails_exactly_if_the_client_gets_an_error() {
    let mut failures = Vec::new();
    for version in VERSIONS {
        for text in ["", "Ada", "0123456789", "more than ten bytes"] {
            let measured = Measured::new();
            let routes =
                Router::new().route("/", get(async move || ([("content-length", "10")], text)));
            let hide_size = move |response: Response<Body>| match text {
                "" => response,
                _ => response.map(|body| Body::from_stream(body.into_data_stream())),
            };
            let routes = routes
                .layer(measured.layer.clone())
                .layer(tower::util::MapResponseLayer::new(hide_size));
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let address = listener.local_addr().unwrap();
            tokio::spawn(axum::serve(listener, routes).into_future());
            let has_failed = match send(address, version, "GET", "/").await {
                Ok(response) => response.collect().await.is_err(),
                Err(_) => true,
            };
            let error = if has_failed { " body_error" } else { "" };
            assert_eq!(
                measured.settled(1).await,
                [(format!("/ GET 200{error} http {version}"), 1)],
                "{text}"
            );
            failures.extend(has_failed.then_some((version, text.len())));
        }
    }
    assert_eq!(failures, [("1.1", 3), ("2", 0), ("2", 3), ("2", 19)]);
}
