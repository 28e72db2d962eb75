//! A family whose series one callback gives at each collection.

use super::labels::{LabelValues, digits};
use super::meter::{Meter, Schema, owned_names, schema_of};
use super::register::{Register, Registrable};
use crate::compat::display_with;
use crate::family::series::{FamilyCallback, Group, Values, add_value};
use crate::instrument::{Callback, Counter, FloatCounter, Gauge};
use crate::reader::Number;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Sub;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

/// The types that the series of a [`FamilyFn`] can have: [`Gauge`], [`Counter`] or [`FloatCounter`].
/// You cannot implement this trait.
///
/// ```
/// use shardmeter::{FamilyFn, Observable};
///
/// fn per_disk<M: Observable>(read: fn(u8) -> M::Reading) -> FamilyFn<M, 1> {
///     FamilyFn::new(["disk"], move |readings| (0..4).for_each(|n| readings.add(n, read(n))))
/// }
/// ```
#[expect(private_bounds, reason = "seals the trait")]
pub trait Observable: Meter<Reading: CallbackNumber> + Default {}

impl Observable for Gauge {}
impl Observable for Counter {}
impl Observable for FloatCounter {}

/// A number that a callback gives.
pub(crate) trait CallbackNumber:
    Copy + fmt::Debug + Default + PartialOrd + Sub<Output = Self> + Send + Sync + 'static
{
    fn number(self) -> Number;
}

impl CallbackNumber for u64 {
    fn number(self) -> Number {
        Number::Integer(self)
    }
}

impl CallbackNumber for f64 {
    fn number(self) -> Number {
        Number::Float(self)
    }
}

/// A metric with labels whose series come from your function at each collection, such as the state of
/// each database's pool. Clones share the series and the settings.
///
/// ```
/// use shardmeter::{FamilyFn, Gauge, Registry, Temporality};
///
/// let connections = FamilyFn::<Gauge, 2>::new(["database", "state"], |readings| {
///     for (database, idle, busy) in [("users", 3.0, 1.0), ("orders", 0.0, 8.0)] {
///         readings.add((database, "idle"), idle);
///         readings.add((database, "busy"), busy);
///     }
/// });
/// let registry = Registry::new();
/// registry.register("connections", "Connections in the pools.", connections)?;
/// let report = registry.collector(Temporality::Delta).collect();
/// let labels = [("database", "orders"), ("state", "busy")];
/// assert_eq!(report.get::<Gauge>("connections", &labels), Some(&8.0));
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// - For gauges, give the current value. A gauge that a call leaves out is not in that report.
/// - For counters, give the running total, as for a [`CounterFn`](crate::CounterFn). A counter that a
///   call leaves out disappears from a collector's reports once that collector has had its last growth.
///   If it returns, it continues from its last total.
/// - Series beyond the limit, and those with a label value longer than 1,024 bytes, are added up in the
///   overflow series. If such a counter later gets its own series, that has only its growth from then
///   on.
///
/// [Totals that something else keeps](crate::docs::outside_totals) has the
/// rules for counters, and says how many absent ones are remembered.
///
/// As for a [`GaugeFn`](crate::GaugeFn), none of this crate's locks is held while the function runs. If it
/// panics, nothing from that call counts. The report
/// then leaves this metric out, and says so in [`Report::errors`](crate::Report::errors).
#[derive(Clone)]
pub struct FamilyFn<M: Observable, const N: usize> {
    names: Arc<[String]>,
    callback: Arc<FamilyCallback>,
    meters: PhantomData<fn() -> M>,
}

impl<M: Observable, const N: usize> FamilyFn<M, N> {
    /// Creates a family with these label names. Its series are those that `read` adds.
    pub fn new(
        names: [&str; N],
        read: impl Fn(&mut Readings<M, N>) + Send + Sync + 'static,
    ) -> Self {
        let callback = Callback::new(Arc::new(move |_| {
            let mut readings = Readings { values: Values::new(), meters: PhantomData };
            read(&mut readings);
            Ok(readings.values)
        }));
        let callback = Arc::new(FamilyCallback::new::<M>(callback));
        Self { names: owned_names(&names), callback, meters: PhantomData }
    }

    /// Sets the most series that the family holds, as [`Family::with_limit`](crate::Family::with_limit)
    /// does.
    #[must_use]
    pub fn with_limit(self, limit: usize) -> Self {
        self.callback.limit.choose(limit);
        self
    }
}

/// Collects the series that the function of a [`FamilyFn`] adds.
///
/// ```
/// use shardmeter::{Counter, FamilyFn, Readings};
///
/// fn bytes_read(readings: &mut Readings<Counter, 1>) {
///     readings.add("sda", 4096);
/// }
/// FamilyFn::new(["disk"], bytes_read);
/// ```
pub struct Readings<M: Observable, const N: usize> {
    values: Values,
    meters: PhantomData<fn() -> M>,
}

impl<M: Observable, const N: usize> Readings<M, N> {
    /// Reports `value` for the series with these label values. If you add the same labels twice, the
    /// values are added up.
    pub fn add(&mut self, labels: impl LabelValues<N>, value: M::Reading) {
        add_value(&mut self.values, &labels.texts(&mut digits()), value.number());
    }
}

impl<M: Observable, const N: usize> Register for FamilyFn<M, N> {}

impl<M: Observable, const N: usize> Registrable for FamilyFn<M, N> {
    fn schema(&self) -> Schema {
        Schema { observed: true, ..schema_of::<M>(Some(&self.names)) }
    }

    fn group(&self) -> Group {
        Group::Callback(Arc::clone(&self.callback))
    }
}

impl<M: Observable, const N: usize> fmt::Debug for FamilyFn<M, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut family = f.debug_struct("FamilyFn");
        family.field("names", &self.names).field("limit", &self.callback.limit.get());
        family.finish_non_exhaustive()
    }
}

impl<M: Observable, const N: usize> fmt::Debug for Readings<M, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let values = self.values.iter().filter_map(|(key, value)| Some((key, (*value)?)));
        let map = display_with(|f| f.debug_map().entries(values.clone()).finish());
        f.debug_tuple("Readings").field(&map).finish()
    }
}

impl<M: Observable, const N: usize> UnwindSafe for FamilyFn<M, N> {}
impl<M: Observable, const N: usize> RefUnwindSafe for FamilyFn<M, N> {}
