//! The families of the Wide and Sites workloads, in each library.

use prometheus::core::{Collector, MetricVec, MetricVecBuilder};
use prometheus_client::encoding::EncodeMetric;
use prometheus_client::metrics::{self as client, TypedMetric};
use shardmeter::export::prometheus::Endpoint;
use shardmeter::*;
use std::fmt::Debug;

pub type Labels = [&'static str; 2];

pub const NAMES: [&str; 2] = ["tenant", "operation"];
pub const OPERATIONS: [&str; 4] = ["get", "put", "list", "delete"];
const TENANT_BYTES: usize = 13;
pub const HELP: &str = "Work done";

/// The labels of a family's series: a tenant, and one of four operations.
#[derive(Clone, Copy)]
pub struct Tenants {
    text: &'static str,
    pub series: usize,
}

impl Tenants {
    pub fn new(series: usize) -> Self {
        let tenants = (0..series / OPERATIONS.len()).map(|id| format!("tenant-{id:06}"));
        Self { text: tenants.collect::<String>().leak(), series }
    }

    pub fn labels(&self, series: usize) -> Labels {
        let start = series / OPERATIONS.len() * TENANT_BYTES;
        let tenant = self.text.get(start..start + TENANT_BYTES).expect("the tenant exists");
        [tenant, OPERATIONS[series % OPERATIONS.len()]]
    }

    pub fn touch_all(&self, subject: &impl Subject) {
        (0..self.series).for_each(|series| subject.call(self.labels(series)));
    }
}

/// One family, on a registry of its own.
pub trait Subject: Sync {
    /// Looks a series up, and writes to it.
    fn call(&self, labels: Labels);
    /// Returns the length of the text.
    fn scrape(&self) -> usize;
}

struct Parts<F, C, S> {
    family: F,
    call: C,
    scrape: S,
}

impl<F: Sync, C: Fn(&F, Labels) + Sync, S: Fn() -> usize + Sync> Subject for Parts<F, C, S> {
    #[inline(always)]
    fn call(&self, labels: Labels) {
        (self.call)(&self.family, labels);
    }

    fn scrape(&self) -> usize {
        (self.scrape)()
    }
}

pub fn ours<M: Meter>(
    make: impl Fn() -> M + Send + Sync + 'static,
    write: impl Fn(&M) + Sync,
) -> impl Subject {
    let registry = Registry::builder().verbatim().build().unwrap();
    let family = Family::new(NAMES, make).with_limit(100_000);
    let family = registry.register("work", HELP, family).unwrap();
    let endpoint = Endpoint::new(&registry);
    Parts {
        family,
        call: move |family: &Family<M, 2>, labels: Labels| write(&family.get(labels)),
        scrape: move || endpoint.scrape(None).1.len(),
    }
}

fn prometheus<B: MetricVecBuilder + 'static>(
    family: MetricVec<B>,
    write: impl Fn(&B::M) + Sync,
) -> impl Subject
where
    MetricVec<B>: Collector,
{
    let registry = prometheus::Registry::new();
    registry.register(Box::new(family.clone())).unwrap();
    let encoder = prometheus::TextEncoder::new();
    Parts {
        family,
        call: move |family: &MetricVec<B>, labels: Labels| {
            write(&family.with_label_values(&labels))
        },
        scrape: move || encoder.encode_to_string(&registry.gather()).unwrap().len(),
    }
}

pub type ClientFamily<M> = client::family::Family<[(&'static str, &'static str); 2], M>;

/// Its series borrow the text of their labels.
fn client<M: EncodeMetric + TypedMetric + Debug + Send + Sync + 'static>(
    make: fn() -> M,
    write: impl Fn(&M) + Sync,
) -> impl Subject {
    let family = ClientFamily::new_with_constructor(make);
    let mut registry = prometheus_client::registry::Registry::default();
    registry.register("work", HELP, family.clone());
    let call = move |family: &ClientFamily<M>, [tenant, operation]: Labels| {
        write(&family.get_or_create(&[(NAMES[0], tenant), (NAMES[1], operation)]));
    };
    let scrape = move || {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry).unwrap();
        text.len()
    };
    Parts { family, call, scrape }
}

pub fn our_counters() -> impl Subject {
    ours(Counter::new, Counter::inc)
}

pub fn our_gauges() -> impl Subject {
    ours(Gauge::new, |gauge| gauge.set(1.5))
}

pub fn prometheus_counters() -> impl Subject {
    let family = prometheus::IntCounterVec::new(prometheus::Opts::new("work", HELP), &NAMES);
    prometheus(family.unwrap(), |counter| counter.inc())
}

pub fn prometheus_gauges() -> impl Subject {
    let family = prometheus::GaugeVec::new(prometheus::Opts::new("work", HELP), &NAMES);
    prometheus(family.unwrap(), |gauge| gauge.set(1.5))
}

pub fn prometheus_histograms() -> impl Subject {
    let family =
        prometheus::HistogramVec::new(prometheus::HistogramOpts::new("work", HELP), &NAMES);
    prometheus(family.unwrap(), |histogram| histogram.observe(0.02))
}

pub fn client_counters() -> impl Subject {
    client(<client::counter::Counter>::default, |counter| _ = counter.inc())
}

pub fn client_gauges() -> impl Subject {
    client(<client::gauge::Gauge>::default, |gauge| _ = gauge.set(1))
}

pub const SITES: usize = 256;
pub const SERIES_AT_A_SITE: usize = 8;

/// A function of its own, with a family of its own.
pub type Site<S> = fn(&[S; SITES], Labels);

#[inline(never)]
fn site<S: Subject, const ROW: usize, const COLUMN: usize>(families: &[S; SITES], labels: Labels) {
    families[ROW * 16 + COLUMN].call(labels);
}

pub fn sites<S: Subject>() -> Vec<Site<S>> {
    macro_rules! row {
        ($row:literal, [$($column:literal)*]) => { [$(site::<S, $row, $column> as Site<S>),*] };
    }
    macro_rules! rows {
        ($($row:literal)*) => { [$(row!($row, [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15])),*] };
    }
    rows!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15).concat()
}
