//! A service under `axum-prometheus`, which is on `metrics` 0.24.

use crate::scrape;
use axum::{Router, http::StatusCode, routing::get};
use axum_prometheus::utils::SECONDS_DURATION_BUCKETS;
use axum_prometheus::{BaseMetricLayer, PrometheusMetricLayer, metrics as older};
use shardmeter::Registry;
use shardmeter::export::metrics::MetricsRecorder;
use shardmeter_interop::common::assert_refused;

fn routes() -> Router {
    let user = async || {
        older::counter!("users.looked_up").increment(1);
        older::histogram!("user_size").record(512.0);
        "a user"
    };
    Router::new()
        .route("/users/{id}", get(user))
        .route("/fail", get(async || StatusCode::BAD_GATEWAY))
}

/// Serves a few requests on this thread, until all have ended.
async fn exercise(app: Router) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let client = tokio::task::spawn_blocking(move || {
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        let agent = config.build().new_agent();
        for path in ["/users/1", "/users/2", "/fail", "/nowhere"] {
            let mut response = agent.get(format!("http://{address}{path}")).call().unwrap();
            response.body_mut().read_to_vec().unwrap();
        }
        agent.post(format!("http://{address}/fail")).send_empty().unwrap();
    });
    let done = async { client.await.unwrap() };
    axum::serve(listener, app).with_graceful_shutdown(done).await.unwrap();
}

#[tokio::test(flavor = "current_thread")]
async fn only_the_recorder_changes_and_the_series_are_the_same() {
    let (layer, handle) = PrometheusMetricLayer::pair();
    exercise(routes().layer(layer)).await;
    let mut theirs = scrape::parse(&handle.render());

    let registry = Registry::builder().verbatim().build().unwrap();
    let recorder = MetricsRecorder::new(&registry)
        .with_buckets("axum_http_requests_duration_seconds", SECONDS_DURATION_BUCKETS)
        .unwrap();
    // `pair` has taken the process's place for a recorder.
    assert_refused(MetricsRecorder::new(&Registry::new()).install_with_0_24(), &["0.24"]);
    let _guard = older::set_default_local_recorder(&recorder);
    exercise(routes().layer(BaseMetricLayer::new())).await;
    let mut ours = scrape::ours(&registry);

    assert_eq!(ours.types.len(), 5);
    for scrape in [&mut ours, &mut theirs] {
        for ((name, labels), value) in &mut scrape.samples {
            let timed =
                name.ends_with("seconds_sum") || labels.get("le").is_some_and(|le| le != "+Inf");
            // Durations differ from run to run, and the old exporter's quantiles are approximate.
            *value = if timed { 0.0 } else { value.round() };
        }
    }
    assert_eq!(ours, theirs);
}
