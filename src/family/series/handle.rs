//! What a registry and a family need from an instrument's type.

use crate::counted::Counted;
use crate::instrument::{
    AsAnyInstrument, CallbackState, Counter, CounterFn, FloatCounter, FloatCounterFn, Gauge,
    GaugeFn, Instrument, IntGauge, Level, Summary, UpDown, UpDownCounter,
};
use crate::kind::{Bucketed, Quantiles};
use crate::reader::{Core, MetricType};
use crate::shard::{Shards, Sums};
use std::any::TypeId;

/// # Safety
/// [`Self::from_counted`] only wraps its argument, and a shared reference to the result gives no way to take the
/// argument out again. So a lookup can lend a handle whose count it does not own.
pub(crate) unsafe trait Handle: Clone + Send + Sync + 'static {
    /// What all handles of one instrument point to.
    type HandleTarget: AsAnyInstrument;
    type Sample: 'static;
    const TYPE: MetricType;
    /// Whether the instrument's value comes from a function of the user's.
    const HAS_CALLBACK: bool;

    fn from_counted(core: Counted<Self::HandleTarget>) -> Self;
    fn into_counted(self) -> Counted<Self::HandleTarget>;
    #[cfg(feature = "metrics")]
    fn target(&self) -> &Self::HandleTarget;

    /// A new instrument with the same configuration, and none of the data.
    fn blank(&self) -> Self;
}

/// What the code for all types of instrument has to know of a particular one.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Traits {
    pub(super) is_gauge: bool,
    pub(super) is_counter: bool,
    pub(super) has_callback: bool,
    /// The size of what a handle points to.
    pub(super) bytes: usize,
    /// The type of the handles.
    handle: TypeId,
}

impl Traits {
    pub(super) fn of<M: Handle>() -> Self {
        Self {
            is_gauge: M::TYPE.is_gauge(),
            is_counter: M::TYPE.is_counter(),
            has_callback: M::HAS_CALLBACK,
            bytes: size_of::<M::HandleTarget>(),
            handle: TypeId::of::<M>(),
        }
    }
}

macro_rules! handles {
    ($(impl[$($generics:tt)*] $handle:ty: $type:ident, $sample:ty, $target:ty, $blank:expr, $callback:literal;)*) => {$(
        // SAFETY: the handle is a struct whose only field is the `Counted`, and the field is private to this crate.
        unsafe impl<$($generics)*> Handle for $handle {
            type HandleTarget = $target;
            type Sample = $sample;
            const TYPE: MetricType = MetricType::$type;
            const HAS_CALLBACK: bool = $callback;

            #[inline(always)]
            fn from_counted(core: Counted<$target>) -> Self {
                Self { core }
            }

            fn into_counted(self) -> Counted<$target> {
                self.core
            }

            #[cfg(feature = "metrics")]
            #[inline(always)]
            fn target(&self) -> &$target {
                &self.core
            }

            fn blank(&self) -> Self {
                $blank(self)
            }
        }
    )*};
}

handles! {
    impl[] Counter: Counter, u64, Core<Sums<u64>>, |_| Self::new(), false;
    impl[] CounterFn: Counter, u64, CallbackState, Self::with_same_callback, true;
    impl[] FloatCounter: FloatCounter, f64, Core<Sums<f64>>, |_| Self::new(), false;
    impl[] FloatCounterFn: FloatCounter, f64, CallbackState, Self::with_same_callback, true;
    impl[] Gauge: Gauge, f64, Level<f64>, |_| Self::new(), false;
    impl[] IntGauge: IntGauge, i64, Level<i64>, |_| Self::new(), false;
    impl[] GaugeFn: Gauge, f64, CallbackState, Self::with_same_callback, true;
    impl[] UpDownCounter: UpDownCounter, i64, UpDown, |_| Self::new(), false;
    impl[K: Bucketed] Instrument<K>: Histogram, K::Value, Core<Shards<K>>, Self::of_same_kind, false;
    impl[] Summary: Summary, f64, Core<Shards<Quantiles>>, Self::of_same_kind, false;
}
