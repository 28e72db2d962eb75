//! One connection of a gRPC receiver.

use crate::receiver::{Received, Reply, State};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::service::TowerToHyperService;
use opentelemetry_proto::tonic::collector::metrics::v1::metrics_service_server::{
    MetricsService, MetricsServiceServer,
};
use opentelemetry_proto::tonic::collector::metrics::v1::{
    ExportMetricsServiceRequest, ExportMetricsServiceResponse,
};
use prost::Message;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Notify;
use tonic::codec::CompressionEncoding::Gzip;
use tonic::{Code, Request, Response, Status};
use tonic_types::{ErrorDetails, StatusExt};

struct Scripted {
    peer: SocketAddr,
    state: Arc<Mutex<State>>,
    disconnect: Arc<Notify>,
}

/// The status that means what this HTTP status means to OTLP/HTTP.
fn code_of(status: u16) -> Code {
    match status {
        429 => Code::ResourceExhausted,
        502 => Code::Cancelled,
        503 => Code::Unavailable,
        504 => Code::DeadlineExceeded,
        other => panic!("{other}"),
    }
}

#[tonic::async_trait]
impl MetricsService for Scripted {
    async fn export(
        &self,
        request: Request<ExportMetricsServiceRequest>,
    ) -> Result<Response<ExportMetricsServiceResponse>, Status> {
        let (metadata, _, request) = request.into_parts();
        let headers = metadata.into_headers();
        let received = Received {
            at: Instant::now(),
            peer: self.peer,
            target: String::new(),
            headers,
            request,
        };
        let reply = self.state.lock().unwrap().receive(received);
        match reply {
            Reply::Status(200) => Ok(Response::new(ExportMetricsServiceResponse::default())),
            Reply::Body(_, body) => Ok(Response::new(Message::decode(&body[..]).unwrap())),
            Reply::Status(status) => Err(Status::new(code_of(status), "")),
            Reply::Grpc(code, message) => Err(Status::new(code, message)),
            Reply::RetryAfter(status, seconds) => {
                let details = ErrorDetails::with_retry_info(Some(Duration::from_secs(
                    seconds.parse().unwrap(),
                )));
                Err(Status::with_error_details(code_of(status), "", details))
            }
            Reply::Hang => std::future::pending().await,
            Reply::Disconnect => {
                self.disconnect.notify_one();
                std::future::pending().await
            }
        }
    }
}

pub async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: SocketAddr,
    state: Arc<Mutex<State>>,
) -> Option<()> {
    let largest = state.lock().unwrap().largest.unwrap_or(4 << 20);
    let disconnect = Arc::new(Notify::new());
    let service =
        MetricsServiceServer::new(Scripted { peer, state, disconnect: Arc::clone(&disconnect) });
    let service =
        service.accept_compressed(Gzip).send_compressed(Gzip).max_decoding_message_size(largest);
    let builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
    tokio::select! {
        served = builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(service)) => served.ok(),
        () = disconnect.notified() => None,
    }
}
