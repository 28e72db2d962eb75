//! The same thirty metrics in `prometheus`, which has one type for all three histograms.

mod request;

use prometheus::{
    DEFAULT_BUCKETS, Gauge, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter,
    IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, Result, TextEncoder,
};
use request::Request;
use std::hint::black_box;

fn options(name: String) -> Opts {
    Opts::new(name, "One of thirty.")
}

fn buckets(name: String) -> HistogramOpts {
    HistogramOpts::from(options(name)).buckets(DEFAULT_BUCKETS.to_vec())
}

macro_rules! metrics {
    ($($module:ident: $type:ty, $family:ty = $options:expr, |$it:ident, $request:ident| $record:expr;)*) => {
        $(mod $module {
            use super::*;

            struct Metrics {
                plain: $type,
                one: $family,
                two: $family,
                pair: $family,
                triple: $family,
            }

            #[inline(always)]
            fn record($it: &$type, $request: &Request) {
                $record
            }

            #[inline(never)]
            fn plain(metrics: &Metrics, request: &Request) {
                record(&metrics.plain, request);
            }

            #[inline(never)]
            fn one_string(metrics: &Metrics, request: &Request) {
                record(&metrics.one.with_label_values(&[request.route]), request);
            }

            #[inline(never)]
            fn two_strings(metrics: &Metrics, request: &Request) {
                record(&metrics.two.with_label_values(&[request.method, request.route]), request);
            }

            #[inline(never)]
            fn pair(metrics: &Metrics, request: &Request) {
                let labels = [request.route, &request.status.to_string()];
                record(&metrics.pair.with_label_values(&labels), request);
            }

            #[inline(never)]
            fn triple(metrics: &Metrics, request: &Request) {
                let labels =
                    [request.route, &request.status.to_string(), &request.cached.to_string()];
                record(&metrics.triple.with_label_values(&labels), request);
            }

            pub fn run(registry: &Registry, request: &Request) -> Result<()> {
                let named = |name: &str| $options(format!("{}_{name}", stringify!($module)));
                let metrics = Metrics {
                    plain: <$type>::with_opts(named("plain"))?,
                    one: <$family>::new(named("one"), &["route"])?,
                    two: <$family>::new(named("two"), &["method", "route"])?,
                    pair: <$family>::new(named("pair"), &["route", "status"])?,
                    triple: <$family>::new(named("triple"), &["route", "status", "cached"])?,
                };
                registry.register(Box::new(metrics.plain.clone()))?;
                for family in [&metrics.one, &metrics.two, &metrics.pair, &metrics.triple] {
                    registry.register(Box::new(family.clone()))?;
                }
                for site in black_box([plain, one_string, two_strings, pair, triple]) {
                    site(&metrics, request);
                }
                Ok(())
            }
        })*

        fn main() -> Result<()> {
            let registry = Registry::new();
            let request = Request::unknown();
            $($module::run(&registry, &request)?;)*
            print!("{}", TextEncoder::new().encode_to_string(&registry.gather())?);
            Ok(())
        }
    };
}

metrics! {
    requests: IntCounter, IntCounterVec = options, |it, _request| it.inc();
    load: Gauge, GaugeVec = options, |it, request| it.set(request.seconds);
    active: IntGauge, IntGaugeVec = options, |it, _request| it.inc();
    size: Histogram, HistogramVec = buckets, |it, request| it.observe(request.bytes.into());
    latency: Histogram, HistogramVec = buckets, |it, request| it.observe(request.seconds);
    wait: Histogram, HistogramVec = buckets, |it, request| it.observe(request.seconds);
}
