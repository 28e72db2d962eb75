//! Values that go up and down.

use super::level::Level;
use crate::counted::Counted;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// An `f64` value that you can set, increase and decrease, such as a temperature or a queue length.
/// Every report has its current value. Clones share the value.
///
/// ```
/// let connections = shardmeter::Gauge::new();
/// connections.set(10.0);
/// connections.add(2.0);
/// connections.dec();
/// assert_eq!(connections.get(), 11.0);
/// ```
///
/// NaN and infinities are stored and exported as they are.
///
/// A gauge is one atomic value that all threads share. Changes are lock-free, but they contend when
/// many threads make them at once. To count requests in flight on a busy server, use an
/// [`UpDownCounter`](crate::UpDownCounter).
#[derive(Clone)]
pub struct Gauge {
    pub(crate) core: Counted<Level>,
}

/// A [`Gauge`] that holds an exact `i64`. It wraps around on overflow, so every change can be undone.
///
/// ```
/// let offset = shardmeter::IntGauge::new();
/// offset.set(1 << 60);
/// offset.inc();
/// assert_eq!(offset.get(), (1 << 60) + 1);
/// ```
///
/// The text formats and OTLP carry the exact value. Prometheus's protobuf format, and Prometheus
/// itself, round it to an `f64`.
#[derive(Clone)]
pub struct IntGauge {
    pub(crate) core: Counted<Level<i64>>,
}

macro_rules! gauge {
    ($name:ident, $value:ty, $one:literal, $negate:expr) => {
        impl $name {
            /// Creates a gauge with the value zero.
            pub fn new() -> Self {
                Self { core: Counted::new(Level::new()) }
            }

            /// Sets the value.
            #[inline]
            pub fn set(&self, value: $value) {
                self.core.set(value);
            }

            /// Increases the value by `amount`.
            #[inline]
            pub fn add(&self, amount: $value) {
                self.core.add(amount);
            }

            /// Decreases the value by `amount`.
            #[inline]
            pub fn sub(&self, amount: $value) {
                self.add($negate(amount));
            }

            /// Increases the value by one.
            #[inline]
            pub fn inc(&self) {
                self.add($one);
            }

            /// Decreases the value by one.
            #[inline]
            pub fn dec(&self) {
                self.sub($one);
            }

            /// Returns the current value.
            pub fn get(&self) -> $value {
                self.core.get()
            }
        }

        impl Default for $name {
            fn default() -> Self {
                Self::new()
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($name)).field(&self.get()).finish()
            }
        }

        impl UnwindSafe for $name {}
        impl RefUnwindSafe for $name {}
    };
}

gauge!(Gauge, f64, 1.0, std::ops::Neg::neg);
gauge!(IntGauge, i64, 1, i64::wrapping_neg);
