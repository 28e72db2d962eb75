//! Stand-ins for parts of the standard library that are newer than the oldest supported compiler.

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
