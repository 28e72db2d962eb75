//! Infos, constant labels and the series of callbacks.

use crate::data;
use crate::outages::{points, values};
use crate::receiver::Receiver;
use opentelemetry_proto::tonic::common::v1::any_value::Value::StringValue;
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use shardmeter::{Registry, Temporality};
use shardmeter_interop::Declared;

#[test]
fn totals_are_sent_once_as_deltas_and_levels_each_time() {
    for (temporality, again) in [(Temporality::Delta, 0.0), (Temporality::Cumulative, 1.0)] {
        let (receiver, registry) = (Receiver::start([]), Registry::new());
        Declared::register(&registry).unwrap();
        let exporter = receiver.exporter().temporality(temporality).build().unwrap();
        let reporter = exporter.start(&registry).unwrap();
        reporter.flush().unwrap();
        reporter.shutdown().unwrap();
        let got = receiver.take();
        assert_eq!([values(&got, "build"), values(&got, "idle")], [[1.0; 2], [3.0; 2]]);
        for (name, total) in [("busy", 0.25), ("sent", 2048.0)] {
            assert_eq!(values(&got, name).iter().sum::<f64>(), total * (1.0 + again));
            assert!(data!(Sum, got[0].data(name)).is_monotonic);
        }
        let first_label = |name| {
            let label = &points(&got, name)[0].attributes[0];
            (&*label.key, label.value.clone().unwrap().value.unwrap())
        };
        assert_eq!(first_label("build"), ("version", StringValue("1.2".into())));
        assert_eq!(first_label("idle"), ("shard", StringValue("7".into())));
        if temporality == Temporality::Cumulative {
            assert_eq!(first_label("restarts"), ("region", StringValue("us".into())));
        }
    }
}
