//! One attempt over gRPC.
//!
//! A thread of its own runs the connection, on a runtime that nothing else sees. So the exporter can be used and
//! dropped inside any other runtime, and it answers the receiver's pings between two exports.

mod call;
mod connect;
mod status;

use super::attempt::{Answer, Attempt, AttemptError};
use super::route::{Route, USER_AGENT};
use crate::Error;
use crate::registry::background::Background;
use bytes::{BufMut, Bytes};
use call::Caller;
use connect::Connector;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use ureq::http::{HeaderValue, Request, header};

const PATH: &str = "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export";

/// HTTP/2 does not allow these.
const CONNECTION_HEADERS: [&str; 5] =
    ["connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade"];

pub(super) struct Client {
    connector: Arc<Connector>,
    /// All of a request but its timeout and its message.
    head: Request<()>,
    gzip: bool,
    /// It starts with the first attempt, because a server may build its exporter first and fork later.
    thread: Option<Background<UnboundedSender<Job>>>,
}

/// An attempt, as the thread gets it.
struct Job {
    /// With gRPC's prefix.
    message: Bytes,
    /// Before compression.
    size: usize,
    timeout: Duration,
    reply: mpsc::SyncSender<Answer>,
}

impl Client {
    pub(super) fn new(route: Route, gzip: bool) -> Result<Self, Error> {
        let connector = Arc::new(Connector::new(&route)?);
        let Route { url, mut headers, .. } = route;
        if let Some(name) = CONNECTION_HEADERS.into_iter().find(|&name| headers.contains_key(name))
        {
            return Err(Error::invalid("OTLP header", name, "one that gRPC allows"));
        }
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
        headers.insert(header::TE, HeaderValue::from_static("trailers"));
        headers.entry(header::USER_AGENT).or_insert(HeaderValue::from_static(USER_AGENT));
        if gzip {
            headers.insert("grpc-encoding", HeaderValue::from_static("gzip"));
        }
        // A user and a password have become a header.
        let address =
            url.authority().and_then(|it| it.as_str().rsplit('@').next()).unwrap_or_default();
        let target = format!("{}://{address}{PATH}", url.scheme_str().unwrap_or_default());
        let mut head = Request::post(target).body(()).map_err(Error::export)?;
        *head.headers_mut() = headers;
        Ok(Self { connector, head, gzip, thread: None })
    }

    pub(super) fn send(&mut self, Attempt { body, size, timeout }: Attempt<'_>) -> Answer {
        let length =
            u32::try_from(body.len()).map_err(|cause| AttemptError::unanswered(false, cause))?;
        let mut message = Vec::with_capacity(5 + body.len());
        message.put_u8(self.gzip.into());
        message.put_u32(length);
        message.put_slice(body);

        if self.jobs().is_none_or(UnboundedSender::is_closed) {
            self.thread =
                Some(self.start().map_err(|cause| AttemptError::unanswered(false, cause))?);
        }
        let (reply, answer) = mpsc::sync_channel(1);
        if let Some(jobs) = self.jobs() {
            let _ = jobs.send(Job { message: message.into(), size, timeout, reply });
        }
        answer
            .recv()
            .unwrap_or_else(|_| Err(AttemptError::unanswered(true, "the gRPC thread has ended")))
    }

    /// `None` if this process has no thread yet.
    fn jobs(&self) -> Option<&UnboundedSender<Job>> {
        self.thread.as_ref()?.channel()
    }

    fn start(&self) -> std::io::Result<Background<UnboundedSender<Job>>> {
        let (jobs, mut inbox) = unbounded_channel::<Job>();
        let mut caller = Caller::new(Arc::clone(&self.connector), self.head.clone());
        let (started, has_started) = mpsc::sync_channel(1);
        let thread =
            std::thread::Builder::new().name("shardmeter-grpc".into()).spawn(move || {
                // It is made here, because a runtime cannot be dropped inside another.
                let runtime =
                    match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                        Ok(runtime) => runtime,
                        Err(cause) => return drop(started.send(cause)),
                    };
                drop(started);
                runtime.block_on(async {
                    while let Some(Job { message, size, timeout, reply }) = inbox.recv().await {
                        let _ = reply.send(caller.call(message, size, timeout).await);
                    }
                });
                // This does not wait for a name lookup that hangs.
                runtime.shutdown_background();
            })?;
        has_started.recv().map_or_else(|_| Ok(Background::new(jobs, thread)), Err)
    }
}
