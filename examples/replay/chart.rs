//! Drawing one run, or two on the same vertical scale.

use crate::run::{FIGURES, MOST_COLUMNS, Run, figures};
use shardmeter::{Metric, MetricType, Report, Unit};
use std::fmt::Write;

const BLOCKS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
/// The lines of one chart.
const HEIGHT: usize = 3;

/// Takes the path and the contents of each file. The error says what there is too little of.
pub fn draw(
    runs: &[(&str, &Run)],
    name: Option<&str>,
    labels: &[(&str, &str)],
) -> Result<String, String> {
    let mut wholes = Vec::new();
    for (path, run) in runs {
        wholes.push(run.whole.as_ref().ok_or(format!("{path} has no reports"))?);
    }
    let metric = choose(wholes[0], name).map_err(|lack| format!("{}: {lack}", runs[0].0))?;
    let name = name.unwrap_or(metric.name());
    for (&(path, _), whole) in runs.iter().zip(&wholes) {
        let unit = choose(whole, Some(name)).map_err(|lack| format!("{path}: {lack}"))?.unit();
        if unit != metric.unit() {
            return Err(format!("`{name}` has different units in the two runs"));
        }
        match figures(whole, name, labels) {
            [None, ..] => {
                return Err(format!("{path}: no series of `{name}` has the labels {labels:?}"));
            }
            [Some(rate), .., None] if rate > 0.0 => {
                return Err(format!("{path}: choose one series of `{name}` with `--label`"));
            }
            _ => {}
        }
    }

    let mut out = format!("{}\n", metric.name());
    let of_column =
        |column: &Option<Report>| column.as_ref().map_or([None; 4], |it| figures(it, name, labels));
    let timelines: Vec<Vec<_>> =
        runs.iter().map(|(_, run)| run.columns.iter().map(of_column).collect()).collect();
    for (at, figure) in FIGURES.into_iter().enumerate() {
        let show = |value| {
            if at == 0 { format!("{}/s", number(value)) } else { amount(value, metric.unit()) }
        };
        let values = || timelines.iter().flatten().filter_map(|figures| figures[at]);
        let range = (values().fold(0.0, f64::min), values().fold(0.0, f64::max));
        let before = figures(wholes[0], name, labels)[at];
        out.push('\n');
        for (which, timeline) in timelines.iter().enumerate() {
            let overall = figures(wholes[which], name, labels)[at];
            let _ = write!(
                out,
                "{figure} of {}: {}",
                runs[which].0,
                overall.map_or("none".into(), show)
            );
            if let Some((before, after)) = before.zip(overall).filter(|it| which > 0 && it.0 > 0.0)
            {
                let _ = write!(out, " ({:+.0}%)", (after / before - 1.0) * 100.0);
            }
            out.push('\n');
            let values: Vec<_> = timeline.iter().map(|figures| figures[at]).collect();
            add_bars(&mut out, &values, range, &show);
        }
    }
    out.push('\n');
    for (&(path, run), whole) in runs.iter().zip(wholes) {
        let [length, step] =
            [whole.duration(), run.step].map(|it| amount(it.as_secs_f64(), Some(Unit::Seconds)));
        let _ = writeln!(out, "{path} lasts {length}, and each of its bars {step}");
    }
    Ok(out)
}

/// The metric with this name, or else the first that has samples.
fn choose<'a>(whole: &'a Report, name: Option<&str>) -> Result<&'a Metric, String> {
    let has_quantiles =
        |it: &&Metric| matches!(it.metric_type(), MetricType::Histogram | MetricType::Summary);
    let mut all = whole.metrics().iter().filter(has_quantiles);
    let Some(name) = name else {
        let has_samples = |it: &&Metric| whole.rate(it.name(), &[]) > Some(0.0);
        return all.find(has_samples).ok_or("no histogram or summary has samples".into());
    };
    whole.metric(name).filter(has_quantiles).ok_or_else(|| {
        let names: Vec<_> = all.map(Metric::name).collect();
        format!("there is no histogram or summary `{name}`, only {names:?}")
    })
}

/// A step of time without a value is blank, and any other has at least the lowest block.
fn add_bars(
    out: &mut String,
    values: &[Option<f64>],
    (low, high): (f64, f64),
    show: &dyn Fn(f64) -> String,
) {
    let eighths =
        |value: f64| (((value - low) / (high - low) * (8 * HEIGHT) as f64).round() as usize).max(1);
    let width = (MOST_COLUMNS / values.len().max(1)).min(4);
    for row in (0..HEIGHT).rev() {
        let mark = match row {
            0 => show(low),
            top if top == HEIGHT - 1 => show(high),
            _ => String::new(),
        };
        let block =
            |value: &Option<f64>| BLOCKS[value.map_or(0, eighths).saturating_sub(8 * row).min(8)];
        let bars: String =
            values.iter().flat_map(|value| std::iter::repeat_n(block(value), width)).collect();
        let _ = writeln!(out, "{mark:>12} │{}", bars.trim_end());
    }
}

fn amount(value: f64, unit: Option<Unit>) -> String {
    let seconds = match unit {
        Some(Unit::Nanoseconds) => value / 1e9,
        Some(Unit::Microseconds) => value / 1e6,
        Some(Unit::Milliseconds) => value / 1e3,
        Some(Unit::Seconds) => value,
        Some(unit) if !unit.name().starts_with('{') => return format!("{} {unit}", number(value)),
        _ => return number(value),
    };
    let (factor, symbol) = match seconds.abs() {
        0.0 | 1.0.. => (1.0, "s"),
        1e-3.. => (1e3, "ms"),
        1e-6.. => (1e6, "µs"),
        _ => (1e9, "ns"),
    };
    format!("{} {symbol}", number(seconds * factor))
}

/// Three significant digits.
fn number(value: f64) -> String {
    format!("{value:.2e}").parse().unwrap_or(value).to_string()
}

#[cfg(test)]
mod tests {
    use super::draw;
    use crate::run::tests::run_of;

    #[test]
    fn two_runs_are_drawn_on_one_scale() {
        let before = run_of([10, 240].into_iter());
        let after = run_of([40, 120].into_iter());
        let runs = [("before", &before), ("after", &after)];
        let picture = draw(&runs, None, &[]).unwrap();
        let maximum = "
max of before: 240 ms
      240 ms │    ████
             │    ████
         0 s │▁▁▁▁████
max of after: 120 ms (-50%)
      240 ms │
             │    ▄▄▄▄
         0 s │▄▄▄▄████

before lasts 2 s, and each of its bars 1 s
";
        assert!(
            picture.contains(maximum) && picture.contains("rate of after: 1/s (+0%)"),
            "{picture}"
        );
        assert!(draw(&runs, Some("size"), &[]).unwrap_err().contains("only [\"latency\"]"));
        assert!(draw(&runs, None, &[("op", "get")]).unwrap_err().contains("no series"));
    }
}
