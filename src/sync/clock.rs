//! A monotonic clock that is cheap enough to read for every sample.

/// The longest that [`coarse_nanos`] stands still.
pub(crate) const TICK_NANOS: u64 = 10_000_000;

/// Nanoseconds since some moment in the past, as of the kernel's last tick.
#[cfg(any(target_os = "linux", target_os = "android"))]
#[inline]
pub(crate) fn coarse_nanos() -> u64 {
    let now = rustix::time::clock_gettime(rustix::time::ClockId::MonotonicCoarse);
    (now.tv_sec as u64).wrapping_mul(1_000_000_000).wrapping_add(now.tv_nsec as u64)
}

/// Nanoseconds since the first call, by the precise clock.
#[cfg(not(any(target_os = "linux", target_os = "android")))]
pub(crate) fn coarse_nanos() -> u64 {
    use std::{sync::LazyLock, time::Instant};
    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    ORIGIN.elapsed().as_nanos() as u64
}
