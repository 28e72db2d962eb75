//! Stand-ins for parts of the standard library that the oldest supported compiler lacks.

use std::fmt;

/// Marks the branch that calls it as unlikely, like `std::hint::cold_path` of Rust 1.95.
#[cold]
#[inline(always)]
pub(crate) fn cold_path() {}

/// A value that `write` formats, like the result of `std::fmt::from_fn` of Rust 1.93.
pub(crate) fn display_with<F>(write: F) -> impl fmt::Display + fmt::Debug
where
    F: Fn(&mut fmt::Formatter<'_>) -> fmt::Result,
{
    DisplayWith(write)
}

struct DisplayWith<F>(F);

impl<F: Fn(&mut fmt::Formatter<'_>) -> fmt::Result> fmt::Debug for DisplayWith<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.0)(f)
    }
}

impl<F: Fn(&mut fmt::Formatter<'_>) -> fmt::Result> fmt::Display for DisplayWith<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.0)(f)
    }
}

/// Asks the processor to load a cache line, like the unstable `std::hint::prefetch_read`. On other
/// processors than x86-64, it does nothing.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    #[expect(unsafe_code, reason = "the intrinsic has no safe form")]
    // SAFETY: every x86-64 processor has the instruction, and it accepts any address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}
