//! The clock of timers: the system's, or with the `quanta` feature the processor's own counter.

#[cfg(feature = "quanta")]
pub(crate) use counter::{Instant, prepare};
#[cfg(not(feature = "quanta"))]
pub(crate) use std::time::Instant;

/// The system's clock needs no calibration.
#[cfg(not(feature = "quanta"))]
pub(super) fn prepare() {}

#[cfg(feature = "quanta")]
mod counter {
    use std::sync::LazyLock;
    use std::time::Duration;

    static CLOCK: LazyLock<quanta::Clock> = LazyLock::new(quanta::Clock::new);

    /// Calibrates the clock, once in a process, so that no timer waits for that.
    pub(crate) fn prepare() {
        LazyLock::force(&CLOCK);
    }

    #[derive(Debug)]
    pub(crate) struct Instant(u64);

    impl Instant {
        #[inline]
        pub(crate) fn now() -> Self {
            Self(CLOCK.raw())
        }

        /// Zero if this core's counter is behind that of the core that read the start.
        #[inline]
        pub(crate) fn elapsed(&self) -> Duration {
            CLOCK.delta(self.0, CLOCK.raw())
        }
    }
}
