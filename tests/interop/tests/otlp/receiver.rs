//! An OTLP receiver on loopback that plays a script.

use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::{HeaderMap, Request, Response};
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use prost::Message;
use shardmeter::export::otlp::{OtlpBuilder, Protocol};
use std::collections::VecDeque;
use std::io::Read;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::TlsAcceptor;

/// How an error names the status that asks for a retry.
pub const UNAVAILABLE: &str = "503";
pub const PROTOCOL: &str = "http/protobuf";

pub fn start(script: impl IntoIterator<Item = Reply>) -> Receiver {
    Receiver::start(script)
}

#[derive(Clone)]
pub enum Reply {
    Grpc(tonic::Code, &'static str),
    Status(u16),
    RetryAfter(u16, String),
    Body(u16, Vec<u8>),
    Hang,
    Disconnect,
}

pub struct Received {
    pub at: Instant,
    pub peer: SocketAddr,
    pub target: String,
    pub headers: HeaderMap,
    pub request: ExportMetricsServiceRequest,
}

impl Received {
    pub fn data(&self, name: &str) -> Option<&Data> {
        data(&self.request, name)
    }
}

pub fn data<'a>(request: &'a ExportMetricsServiceRequest, name: &str) -> Option<&'a Data> {
    let metrics = &request.resource_metrics[0].scope_metrics[0].metrics;
    metrics.iter().find(|metric| metric.name == name)?.data.as_ref()
}

#[derive(Default)]
pub struct State {
    script: VecDeque<Reply>,
    received: Vec<Received>,
    pub largest: Option<usize>,
}

impl State {
    /// Keeps a request, and returns the script's reply to it.
    pub fn receive(&mut self, received: Received) -> Reply {
        self.received.push(received);
        self.script.pop_front().unwrap_or(Reply::Status(200))
    }
}

pub struct Receiver {
    pub address: SocketAddr,
    protocol: Protocol,
    state: Arc<Mutex<State>>,
    _runtime: tokio::runtime::Runtime,
}

impl Receiver {
    /// Answers 200 once the script is used up.
    pub fn start(script: impl IntoIterator<Item = Reply>) -> Self {
        Self::with_tls(script, None)
    }

    pub fn with_tls(script: impl IntoIterator<Item = Reply>, tls: Option<TlsAcceptor>) -> Self {
        Self::of(Protocol::HttpProtobuf, script, tls)
    }

    pub fn of(
        protocol: Protocol,
        script: impl IntoIterator<Item = Reply>,
        tls: Option<TlsAcceptor>,
    ) -> Self {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let state = Arc::new(Mutex::new(State {
            script: script.into_iter().collect(),
            ..State::default()
        }));
        let (address, shared) = (listener.local_addr().unwrap(), state.clone());
        runtime.spawn(async move {
            while let Ok((stream, peer)) = listener.accept().await {
                let (state, tls) = (shared.clone(), tls.clone());
                tokio::spawn(async move {
                    match tls {
                        Some(tls) => {
                            serve(tls.accept(stream).await.ok()?, protocol, peer, state).await
                        }
                        None => serve(stream, protocol, peer, state).await,
                    }
                });
            }
        });
        Self { address, protocol, state, _runtime: runtime }
    }

    /// Settings that owe nothing to the environment, aimed at this receiver.
    pub fn exporter(&self) -> OtlpBuilder {
        OtlpBuilder::from_variables(|_| None)
            .protocol(self.protocol)
            .endpoint(format!("http://{}/v1/metrics", self.address))
    }

    pub fn play(&self, script: impl IntoIterator<Item = Reply>) {
        self.state.lock().unwrap().script = script.into_iter().collect();
    }

    /// Has larger requests refused with 413 and an end to the connection, without reading them.
    pub fn limit(&self, bytes: usize) {
        self.state.lock().unwrap().largest = Some(bytes);
    }

    pub fn take(&self) -> Vec<Received> {
        std::mem::take(&mut self.state.lock().unwrap().received)
    }
}

async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    protocol: Protocol,
    peer: SocketAddr,
    state: Arc<Mutex<State>>,
) -> Option<()> {
    if protocol == Protocol::Grpc {
        return crate::grpc::service::serve(stream, peer, state).await;
    }
    let service = hyper::service::service_fn(|request| answer(request, peer, &state));
    hyper::server::conn::http1::Builder::new()
        .serve_connection(hyper_util::rt::TokioIo::new(stream), service)
        .await
        .ok()
}

async fn answer(
    request: Request<Incoming>,
    peer: SocketAddr,
    state: &Mutex<State>,
) -> Result<Response<Full<Bytes>>, &'static str> {
    let (head, body) = request.into_parts();
    let size: usize = head.headers["content-length"].to_str().unwrap().parse().unwrap();
    if state.lock().unwrap().largest.is_some_and(|largest| size > largest) {
        let refusal = Response::builder().status(413).header("connection", "close");
        return Ok(refusal.body(Full::default()).unwrap());
    }
    let mut body = body.collect().await.map_err(|_| "cut short")?.to_bytes().to_vec();
    if head.headers.contains_key("content-encoding") {
        flate2::read::GzDecoder::new(&std::mem::take(&mut body)[..])
            .read_to_end(&mut body)
            .unwrap();
    }
    let request = ExportMetricsServiceRequest::decode(&body[..]).unwrap();
    let target = head.uri.to_string();
    let received = Received { at: Instant::now(), peer, target, headers: head.headers, request };
    let reply = state.lock().unwrap().receive(received);
    let response = match reply {
        Reply::Status(status) => Response::builder().status(status).body(Full::default()),
        Reply::RetryAfter(status, when) => {
            Response::builder().status(status).header("retry-after", when).body(Full::default())
        }
        Reply::Body(status, body) => Response::builder().status(status).body(body.into()),
        Reply::Grpc(..) => panic!("the receiver is for HTTP"),
        Reply::Hang => std::future::pending().await,
        Reply::Disconnect => return Err("as scripted"),
    };
    Ok(response.unwrap())
}
