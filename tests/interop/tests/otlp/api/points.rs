//! Everything in some requests except their resource and times, in a form that ignores order.

use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::common::v1::KeyValue;
use opentelemetry_proto::tonic::metrics::v1::number_data_point::Value;
use opentelemetry_proto::tonic::metrics::v1::{AggregationTemporality, metric::Data};
use std::collections::BTreeMap;

pub type Points = BTreeMap<Series, Point>;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Series {
    pub scope: String,
    pub name: String,
    attributes: String,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Point {
    description: String,
    unit: String,
    kind: String,
    pub value: String,
}

fn sorted(attributes: &[KeyValue]) -> String {
    let mut all: Vec<_> =
        attributes.iter().map(|it| format!("{:?}={:?}", it.key, it.value)).collect();
    all.sort();
    all.join(", ")
}

/// The kind of metric, and the attributes and value of each point. Deltas of zero are left out, because
/// we do not send them.
fn contents(data: &Data) -> (String, Vec<(String, String)>) {
    match data {
        Data::Gauge(gauge) => {
            let points = gauge.data_points.iter();
            (
                "gauge".into(),
                points.map(|it| (sorted(&it.attributes), format!("{:?}", it.value))).collect(),
            )
        }
        Data::Sum(sum) => {
            let is_delta = sum.aggregation_temporality() == AggregationTemporality::Delta;
            let is_zero = |value| matches!(value, Some(Value::AsInt(0) | Value::AsDouble(0.0)));
            let points = sum.data_points.iter().filter(|it| !(is_delta && is_zero(it.value)));
            let kind = format!("sum {:?} {}", sum.aggregation_temporality(), sum.is_monotonic);
            (kind, points.map(|it| (sorted(&it.attributes), format!("{:?}", it.value))).collect())
        }
        Data::Histogram(histogram) => {
            let points = histogram.data_points.iter().map(|it| {
                // Without bounds, we send one bucket and the SDK none.
                let counts =
                    if it.bucket_counts.is_empty() { &vec![it.count] } else { &it.bucket_counts };
                let value = (it.count, it.sum, it.min, it.max, &it.explicit_bounds, counts);
                (sorted(&it.attributes), format!("{value:?}"))
            });
            (format!("histogram {:?}", histogram.aggregation_temporality()), points.collect())
        }
        other => panic!("{other:?}"),
    }
}

pub fn points(requests: impl Iterator<Item = ExportMetricsServiceRequest>) -> Points {
    let mut points = Points::new();
    for of_scope in requests.flat_map(|it| it.resource_metrics).flat_map(|it| it.scope_metrics) {
        let scope = of_scope.scope.unwrap();
        let attributes = sorted(&scope.attributes);
        let scope =
            format!("{} {} {} {attributes}", scope.name, scope.version, of_scope.schema_url);
        for metric in of_scope.metrics {
            let (kind, values) = contents(metric.data.as_ref().unwrap());
            for (attributes, value) in values {
                let series = Series { scope: scope.clone(), name: metric.name.clone(), attributes };
                let (description, unit) = (metric.description.clone(), metric.unit.clone());
                let twin =
                    points.insert(series, Point { description, unit, kind: kind.clone(), value });
                assert_eq!(twin, None, "{} has a series twice", metric.name);
            }
        }
    }
    points
}
