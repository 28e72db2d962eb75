//! A snapshot for people, and for HdrHistogram's plotters.

use super::amounts::{amount, finer_amount, grouped};
use crate::compat::display_with;
use crate::kind::{Bucketed, Kind};
use crate::registry::Unit;
use crate::sample::Arithmetic;
use crate::snapshot::{HistogramSnapshot, Rounded, Snapshot};
use std::collections::BTreeMap;
use std::fmt::Display;

const PERCENTILES: [f64; 7] = [0.5, 0.75, 0.9, 0.99, 0.999, 0.9999, 0.99999];
const MOST_BARS: i32 = 32;
const LONGEST_BAR: u128 = 40;

/// A range of values in a chart, and the number of samples in it.
struct Bar {
    from: f64,
    to: f64,
    count: u64,
}

/// The two ends of each bar, with enough digits to tell it from its neighbours.
fn labels(bars: &[Bar], unit: Option<Unit>) -> Vec<[String; 2]> {
    // With these, every label has all the digits of an `f64`.
    const MOST_DIGITS: usize = 14;
    let with_digits = |more| -> Vec<_> {
        bars.iter().map(|bar| [bar.from, bar.to].map(|end| finer_amount(end, unit, more))).collect()
    };
    let differ = |labels: &Vec<[String; 2]>| {
        // The minimum and maximum can cut the outermost bars to almost nothing.
        let mut inner = bars.iter().zip(labels).take(bars.len().saturating_sub(1)).skip(1);
        inner.all(|(bar, [from, to])| from != to || bar.from == bar.to)
            && labels.windows(2).all(|pair| pair[0] != pair[1])
    };
    (0..MOST_DIGITS).map(with_digits).find(differ).unwrap_or_else(|| with_digits(MOST_DIGITS))
}

impl<K: Kind> Snapshot<K> {
    /// Formats the snapshot on one line like `Display`, but with readable values. `unit` is the unit
    /// that they were recorded in.
    ///
    /// ```
    /// let latency = shardmeter::Histogram::new();
    /// latency.record(277_872_639);
    /// let line = latency.collect().display(shardmeter::Unit::Nanoseconds).to_string();
    /// assert!(line.starts_with("count=1 min=278ms p50=278ms"));
    /// ```
    pub fn display(&self, unit: Unit) -> impl Display {
        display_with(move |f| {
            self.write_line(f, |value| amount(value, Some(unit)).replace(' ', ""))
        })
    }

    /// Formats a table from the minimum to p99.999 and the maximum, with the number of ranks above each.
    /// Samples at those ranks can have the same value.
    ///
    /// ```
    /// let sizes = shardmeter::Histogram::new();
    /// (1..=100).for_each(|size| sizes.record(size));
    /// let table = sizes.collect().percentile_table(Some(shardmeter::Unit::Bytes)).to_string();
    /// assert!(table.contains("       p99       99 B            1"));
    /// ```
    ///
    /// A summary shows its targets instead, because only they have a bound on their error. If it has a
    /// window, the whole table covers only that.
    pub fn percentile_table(&self, unit: Option<Unit>) -> impl Display {
        display_with(move |f| {
            write!(f, "{:>10} {:>10} {:>12}", "percentile", "value", "ranks above")?;
            let (targets, count) =
                K::targets(&self.data).unwrap_or((PERCENTILES.into(), self.count()));
            let inner = targets.into_iter().filter(|&q| q > 0.0 && q < 1.0);
            let qs: Vec<f64> = [0.0].into_iter().chain(inner).chain([1.0]).collect();
            for (&q, value) in qs.iter().zip(self.quantiles(&qs)) {
                let name = match q {
                    0.0 => "min".into(),
                    1.0 => "max".into(),
                    _ => format!("p{}", Rounded(q * 100.0)),
                };
                let value = value.map_or("-".into(), |value| amount(value.to_f64(), unit));
                let above = count - crate::layout::rank(q, count).unwrap_or(0);
                write!(f, "\n{name:>10} {value:>10} {:>12}", grouped(above))?;
            }
            Ok(())
        })
    }
}

impl<K: Bucketed> Snapshot<K> {
    /// Formats a chart of at most 32 bars, each with its range and its exact count.
    ///
    /// ```
    /// let sizes = shardmeter::Histogram::new();
    /// sizes.record_slice(&[1, 1, 100]);
    /// let chart = sizes.collect().bar_chart(None).to_string();
    /// assert_eq!(chart.lines().map(|line| line.matches('#').count()).collect::<Vec<_>>(), [40, 20]);
    /// ```
    ///
    /// The bars are equally wide on a logarithmic scale, as far as the buckets allow. Empty bars are
    /// left out.
    pub fn bar_chart(&self, unit: Option<Unit>) -> impl Display {
        display_with(move |f| {
            let bars = self.bars();
            let Some(tallest) = bars.iter().map(|bar| u128::from(bar.count)).max() else {
                return f.write_str("no samples");
            };
            let labels = labels(&bars, unit);
            let width = labels.iter().flatten().map(|it| it.chars().count()).fold(10, usize::max);
            for (at, (&Bar { count, .. }, [from, to])) in bars.iter().zip(labels).enumerate() {
                let bar = "#".repeat((u128::from(count) * LONGEST_BAR).div_ceil(tallest) as usize);
                let start = if at > 0 { "\n" } else { "" };
                write!(f, "{start}{from:>width$} to {to:>width$} {:>12} {bar}", grouped(count))?;
            }
            Ok(())
        })
    }

    /// Groups whole buckets into bars by their midpoints, at the finest scale that gives at most
    /// [`MOST_BARS`].
    fn bars(&self) -> Vec<Bar> {
        let Some(range) = self.stats.range else { return Vec::new() };
        let ends = |(key, count)| {
            let (from, to) = K::values(&self.data, key, range);
            Bar { from: from.to_f64(), to: to.to_f64(), count }
        };
        let buckets: Vec<_> = K::counts(&self.data).map(ends).collect();
        let grouped = |scale: i32| {
            let mut bars = BTreeMap::new();
            let mut spans = [(i32::MAX, i32::MIN); 3];
            for &Bar { from, to, count } in &buckets {
                let middle = from.midpoint(to);
                let sign = i32::from(middle > 0.0) - i32::from(middle < 0.0);
                let step = sign
                    * (middle.abs().max(f64::MIN_POSITIVE).log2() * f64::from(scale).exp2()).floor()
                        as i32;
                let span = &mut spans[(sign + 1) as usize];
                *span = (span.0.min(step), span.1.max(step));
                let bar = bars.entry((sign, step)).or_insert(Bar { from, to, count: 0 });
                bar.to = to;
                bar.count = bar.count.saturating_add(count);
            }
            let width: i32 =
                spans.iter().filter(|span| span.0 <= span.1).map(|span| span.1 - span.0 + 1).sum();
            (width <= MOST_BARS).then(|| bars.into_values().collect())
        };
        (-10..=12).rev().find_map(grouped).unwrap_or_default()
    }
}

impl HistogramSnapshot {
    /// Formats HdrHistogram's percentile distribution, which is the text of the `.hgrm` files that its
    /// plotters read. Values are divided by `divisor`, so 1e6 turns nanoseconds into milliseconds.
    ///
    /// ```
    /// let latency = shardmeter::Histogram::new();
    /// latency.record(1_500_000);
    /// let text = latency.collect().hdr_percentiles(1e6).to_string();
    /// assert!(text.contains("       1.500 1.000000000000          1\n"));
    /// ```
    pub fn hdr_percentiles(&self, divisor: f64) -> impl Display {
        const TICKS_PER_HALF: f64 = 5.0;
        display_with(move |f| {
            writeln!(
                f,
                "{:>12} {:>14} {:>10} {:>14}\n",
                "Value", "Percentile", "TotalCount", "1/(1-Percentile)"
            )?;
            let count = self.count();
            let max = self.max().unwrap_or(0);
            let mut percent = 0.0f64;
            let mut seen = 0u64;
            for bucket in self.buckets() {
                seen = seen.saturating_add(bucket.count());
                let value = bucket.upper().min(max) as f64 / divisor;
                while 100.0 * seen as f64 / count as f64 >= percent {
                    let share = percent / 100.0;
                    writeln!(f, "{value:12.3} {share:.12} {seen:10} {:14.2}", 1.0 / (1.0 - share))?;
                    // The step halves whenever the distance to 100% has halved.
                    let halvings = (100.0 / (100.0 - percent)).log2().floor();
                    let next = percent + 50.0 / (TICKS_PER_HALF * halvings.exp2());
                    let is_stuck = next == percent;
                    percent = next;
                    if is_stuck || seen == count {
                        break;
                    }
                }
            }
            let [mean, deviation, top] = [self.mean(), self.std_dev(), Some(max as f64)]
                .map(|value| value.unwrap_or(0.0) / divisor);
            if count > 0 {
                writeln!(f, "{top:12.3} {:.12} {count:10}", 1.0)?;
            }
            let octaves = (max | 1).ilog2().saturating_sub(self.sigbits()) + 1;
            writeln!(f, "#[Mean    = {mean:12.3}, StdDeviation   = {deviation:12.3}]")?;
            writeln!(f, "#[Max     = {top:12.3}, Total count    = {count:12}]")?;
            writeln!(f, "#[Buckets = {octaves:12}, SubBuckets     = {:12}]", 2 << self.sigbits())
        })
    }
}
