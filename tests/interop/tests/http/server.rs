//! A measured server, a client for it, and what its registry holds.

use axum::Router;
use axum::body::Body;
use axum::http::{Request, Response};
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use shardmeter::middleware::HttpMetricsLayer;
use shardmeter::{Histogram, HistogramSnapshot, Registry, Temporality, UpDownCounter};
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use tokio::net::{TcpListener, TcpStream};

pub const DURATION: &str = "http.server.request.duration";
pub const ACTIVE: &str = "http.server.active_requests";

/// Each version of the protocol, as its label gives it.
pub const VERSIONS: [&str; 2] = ["1.1", "2"];

pub struct Measured {
    pub registry: Registry,
    pub layer: HttpMetricsLayer,
}

impl Measured {
    pub fn new() -> Self {
        let registry = Registry::new();
        Self { layer: HttpMetricsLayer::new(&registry).unwrap(), registry }
    }

    pub async fn serve(&self, routes: Router) -> SocketAddr {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(axum::serve(listener, routes.layer(self.layer.clone())).into_future());
        address
    }

    pub fn active(&self) -> i64 {
        let report = self.registry.collector(Temporality::Cumulative).collect();
        let series = report.metric(ACTIVE).unwrap().series();
        series.map(|series| series.get::<UpDownCounter>().unwrap()).sum()
    }

    /// The durations, by the values of each series' labels joined with spaces.
    pub fn durations(&self) -> BTreeMap<String, HistogramSnapshot> {
        let report = self.registry.collector(Temporality::Cumulative).collect();
        assert_eq!((report.errors(), report.warnings()), (&[][..], &[][..]));
        let entry = |series: shardmeter::Series<'_>| {
            let values: Vec<_> = series.labels().map(|(_, value)| value).collect();
            (values.join(" "), series.get::<Histogram>().unwrap().clone())
        };
        report.metric(DURATION).unwrap().series().map(entry).collect()
    }

    /// Waits until `requests` have been recorded and none is active. Returns each series' count.
    pub async fn settled(&self, requests: u64) -> Vec<(String, u64)> {
        let recorded = || self.durations().values().map(|it| it.count()).sum::<u64>();
        until(|| recorded() >= requests && self.active() == 0).await;
        self.durations().into_iter().map(|(labels, it)| (labels, it.count())).collect()
    }
}

pub async fn until(is_done: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < Duration::from_secs(30), "it never happened");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

/// Sends a request on a connection of its own. Dropping the future or the response cancels it.
pub async fn send(
    address: SocketAddr,
    version: &str,
    method: &str,
    path: &str,
) -> hyper::Result<Response<Incoming>> {
    let stream = TokioIo::new(TcpStream::connect(address).await.unwrap());
    let request = Request::builder().method(method);
    if version == "2" {
        let (mut sender, connection) = http2::handshake(TokioExecutor::new(), stream).await?;
        tokio::spawn(connection);
        let request = request.uri(format!("http://{address}{path}"));
        sender.send_request(request.body(Body::empty()).unwrap()).await
    } else {
        let (mut sender, connection) = http1::handshake(stream).await?;
        tokio::spawn(connection);
        let request = request.uri(path).header("host", "localhost").header("te", "trailers");
        sender.send_request(request.body(Body::empty()).unwrap()).await
    }
}

pub fn once_each<const N: usize>(labels: [String; N]) -> Vec<(String, u64)> {
    let mut all = Vec::from(labels.map(|labels| (labels, 1)));
    all.sort();
    all
}
