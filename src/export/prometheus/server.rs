//! A small HTTP server for `/metrics`.

use super::Endpoint;
use super::negotiate::accepts_gzip;
use super::unsent::{Answer, Unsent};
use crate::export::gzip;
use crate::registry::background::Background;
use crate::{Error, Registry};
use hyper::body::{Body, Incoming};
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use std::collections::VecDeque;
use std::convert::Infallible;
use std::fmt::Debug;
use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};

const LARGEST_HEAD: usize = 16 * 1024;
const HEAD_TIMEOUT: Duration = Duration::from_secs(5);
/// For a request that does not say how long its client waits.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(30);
const MOST_PATIENCE: Duration = Duration::from_secs(3600);
/// Extra time to send the response to a scrape that has used all of its time.
const LAST_WORD: Duration = Duration::from_secs(1);
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);
const MOST_CONNECTIONS: usize = 128;
const SCRAPES_AT_ONCE: usize = 4;

/// Serves `registry` at `/metrics` on `address`, from a background thread. See [`Server`] for an
/// example.
///
/// # Errors
/// If the address cannot be bound, for example because its port is in use.
pub fn serve(registry: &Registry, address: impl ToSocketAddrs + Debug) -> Result<Server, Error> {
    Endpoint::new(registry).serve(address)
}

/// A running `/metrics` server, which stops when it is dropped. It needs no async runtime, and also
/// works inside one.
///
/// ```
/// use shardmeter::{Registry, export::prometheus};
///
/// let server = prometheus::serve(&Registry::new(), "127.0.0.1:0")?;
/// println!("http://{}/metrics", server.local_addr());
/// server.shutdown();
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// It speaks plain HTTP/1.1 without authentication, and compresses the response if the client accepts
/// gzip. For anything more, call [`Endpoint::scrape`] from your own server.
///
/// # Limits
///
/// - A request's headers must fit in 16 KiB and arrive within 5 seconds.
/// - Each connection is closed after one response. With more than 128 connections, the oldest is
///   closed, starting with those that have sent no request.
/// - A scrape may take as long as its `X-Prometheus-Scrape-Timeout-Seconds` header says, up to an hour.
///   Without that header it has 30 seconds. After that the answer is 503, and
///   [`on_error`](Endpoint::on_error) is told which metrics' callbacks were still running.
/// - Four scrapes run at once. One that has to wait is dropped if its client closes the connection, or
///   only its sending side, in the meantime.
/// - Answers that clients have not read yet take at most 32 MiB, or as much as four of them need. Beyond
///   that, a new answer waits for room, and a client that has read nothing for two seconds is cut off. If
///   all are reading, one is cut off only once half of the new scrape's timeout has passed. The endpoint's
///   [error handler](Endpoint::on_error) is told of each.
#[derive(Debug)]
#[must_use = "a server stops when it is dropped"]
pub struct Server {
    address: SocketAddr,
    /// Dropping the sender stops the server.
    _thread: Background<watch::Sender<()>>,
}

impl Endpoint {
    /// Sets whether [`serve`](Self::serve) answers `/health` with `OK` and every other path with a
    /// scrape, as `metrics-exporter-prometheus` does. That is the default for a
    /// [verbatim](crate::RegistryBuilder::verbatim) registry. Any other serves only `/metrics`.
    #[must_use]
    pub fn with_any_path(mut self, any_path: bool) -> Self {
        self.any_path = any_path;
        self
    }

    /// Serves this endpoint on `address`, from a background thread. This is [`serve`] with your own
    /// settings.
    ///
    /// # Errors
    /// If the address cannot be bound, for example because its port is in use.
    pub fn serve(self, address: impl ToSocketAddrs + Debug) -> Result<Server, Error> {
        let started =
            TcpListener::bind(&address).and_then(|listener| Server::start(self, listener));
        started.map_err(|cause| Error::io(format!("serve metrics on {address:?}"), &cause))
    }
}

impl Server {
    fn start(endpoint: Endpoint, listener: TcpListener) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let (stop, stopped) = watch::channel(());
        let (ready, readiness) = std::sync::mpsc::channel();
        // The runtime is created and dropped on its own thread, because it cannot be dropped inside
        // another runtime.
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
        Ok(Self { address, _thread: Background::new(stop, thread) })
    }

    /// Returns the address that it listens on. If you asked for port 0, this has the real port.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Closes the port, gives scrapes in progress two seconds to finish, and ends the thread. In the
    /// child of a `fork`, it does nothing.
    pub fn shutdown(self) {}
}

/// What all connections use.
struct Shared {
    endpoint: Endpoint,
    scrapes: Arc<Semaphore>,
    unsent: Unsent,
}

struct Connection {
    task: tokio::task::JoinHandle<()>,
    /// How long its client waits, once the request has arrived.
    patience: watch::Receiver<Option<Duration>>,
}

impl Connection {
    fn start(stream: tokio::net::TcpStream, shared: Arc<Shared>) -> io::Result<Self> {
        let stream = stream.into_std()?;
        let client = Arc::new(stream.try_clone()?);
        let stream = tokio::net::TcpStream::from_std(stream)?;
        let (asked, patience) = watch::channel(None);
        let service = service_fn(move |request: Request<Incoming>| {
            let patience = patience_of(request.headers());
            asked.send_replace(Some(patience));
            let shared = Arc::clone(&shared);
            let response = respond(request, Arc::clone(&shared), Arc::clone(&client));
            async move {
                let response = timeout(patience, response).await.unwrap_or_else(|_| {
                    // The handler is the user's code, which must not hold up other connections.
                    tokio::task::spawn_blocking(move || shared.endpoint.tell_of_timeout(patience));
                    Err(StatusCode::SERVICE_UNAVAILABLE)
                });
                Ok::<_, Infallible>(response.unwrap_or_else(refusal))
            }
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .max_buf_size(LARGEST_HEAD)
            .max_header_size(LARGEST_HEAD)
            .keep_alive(false)
            .half_close(true)
            .serve_connection(TokioIo::new(stream), service);
        let mut request = patience.clone();
        let deadline = async move {
            let _ = timeout(HEAD_TIMEOUT, request.changed()).await;
            let patience = request.borrow().unwrap_or_default();
            sleep(patience.max(DEFAULT_PATIENCE) + LAST_WORD).await;
        };
        let task = tokio::spawn(async {
            tokio::select! {
                _ = connection => {}
                () = deadline => {}
            }
        });
        Ok(Self { task, patience })
    }

    fn is_silent(&self) -> bool {
        self.patience.borrow().is_none()
    }
}

fn patience_of(headers: &HeaderMap) -> Duration {
    let value = headers.get("x-prometheus-scrape-timeout-seconds");
    let seconds = value.and_then(|value| value.to_str().ok()?.parse::<f64>().ok());
    seconds.filter(|&seconds| seconds > 0.0).map_or(DEFAULT_PATIENCE, |seconds| {
        Duration::from_secs_f64(seconds.min(MOST_PATIENCE.as_secs_f64()))
    })
}

/// Whether the client has closed its side of a socket that does not block.
fn has_left(client: &TcpStream) -> bool {
    client.peek(&mut [0]).map_or_else(|why| why.kind() != io::ErrorKind::WouldBlock, |n| n == 0)
}

async fn accept(
    listener: tokio::net::TcpListener,
    endpoint: Endpoint,
    mut stopped: watch::Receiver<()>,
) {
    let scrapes = Arc::new(Semaphore::new(SCRAPES_AT_ONCE));
    let shared = Arc::new(Shared { endpoint, scrapes, unsent: Unsent::default() });
    let mut open = VecDeque::<Connection>::new();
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
            if let Some(connection) = open.remove(oldest) {
                connection.task.abort();
            }
        }
        open.extend(Connection::start(stream, Arc::clone(&shared)));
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
    shared: Arc<Shared>,
    client: Arc<TcpStream>,
) -> Result<Response<Answer>, StatusCode> {
    if request.uri().path() != "/metrics" && !shared.endpoint.any_path {
        return Err(StatusCode::NOT_FOUND);
    }
    if ![Method::GET, Method::HEAD].contains(request.method()) {
        return Err(StatusCode::METHOD_NOT_ALLOWED);
    }
    if !request.body().is_end_stream() {
        return Err(StatusCode::PAYLOAD_TOO_LARGE);
    }
    if request.uri().path() == "/health" {
        return Ok(plain("OK".into()));
    }
    let list = |name: HeaderName| {
        let values = request.headers().get_all(name).iter().filter_map(|value| value.to_str().ok());
        values.collect::<Vec<_>>().join(",")
    };
    let accept = list(header::ACCEPT);
    let compress = accepts_gzip(&list(header::ACCEPT_ENCODING));
    // The other half of the client's patience is for reading the answer.
    let room_by = Instant::now() + patience_of(request.headers()) / 2;
    let queued = shared.scrapes.available_permits() == 0;
    let permit = Arc::clone(&shared.scrapes).acquire_owned().await;
    // A client that closes its side to end its request looks the same as one that has left. So it
    // is only refused if it had to queue.
    if queued && has_left(&client) {
        return Err(StatusCode::SERVICE_UNAVAILABLE);
    }
    let endpoint = shared.endpoint.clone();
    let scrape = tokio::task::spawn_blocking(move || {
        let (format, body) = endpoint.scrape(Some(&accept));
        Some((format, if compress { gzip(&body).ok()? } else { body }, permit))
    });
    let (format, body, permit) =
        scrape.await.ok().flatten().ok_or(StatusCode::INTERNAL_SERVER_ERROR)?;
    let answer = Answer::new(body);
    // The permit is still held, so at most four answers wait here.
    let tell = |error| {
        let shared = Arc::clone(&shared);
        // The handler is the user's code, which must not hold up other connections.
        tokio::task::spawn_blocking(move || (shared.endpoint.on_error)(error));
    };
    shared.unsent.admit(&answer, client.peer_addr().ok(), room_by, tell).await;
    drop(permit);
    let mut response = Response::new(answer);
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(format.content_type()));
    headers.insert(header::VARY, HeaderValue::from_static("Accept, Accept-Encoding"));
    if compress {
        headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    }
    Ok(response)
}

fn plain(body: String) -> Response<Answer> {
    let mut response = Response::new(Answer::new(body.into()));
    let content_type = HeaderValue::from_static("text/plain; charset=utf-8");
    response.headers_mut().insert(header::CONTENT_TYPE, content_type);
    response
}

fn refusal(status: StatusCode) -> Response<Answer> {
    let why = match status {
        StatusCode::SERVICE_UNAVAILABLE => "the scrape did not end while its client waited",
        _ => "only GET /metrics, without a body",
    };
    let mut response = plain(format!("{status}: {why}\n"));
    *response.status_mut() = status;
    if status == StatusCode::METHOD_NOT_ALLOWED {
        response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
    }
    response
}
