//! Families whose series name their own labels, and the facade's handles to those series.

use crate::instrument::Level;
use crate::kind::Kind;
use crate::registry::meter::{Handle, Registrable, schema_of};
use crate::registry::names::Schema;
use crate::registry::pass::Group;
use crate::registry::series_set::SeriesSet;
use crate::shard::{Core, DEFAULT_TIMEOUT, Shards, Sums};
use crate::{Counter, Error, Gauge, Instrument, Meter, MetricType, Register, Registry};
use parking_lot::Mutex;
use std::sync::Arc;

pub(super) type AnyFamily<H> = Arc<dyn Open<H>>;

/// A family in which each series names its own labels.
pub(super) trait Open<H>: Send + Sync {
    fn register(self: Arc<Self>, registry: &Registry, name: &str) -> Result<(), Error>;
    fn metric_type(&self) -> MetricType;
    /// The handle for labels given as names and values by turns, or for `None` the overflow
    /// series'; and whether it has a place of its own.
    fn handle(&self, labels: Option<&[&str]>) -> (H, bool);
}

pub(super) trait Bridged<H>: Meter {
    fn facade(&self) -> H;
}

impl<H, M: Bridged<H>> Open<H> for SeriesSet<M> {
    fn register(self: Arc<Self>, registry: &Registry, name: &str) -> Result<(), Error> {
        registry.register(name, "", OpenFamily(self)).map(drop)
    }

    fn metric_type(&self) -> MetricType {
        M::TYPE
    }

    fn handle(&self, labels: Option<&[&str]>) -> (H, bool) {
        let series = labels.map(|labels| self.get(labels));
        let meter = series.as_deref().unwrap_or(self.overflow());
        (meter.facade(), !std::ptr::eq(meter, self.overflow()))
    }
}

struct OpenFamily<M: Meter>(Arc<SeriesSet<M>>);

impl<M: Meter> Register for OpenFamily<M> {}

impl<M: Meter> Registrable for OpenFamily<M> {
    fn schema(&self) -> Schema {
        schema_of::<M>(None)
    }

    fn group(&self) -> Arc<dyn Group> {
        self.0.clone()
    }
}

pub(super) fn family<H, M: Bridged<H>>(
    limit: usize,
    make: impl Fn() -> M + Send + Sync + 'static,
) -> AnyFamily<H> {
    let set = SeriesSet::new(make);
    set.set_limit(limit);
    Arc::new(set)
}

impl Bridged<metrics::Counter> for Counter {
    fn facade(&self) -> metrics::Counter {
        metrics::Counter::from_arc(self.core().clone())
    }
}

impl metrics::CounterFn for Core<Sums<u64>> {
    fn increment(&self, amount: u64) {
        self.source().add(amount);
    }

    /// Raises the count to `total`. Nobody else has the handle, so its own reading is the count.
    fn absolute(&self, total: u64) {
        static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
        let _turn = ONE_AT_A_TIME.lock();
        self.source().add(total.saturating_sub(self.read(false, DEFAULT_TIMEOUT)));
    }
}

impl Bridged<metrics::Gauge> for Gauge {
    fn facade(&self) -> metrics::Gauge {
        metrics::Gauge::from_arc(self.core().clone())
    }
}

impl metrics::GaugeFn for Core<Level> {
    fn increment(&self, amount: f64) {
        self.source().add(amount);
    }

    fn decrement(&self, amount: f64) {
        self.source().add(-amount);
    }

    fn set(&self, value: f64) {
        self.source().set(value);
    }
}

impl<K: Kind<Value = f64>> Bridged<metrics::Histogram> for Instrument<K>
where
    Self: Meter,
{
    fn facade(&self) -> metrics::Histogram {
        metrics::Histogram::from_arc(self.core.clone())
    }
}

impl<K: Kind<Value = f64>> metrics::HistogramFn for Core<Shards<K>> {
    fn record(&self, value: f64) {
        self.source().record(value);
    }

    fn record_many(&self, value: f64, count: usize) {
        self.source().record_n(value, count as u64);
    }
}
