//! The same thirty metrics in `prometheus-client`, which has one type for all three histograms.

mod request;

use prometheus_client::encoding::{EncodeLabelSet, text};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use request::Request;
use std::hint::black_box;
use std::sync::atomic::AtomicU64;

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct One {
    route: &'static str,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Two {
    method: &'static str,
    route: &'static str,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Pair {
    route: &'static str,
    status: u16,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Triple {
    route: &'static str,
    status: u16,
    cached: bool,
}

fn histogram() -> Histogram {
    Histogram::new(exponential_buckets(0.005, 2.0, 11))
}

macro_rules! metrics {
    ($($module:ident: $type:ty = $make:expr, |$it:ident, $request:ident| $record:expr;)*) => {
        $(mod $module {
            use super::*;

            struct Metrics {
                plain: $type,
                one: Family<One, $type>,
                two: Family<Two, $type>,
                pair: Family<Pair, $type>,
                triple: Family<Triple, $type>,
            }

            #[inline(always)]
            fn record($it: &$type, $request: &Request) {
                $record;
            }

            #[inline(never)]
            fn plain(metrics: &Metrics, request: &Request) {
                record(&metrics.plain, request);
            }

            #[inline(never)]
            fn one_string(metrics: &Metrics, request: &Request) {
                record(&metrics.one.get_or_create(&One { route: request.route }), request);
            }

            #[inline(never)]
            fn two_strings(metrics: &Metrics, request: &Request) {
                let labels = Two { method: request.method, route: request.route };
                record(&metrics.two.get_or_create(&labels), request);
            }

            #[inline(never)]
            fn pair(metrics: &Metrics, request: &Request) {
                let labels = Pair { route: request.route, status: request.status };
                record(&metrics.pair.get_or_create(&labels), request);
            }

            #[inline(never)]
            fn triple(metrics: &Metrics, request: &Request) {
                let Request { route, status, cached, .. } = *request;
                record(&metrics.triple.get_or_create(&Triple { route, status, cached }), request);
            }

            pub fn run(registry: &mut Registry, request: &Request) {
                let metrics = Metrics {
                    plain: $make(),
                    one: Family::new_with_constructor($make),
                    two: Family::new_with_constructor($make),
                    pair: Family::new_with_constructor($make),
                    triple: Family::new_with_constructor($make),
                };
                let registry = registry.sub_registry_with_prefix(stringify!($module));
                registry.register("plain", "One of thirty", metrics.plain.clone());
                registry.register("one", "One of thirty", metrics.one.clone());
                registry.register("two", "One of thirty", metrics.two.clone());
                registry.register("pair", "One of thirty", metrics.pair.clone());
                registry.register("triple", "One of thirty", metrics.triple.clone());
                for site in black_box([plain, one_string, two_strings, pair, triple]) {
                    site(&metrics, request);
                }
            }
        })*

        fn main() -> std::fmt::Result {
            let mut registry = Registry::default();
            let request = Request::unknown();
            $($module::run(&mut registry, &request);)*
            let mut body = String::new();
            text::encode(&mut body, &registry)?;
            print!("{body}");
            Ok(())
        }
    };
}

metrics! {
    requests: Counter = Counter::default, |it, _request| it.inc();
    load: Gauge<f64, AtomicU64> = Gauge::default, |it, request| it.set(request.seconds);
    active: Gauge = Gauge::default, |it, _request| it.inc();
    size: Histogram = histogram, |it, request| it.observe(request.bytes.into());
    latency: Histogram = histogram, |it, request| it.observe(request.seconds);
    wait: Histogram = histogram, |it, request| it.observe(request.seconds);
}
