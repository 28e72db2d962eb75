//! A library that knows only the OpenTelemetry API, scraped by a real Prometheus.

use axum::Router;
use axum::body::Body;
use axum::http::{Request, StatusCode};
use axum::routing::get;
use http_body_util::BodyExt;
use opentelemetry::{KeyValue, global};
use opentelemetry_instrumentation_tower::http::server::LayerBuilder;
use shardmeter::export::prometheus::{Endpoint, Format, serve};
use shardmeter::{Registry, bridge};
use shardmeter_interop::prometheus_server::Prometheus;
use shardmeter_interop::tools::python;
use tower::ServiceExt;

#[test]
#[ignore = "needs prometheus and Python's parsers"]
fn prometheus_scrapes_a_library_that_uses_the_global_meter() {
    let registry = Registry::new();
    let provider = bridge::opentelemetry_0_33::meter_provider(&registry);
    global::set_meter_provider(provider.on_error(|error| panic!("{error}")));
    let routes = Router::new()
        .route("/users/{id}", get(async || "Ada"))
        .route("/failing", get(async || StatusCode::SERVICE_UNAVAILABLE))
        .layer(LayerBuilder::builder().build().unwrap());
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        for path in ["/users/1", "/users/2", "/failing"] {
            let request = Request::get(path).body(Body::empty()).unwrap();
            routes.clone().oneshot(request).await.unwrap().collect().await.unwrap();
        }
    });
    // Another scope uses the library's name, with other bounds and awkward attributes.
    let meter = global::meter("twin");
    let twin = meter.f64_histogram("http.server.request.duration").with_unit("s");
    twin.build().record(7.0, &[KeyValue::new("le", 1), KeyValue::new("2 words", "a\"b\n")]);

    let endpoint = Endpoint::new(&registry).on_error(|error| panic!("{error}"));
    for format in [Format::Text, Format::OpenMetrics] {
        python(format, &endpoint.scrape(Some(format.content_type())).1).unwrap();
    }
    let server = serve(&registry, "127.0.0.1:0").unwrap();
    let job = format!(
        "  - {{job_name: shop, static_configs: [{{targets: ['{}']}}]}}\n",
        server.local_addr()
    );
    let prometheus = Prometheus::start(&job, &[]);

    let count = |labels| format!("sum(http_server_request_duration_seconds_count{{{labels}}})");
    prometheus.wait_for(&count("otel_scope_name='opentelemetry-instrumentation-tower'"), 3.0);
    prometheus.wait_for(&count("http_route='/users/{id}', http_response_status_code='200'"), 2.0);
    prometheus.wait_for(&count("otel_scope_name='twin', key_le='1', key_2_words='a\"b\\n'"), 1.0);
    prometheus.wait_for("sum(http_server_request_duration_seconds_bucket{le='7.5'})", 3.0);
    prometheus.wait_for("sum(http_server_active_requests)", 0.0);
}
