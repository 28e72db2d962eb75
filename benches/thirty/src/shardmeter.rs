//! Thirty metrics in shardmeter: six types of instrument, each with five sets of labels.

mod request;

use request::Request;
use shardmeter::export::prometheus::Endpoint;
use shardmeter::{
    Counter, Error, ExplicitHistogram, ExponentialHistogram, Family, Gauge, Histogram, Registry,
    UpDownCounter,
};
use std::hint::black_box;

fn explicit() -> ExplicitHistogram {
    ExplicitHistogram::new(ExplicitHistogram::PROMETHEUS_BOUNDS).expect("the bounds are valid")
}

macro_rules! metrics {
    ($($module:ident: $type:ty = $make:expr, |$it:ident, $request:ident| $record:expr;)*) => {
        $(mod $module {
            use super::*;

            shardmeter::declare! {
                #[prefix(stringify!($module))]
                pub struct Metrics {
                    /// Without labels.
                    plain: $type = $make(),
                    /// With one string.
                    one: Family<$type, 1> = Family::new(["route"], $make),
                    /// With two strings.
                    two: Family<$type, 2> = Family::new(["method", "route"], $make),
                    /// With a string and a number.
                    pair: Family<$type, 2> = Family::new(["route", "status"], $make),
                    /// With a string, a number and a `bool`.
                    triple: Family<$type, 3> = Family::new(["route", "status", "cached"], $make),
                }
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
                record(&metrics.one.get([request.route]), request);
            }

            #[inline(never)]
            fn two_strings(metrics: &Metrics, request: &Request) {
                record(&metrics.two.get([request.method, request.route]), request);
            }

            #[inline(never)]
            fn pair(metrics: &Metrics, request: &Request) {
                record(&metrics.pair.with((request.route, request.status)), request);
            }

            #[inline(never)]
            fn triple(metrics: &Metrics, request: &Request) {
                let labels = (request.route, request.status, request.cached);
                record(&metrics.triple.with(labels), request);
            }

            pub fn run(registry: &Registry, request: &Request) -> Result<(), Error> {
                let metrics = Metrics::register(registry)?;
                for site in black_box([plain, one_string, two_strings, pair, triple]) {
                    site(&metrics, request);
                }
                Ok(())
            }
        })*

        fn main() -> Result<(), Error> {
            let registry = Registry::new();
            let request = Request::unknown();
            $($module::run(&registry, &request)?;)*
            let (_format, body) = Endpoint::new(&registry).scrape(None);
            print!("{}", String::from_utf8_lossy(&body));
            Ok(())
        }
    };
}

metrics! {
    requests: Counter = Counter::new, |it, _request| it.inc();
    load: Gauge = Gauge::new, |it, request| it.set(request.seconds);
    active: UpDownCounter = UpDownCounter::new, |it, _request| it.inc();
    size: Histogram = Histogram::new, |it, request| it.record(request.bytes.into());
    latency: ExplicitHistogram = explicit, |it, request| it.record(request.seconds);
    wait: ExponentialHistogram = ExponentialHistogram::new, |it, request| it.record(request.seconds);
}
