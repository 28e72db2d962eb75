//! The metrics of the HTTP middleware.

use crate::data;
use crate::receiver::Receiver;
use axum::{Router, body::Body, http::Request};
use opentelemetry_proto::tonic::common::v1::any_value::Value::{IntValue, StringValue};
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use shardmeter::{Registry, middleware::HttpMetricsLayer};
use tower::ServiceExt;

#[test]
fn units_types_and_absent_attributes_follow_the_conventions() {
    let receiver = Receiver::start([]);
    let registry = Registry::new();
    let app = Router::new().layer(HttpMetricsLayer::new(&registry).unwrap());
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(app.oneshot(Request::new(Body::empty()))).unwrap();
    let exporter = receiver.exporter().explicit_buckets(true).build().unwrap();
    exporter.start(&registry).unwrap().shutdown().unwrap();

    let got = receiver.take();
    let metrics = &got[0].request.resource_metrics[0].scope_metrics[0].metrics;
    assert_eq!(Vec::from_iter(metrics.iter().map(|it| &it.unit)), ["{request}", "s"]);
    assert!(!data!(Sum, got[0].data("http.server.active_requests")).is_monotonic);
    let point = &data!(Histogram, got[0].data("http.server.request.duration")).data_points[0];
    assert_eq!((point.explicit_bounds[0], point.explicit_bounds[13]), (0.005, 10.0));
    let attributes = point.attributes.iter();
    let attributes = attributes.map(|it| (&*it.key, it.value.clone().unwrap().value.unwrap()));
    let expected = [
        ("http.request.method", StringValue("GET".into())),
        ("http.response.status_code", IntValue(404)),
        ("url.scheme", StringValue("http".into())),
        ("network.protocol.version", StringValue("1.1".into())),
    ];
    assert_eq!(Vec::from_iter(attributes), expected);
}
