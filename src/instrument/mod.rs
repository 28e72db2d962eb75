//! The public handles, recorders and timers.

// Rustdoc lists methods in the order of their modules, so `basics` must come first.
mod any;
mod basics;
mod callback;
mod clock;
mod corrected;
mod counter;
mod gauge;
mod histograms;
mod level;
mod recorder;
mod sources;
mod summary;
mod timer;
mod up_down;

pub use callback::{CounterFn, FloatCounterFn, GaugeFn};
pub use counter::{Counter, FloatCounter};
pub use gauge::{Gauge, IntGauge};
pub use histograms::{
    BoundedHistogram, ExplicitHistogram, ExponentialHistogram, FloatHistogram, Histogram,
};
pub use recorder::Recorder;
pub use summary::Summary;
pub use timer::{Timed, Timer};
pub use up_down::{Tracked, UpDownCounter, UpDownGuard};

pub(crate) use any::{AnyInstrument, AsAnyInstrument};
pub(crate) use callback::{Callback, CallbackState, panic_message};
#[cfg(feature = "tower")]
pub(crate) use clock::Instant;
pub(crate) use level::Level;
pub(crate) use timer::RecordDuration;
pub(crate) use up_down::{AsUpDownCounter, UpDown};

use crate::counted::Counted;
use crate::kind::Kind;
use crate::layout::detect_vectors;
use crate::reader::Core;
use crate::shard::{Config, Shards};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// A histogram or summary that many threads can record to.
///
/// Create one through an alias: [`Histogram`], [`FloatHistogram`], [`ExponentialHistogram`],
/// [`BoundedHistogram`], [`ExplicitHistogram`] or [`Summary`]. This page starts with the methods that
/// they all share. [Choosing a histogram](crate::docs::instruments) compares them.
///
/// An instrument is a cheap handle, and its clones share the same samples.
///
/// ```
/// let latency = shardmeter::Histogram::new();
/// std::thread::scope(|threads| {
///     for _ in 0..4 {
///         threads.spawn(|| (1..=100).for_each(|nanos| latency.record(nanos)));
///     }
/// });
/// let snapshot = latency.collect();
/// assert_eq!((snapshot.count(), snapshot.quantile(0.99)), (400, Some(99)));
/// assert!(latency.collect().is_empty());
/// ```
///
/// Each thread records into its own storage. A thread's first sample in a range of values may allocate,
/// and after that a histogram allocates nothing. A summary also allocates when its sketch grows. In a
/// [`Family`](crate::Family), threads share a series' storage until it gets 100,000 samples a second, and
/// until then any call may allocate. No call ever waits for another.
#[derive(Clone)]
pub struct Instrument<K: Kind> {
    pub(crate) core: Counted<Core<Shards<K>>>,
}

impl<K: Kind> Instrument<K> {
    pub(crate) fn of_kind(kind: K) -> Self {
        Self::of_config(Config::new(kind))
    }

    fn of_config(config: Config<K>) -> Self {
        clock::prepare();
        detect_vectors();
        Self { core: Counted::new(Core::new(Shards::new(config))) }
    }

    pub(crate) fn of_same_kind(&self) -> Self {
        Self::of_config(self.config().clone())
    }

    fn config(&self) -> &Config<K> {
        self.core.source().config()
    }

    fn kind(&self) -> &K {
        self.config()
    }
}

impl<K: Kind> fmt::Debug for Instrument<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Instrument").field(self.kind()).finish()
    }
}

// No user code runs while the shared state is being changed, so a panic cannot leave it
// inconsistent.
impl<K: Kind> UnwindSafe for Instrument<K> {}
impl<K: Kind> RefUnwindSafe for Instrument<K> {}
