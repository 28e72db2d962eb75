//! The manual. These modules have no code: each is one page.
//!
//! Start with [the guide](guide). If you already use another metrics library, start with
//! [Migrating](migrating).

/// In Markdown the first definition of a link wins, so `links.md` overrides those at the end of a
/// page, which point to files.
macro_rules! pages {
    ($($module:ident: $file:literal, $about:literal;)*) => {$(
        #[doc = concat!($about, "\n\n", include_str!("links.md"), "\n", include_str!(concat!("../../docs/", $file)))]
        pub mod $module {}
    )*};
}

pages! {
    guide: "guide.md", "An axum service, from an empty package to a Prometheus alert.";
    intervals: "intervals.md", "From a hot loop to a stats line, a recent p99 and a saved run.";
    http: "http.md", "The tower layer for axum and hyper.";
    grpc: "grpc.md", "The tower layer for tonic's servers and clients.";
    instruments: "instruments.md", "The five histograms, their error and their memory.";
    registry: "registry.md", "Names, counters, gauges, units, warnings, and testing your metrics.";
    declaring: "declaring.md", "A struct of metrics, libraries, and the global registry.";
    labels: "labels.md", "Enum and string labels, series limits, and removing series.";
    summary: "summary.md", "Targeted quantiles and sliding windows.";
    exemplars: "exemplars.md", "Attaching trace ids to samples.";
    exporting: "exporting.md", "Serving `/metrics`, SLO alerts, classic buckets and native histograms.";
    otlp: "otlp.md", "Pushing metrics to OpenTelemetry.";
    opentelemetry: "opentelemetry.md", "Recording through the OpenTelemetry API, in place of its SDK.";
    load_testing: "load-testing.md", "Coordinated omission, percentile tables and charts.";
    stored_snapshots: "stored-snapshots.md", "serde, and HdrHistogram's logs.";
    migrating: "migrating.md", "Moving from another metrics library, gradually or at once.";
    features: "features.md", "Cargo features, and the targets that are tested.";
    upgrading: "upgrading.md", "What a new release can change on a dashboard.";
    performance: "performance.md", "Every measured figure, and how to repeat it.";
    endings: "endings.md", "What each reader gets of a series that is removed, expires or is unregistered.";
    outside_totals: "outside-totals.md", "How counters with callbacks handle restarts and gaps.";
    stored_format: "stored-format.md", "The fields of stored snapshots and reports, and what reading them checks.";
    architecture: "architecture.md", "How recording works, why it is correct, and signals, `fork` and plugins.";
    summary_proof: "summary-proof.md", "The algorithm and its proof.";
    verification: "verification.md", "What its own tests and models check, and what they do not.";
}

/// This page is now [`verification`]. To test your own metrics, see [the registry](registry#test-your-metrics).
#[deprecated(since = "0.1.2", note = "the page is now `verification`")]
pub mod testing {}
