//! A small HTTP server for `/metrics`.

use super::Endpoint;
use super::negotiate::accepts_gzip;
use crate::export::gzip;
use crate::{Error, Registry};
use http_body_util::Full;
use hyper::body::{Body, Bytes, Incoming};
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use std::collections::VecDeque;
use std::convert::Infallible;
use std::fmt::Debug;
use std::io;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};

const LARGEST_HEAD: usize = 16 * 1024;
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
/// For a whole connection, which carries one request.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(30);
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);
const MOST_CONNECTIONS: usize = 128;
const SCRAPES_AT_ONCE: usize = 4;

/// Serves `registry` at `/metrics` on `address`, from a background thread.
///
/// # Errors
/// If the address cannot be bound, as when its port is in use.
pub fn serve(registry: &Registry, address: impl ToSocketAddrs + Debug) -> Result<Server, Error> {
    Endpoint::new(registry).serve(address)
}

/// A running `/metrics` server, which stops when it is dropped. It needs no async runtime, and
/// works inside one.
///
/// It speaks plain HTTP/1.1 without authentication, and compresses if the client offers gzip. A
/// request's head must fit 16 KiB and arrive within 5 seconds, and a connection ends after one
/// response or 30 seconds. Past 128 connections the oldest is closed, silent ones first.
///
/// ```
/// use shardmeter::{Registry, export::prometheus};
///
/// let server = prometheus::serve(&Registry::new(), "127.0.0.1:0")?;
/// println!("http://{}/metrics", server.local_addr());
/// server.shutdown();
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "a server stops when it is dropped"]
pub struct Server {
    address: SocketAddr,
    stop: watch::Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Endpoint {
    /// As [`serve`], with this endpoint's encoder.
    ///
    /// # Errors
    /// If the address cannot be bound, as when its port is in use.
    pub fn serve(self, address: impl ToSocketAddrs + Debug) -> Result<Server, Error> {
        let started =
            TcpListener::bind(&address).and_then(|listener| Server::start(self, listener));
        started.map_err(|cause| Error::io(format!("serve metrics on {address:?}"), &cause))
    }
}

impl Server {
    fn start(endpoint: Endpoint, listener: TcpListener) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        let (address, (stop, stopped)) = (listener.local_addr()?, watch::channel(()));
        let (ready, readiness) = std::sync::mpsc::channel();
        // The runtime lives and dies on its own thread, as it cannot be dropped inside another.
        let thread = thread::Builder::new().name("shardmeter-server".into()).spawn(move || {
            let setup = tokio::runtime::Builder::new_current_thread().enable_all().build();
            let setup = setup.and_then(|runtime| {
                let listener =
                    runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
                Ok((runtime, listener))
            });
            match setup {
                Ok((runtime, listener)) => {
                    let _ = ready.send(Ok(()));
                    runtime.block_on(accept(listener, endpoint, stopped));
                    // A callback that hangs must not hang the shutdown.
                    runtime.shutdown_background();
                }
                Err(cause) => drop(ready.send(Err(cause))),
            }
        })?;
        readiness.recv().map_err(io::Error::other)??;
        Ok(Self { address, stop, thread: Some(thread) })
    }

    /// The address that it listens on, with the real port if 0 was asked for.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Closes the port, gives scrapes in progress two seconds to finish, and ends the thread.
    pub fn shutdown(self) {}
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.stop.send(());
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Connection {
    task: tokio::task::JoinHandle<()>,
    /// Whether its request has arrived.
    asked: Arc<AtomicBool>,
}

impl Connection {
    fn is_silent(&self) -> bool {
        !self.asked.load(Ordering::Relaxed)
    }
}

async fn accept(
    listener: tokio::net::TcpListener,
    endpoint: Endpoint,
    mut stopped: watch::Receiver<()>,
) {
    let (mut open, scrapes) =
        (VecDeque::<Connection>::new(), Arc::new(Semaphore::new(SCRAPES_AT_ONCE)));
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            _ = stopped.changed() => break,
        };
        let Ok((stream, _)) = accepted else {
            // Out of file descriptors, most likely. Others may close some.
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        open.retain(|connection| !connection.task.is_finished());
        if open.len() >= MOST_CONNECTIONS {
            let oldest = open.iter().position(Connection::is_silent).unwrap_or(0);
            open.remove(oldest).inspect(|connection| connection.task.abort());
        }
        let asked = Arc::new(AtomicBool::new(false));
        let (endpoint, scrapes, flag) =
            (endpoint.clone(), Arc::clone(&scrapes), Arc::clone(&asked));
        let service = service_fn(move |request| {
            flag.store(true, Ordering::Relaxed);
            let response = respond(request, endpoint.clone(), Arc::clone(&scrapes));
            async { Ok::<_, Infallible>(response.await.unwrap_or_else(refusal)) }
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .max_buf_size(LARGEST_HEAD)
            .max_header_size(LARGEST_HEAD)
            .keep_alive(false)
            .half_close(true)
            .serve_connection(TokioIo::new(stream), service);
        let task = tokio::spawn(async { drop(timeout(CONNECTION_TIMEOUT, connection).await) });
        open.push_back(Connection { task, asked });
        // Lets the new connection read its request before a flood can push it out.
        tokio::task::yield_now().await;
    }
    drop(listener);
    let finish = async {
        for connection in open.into_iter().filter(|connection| !connection.is_silent()) {
            let _ = connection.task.await;
        }
    };
    let _ = timeout(SHUTDOWN_GRACE, finish).await;
}

async fn respond(
    request: Request<Incoming>,
    endpoint: Endpoint,
    scrapes: Arc<Semaphore>,
) -> Result<Response<Full<Bytes>>, StatusCode> {
    if request.uri().path() != "/metrics" {
        return Err(StatusCode::NOT_FOUND);
    }
    if ![Method::GET, Method::HEAD].contains(request.method()) {
        return Err(StatusCode::METHOD_NOT_ALLOWED);
    }
    if !request.body().is_end_stream() {
        return Err(StatusCode::PAYLOAD_TOO_LARGE);
    }
    let list = |name: HeaderName| {
        let values = request.headers().get_all(name).iter().filter_map(|value| value.to_str().ok());
        values.collect::<Vec<_>>().join(",")
    };
    let (accept, compress) = (list(header::ACCEPT), accepts_gzip(&list(header::ACCEPT_ENCODING)));
    let permit = scrapes.acquire_owned().await;
    let scrape = tokio::task::spawn_blocking(move || {
        let (_permit, (format, body)) = (permit, endpoint.scrape(Some(&accept)));
        Some((format, if compress { gzip(&body).ok()? } else { body }))
    });
    let (format, body) = scrape.await.ok().flatten().ok_or(StatusCode::INTERNAL_SERVER_ERROR)?;
    let mut response = Response::new(Full::from(body));
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(format.content_type()));
    headers.insert(header::VARY, HeaderValue::from_static("Accept, Accept-Encoding"));
    if compress {
        headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    }
    Ok(response)
}

fn refusal(status: StatusCode) -> Response<Full<Bytes>> {
    let mut response =
        Response::new(Full::from(format!("{status}: only GET /metrics, without a body\n")));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    if status == StatusCode::METHOD_NOT_ALLOWED {
        headers.insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
    }
    response
}
