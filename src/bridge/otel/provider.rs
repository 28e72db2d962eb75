//! The provider and its settings.

use super::instruments::{Made, Settings, Synchronous, synchronous};
use crate::bridge::recorders::complaints::Complaints;
use crate::bridge::recorders::options::Options;
use crate::kind::Kind;
use crate::{Error, ExplicitHistogram, Instrument, Meter, MetricType, Registry};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

type Maker = Arc<dyn Fn(Settings) -> Made<Arc<dyn Synchronous>> + Send + Sync>;

/// Creates a provider whose instruments record to `registry`. The documentation of this module has an
/// example.
pub fn meter_provider(registry: &Registry) -> MeterProvider {
    MeterProvider(Arc::new(Options::new(registry)))
}

/// A back end for the metrics of the OpenTelemetry API, in place of `opentelemetry_sdk`. It is the same
/// type in the module of each version, so clones of one provider can serve them all.
///
/// An instrument that is built again records to the same series, through any provider on the same
/// registry. It keeps the description, the bounds and the settings that it was first built with.
///
/// [The OpenTelemetry API](crate::docs::opentelemetry) has the exported names, the limits, and the
/// differences from the SDK.
///
/// # Cost
/// Recording to an existing series takes no lock and allocates nothing of its own, whatever the order of
/// the attributes. Strings and integers are the quickest values. Building an instrument takes a lock, so
/// keep the instrument.
#[derive(Clone)]
pub struct MeterProvider(Arc<Options<Maker>>);

impl MeterProvider {
    pub(super) fn options(&self) -> &Options<Maker> {
        &self.0
    }

    fn with(mut self, change: impl FnOnce(&mut Options<Maker>)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }

    /// Uses `make` to create the histograms whose name matches `pattern`, whatever bounds they advise. It
    /// can return any instrument of `f64` values.
    ///
    /// In a pattern, `*` stands for any text, and the separators `_ . - /` all match each other. If several
    /// patterns match, the first one wins. At the first collection after any histogram has been built,
    /// [`on_error`](Self::on_error) gets a warning for each pattern that has matched nothing so far.
    #[must_use]
    pub fn with_histogram<K: Kind<Value = f64>>(
        self,
        pattern: &str,
        make: impl Fn() -> Instrument<K> + Send + Sync + 'static,
    ) -> Self
    where
        Instrument<K>: Meter,
    {
        let make = Arc::new(make);
        let maker = move |settings| {
            let make = Arc::clone(&make);
            synchronous(settings, move || make(), |it, number| it.record(number.to_f64()))
        };
        self.with(|options| options.patterns.push(pattern, Arc::new(maker)))
    }

    /// Like [`with_histogram`](Self::with_histogram), for [`ExplicitHistogram`]s with these bounds.
    ///
    /// # Errors
    /// If the bounds are not valid for [`ExplicitHistogram::new`].
    pub fn with_buckets(self, pattern: &str, bounds: &[f64]) -> Result<Self, Error> {
        let template = ExplicitHistogram::new(bounds)?;
        Ok(self.with_histogram(pattern, move || template.of_same_kind()))
    }

    /// Sets the most series for each instrument, as [`Family::with_limit`](crate::Family::with_limit)
    /// does.
    #[must_use]
    pub fn with_limit(self, limit: usize) -> Self {
        self.with(|options| options.limit = limit)
    }

    /// Removes idle series of these types, as
    /// [`Family::with_idle_expiry`](crate::Family::with_idle_expiry) does. Each type also stands for the
    /// others of its sort, so `Counter` includes the counters of `f64` values.
    ///
    /// Up-down counters never expire. An observable instrument has the series that its callbacks give.
    #[must_use]
    pub fn with_idle_expiry(self, idle: Duration, types: &[MetricType]) -> Self {
        self.with(|options| options.set_idle_expiry(idle, types))
    }

    /// Sets the handler for refused instruments and amounts, and for warnings about these settings. It is
    /// told about each problem once for each name. By default they are written to standard error.
    #[must_use]
    pub fn on_error(self, handler: impl Fn(Error) + Send + Sync + 'static) -> Self {
        self.with(|options| options.complaints = Arc::new(Complaints::to(handler)))
    }
}

impl fmt::Debug for MeterProvider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut provider = f.debug_struct("MeterProvider");
        provider.field("registry", &self.0.registry).field("limit", &self.0.limit);
        provider.finish_non_exhaustive()
    }
}

impl UnwindSafe for MeterProvider {}
impl RefUnwindSafe for MeterProvider {}
