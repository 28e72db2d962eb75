//! The OTLP exporter without its feature for gRPC.

use crate::common::assert_refused;
use shardmeter::export::otlp::OtlpBuilder;

#[test]
fn asking_for_grpc_names_the_variable_and_the_feature() {
    for variable in ["OTEL_EXPORTER_OTLP_PROTOCOL", "OTEL_EXPORTER_OTLP_METRICS_PROTOCOL"] {
        let settings =
            OtlpBuilder::from_variables(|name| (name == variable).then(|| "grpc".into()));
        assert_refused(
            settings.clone().build(),
            &["grpc", "http/protobuf", variable, "`otlp-grpc`"],
        );
        assert!(settings.endpoint("http://otel.example").build().is_ok());
    }
}
