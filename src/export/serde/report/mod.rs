//! The stored form of a whole report. Its version is separate from that of the snapshots in it.

mod messages;
mod metric;
mod otel;
mod series;
mod units;

use super::kinds::MOST_ITEMS;
use super::parts::{Exact, List};
use super::require;
use crate::reader::Moment;
use crate::sort::sort_by;
use crate::{Error, Report, Temporality};
use messages::{ErrorForm, WarningForm};
use metric::MetricForm;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use std::time::SystemTime;

/// The most labels that a series can have. Checking their names takes quadratic time.
const MOST_LABELS: usize = 256;

/// Names and values.
type Labels = List<(String, String), MOST_LABELS>;

fn store_labels<'a>(labels: impl Iterator<Item = (&'a str, &'a str)>) -> Labels {
    labels.map(|(name, value)| (name.to_owned(), value.to_owned())).collect()
}

/// This field comes first, so that a newer format is refused for its version and not for its fields.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
struct Version(u32);

impl From<Version> for u32 {
    fn from(version: Version) -> u32 {
        version.0
    }
}

impl TryFrom<u32> for Version {
    type Error = Error;

    fn try_from(version: u32) -> Result<Self, Error> {
        require(version == 1, "report version", version, "1").map(|()| Self(version))
    }
}

/// Nanoseconds since the Unix epoch.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(transparent)]
struct Time(Exact<i64>);

impl Time {
    fn of(time: impl Into<Moment>) -> Self {
        Self(Exact(time.into().nanos()))
    }

    fn moment(self) -> Moment {
        Moment::from_nanos(self.0.0)
    }

    fn system_time(self) -> SystemTime {
        self.moment().time()
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum TemporalityForm {
    Delta,
    Cumulative,
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Report", deny_unknown_fields)]
struct ReportForm<'a> {
    version: Version,
    temporality: TemporalityForm,
    start: Time,
    end: Time,
    partial: bool,
    metrics: List<MetricForm<'a>, MOST_ITEMS>,
    errors: List<ErrorForm, MOST_ITEMS>,
    warnings: List<WarningForm, MOST_ITEMS>,
}

impl<'a> ReportForm<'a> {
    fn of(report: &'a Report) -> Result<Self, Error> {
        Ok(Self {
            version: Version(1),
            temporality: match report.temporality {
                Temporality::Delta => TemporalityForm::Delta,
                Temporality::Cumulative => TemporalityForm::Cumulative,
            },
            start: Time::of(report.start),
            end: Time::of(report.end),
            partial: report.partial,
            metrics: report.metrics.iter().map(MetricForm::of).collect::<Result<_, _>>()?,
            errors: report.errors.iter().map(ErrorForm::of).collect::<Result<_, _>>()?,
            warnings: report.warnings.iter().map(WarningForm::of).collect::<Result<_, _>>()?,
        })
    }

    fn load(self) -> Result<Report, Error> {
        let temporality = match self.temporality {
            TemporalityForm::Delta => Temporality::Delta,
            TemporalityForm::Cumulative => Temporality::Cumulative,
        };
        let [start, end] = [self.start, self.end].map(|time| time.0.0);
        require(start <= end, "start and end", (start, end), "start <= end")?;
        let warnings =
            self.warnings.0.into_iter().map(WarningForm::load).collect::<Result<_, _>>()?;
        let load = |form: MetricForm<'_>| form.load(temporality);
        let mut metrics = self.metrics.0.into_iter().map(load).collect::<Result<Vec<_>, _>>()?;
        sort_by(&mut metrics, |a, b| a.metric.descriptor.order().cmp(&b.metric.descriptor.order()));
        for pair in metrics.windows(2) {
            let [a, b] = [&pair[0].metric, &pair[1].metric];
            let is_repeated = a.descriptor.is_same_metric(&b.descriptor);
            require(!is_repeated, "metric", a.name(), "only one with that name")?;
        }
        Ok(Report {
            temporality,
            start: self.start.system_time(),
            end: self.end.system_time(),
            partial: self.partial,
            is_last: false,
            // This comes last, because the names of units stay in memory.
            metrics: metric::with_units(metrics)?,
            errors: self.errors.0.into_iter().map(ErrorForm::load).collect(),
            warnings,
        })
    }
}

/// The form carries a version, and every later release reads it. See
/// [Storing snapshots and reports](crate::docs::stored_snapshots).
impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        ReportForm::of(self).map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

/// Input that no collector could have made is an error.
impl<'de> Deserialize<'de> for Report {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        ReportForm::deserialize(deserializer)?.load().map_err(de::Error::custom)
    }
}
