//! A snapshot as one line of text.

use super::types::Snapshot;
use crate::kind::Kind;
use crate::sample::Arithmetic;
use std::fmt::{self, Display};

/// Writes one line with the count, the minimum, the main quantiles, the maximum and the mean.
/// [`Snapshot::display`] writes the same in a readable unit.
///
/// If samples have left a summary's window, the line has two labelled parts: `lifetime` and `window`.
impl<K: Kind> Display for Snapshot<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_line(f, Rounded)
    }
}

impl<K: Kind> Snapshot<K> {
    pub(crate) fn write_line<D: Display>(
        &self,
        f: &mut fmt::Formatter<'_>,
        show: impl Fn(f64) -> D,
    ) -> fmt::Result {
        let (qs, covered) =
            K::targets(&self.data).unwrap_or((vec![0.5, 0.9, 0.99, 0.999], self.count()));
        let field = |f: &mut fmt::Formatter<'_>, name: &str, value: Option<f64>| {
            value.map_or(Ok(()), |value| write!(f, " {name}={}", show(value)))
        };
        let float = |value: Option<K::Value>| value.map(Arithmetic::to_f64);
        let mut min = float(self.min());
        let mut max = float(self.max());
        let mut mean = self.mean();
        if covered < self.count() {
            write!(f, "lifetime: count={}", self.count())?;
            field(f, "min", min)?;
            field(f, "max", max)?;
            field(f, "mean", mean)?;
            f.write_str("; window: ")?;
            min = float(self.quantile(0.0));
            max = float(self.quantile(1.0));
            mean = None;
        }
        write!(f, "count={covered}")?;
        field(f, "min", min)?;
        for (&q, value) in qs.iter().zip(self.quantiles(&qs)) {
            field(f, &format!("p{}", Rounded(q * 100.0)), float(value))?;
        }
        field(f, "max", max)?;
        field(f, "mean", mean)?;
        if self.rejected() > 0 {
            write!(f, " rejected={}", self.rejected())?;
        }
        if self.is_partial() {
            f.write_str(" (partial)")?;
        }
        Ok(())
    }
}

/// Shows whole numbers of a readable length in full, and the rest to six significant digits, or to as many as
/// the format's precision says.
pub(crate) struct Rounded(pub(crate) f64);

impl Display for Rounded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = f.precision().unwrap_or(6).saturating_sub(1);
        let short = format!("{:.decimals$e}", self.0).parse().unwrap_or(self.0);
        match self.0.abs() {
            1e5..1e15 => write!(f, "{:.0}", self.0),
            0.0 | 1e-5..1e5 => write!(f, "{short}"),
            _ => write!(f, "{short:e}"),
        }
    }
}
