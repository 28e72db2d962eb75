//! Passing each problem to an error handler only once.

use super::Report;
use crate::error::Error;
use crate::notices::WarningKind;
use parking_lot::RwLock;
use std::collections::{HashMap, HashSet};

/// For each metric, the topics that an error handler has already been told about. A topic is a kind of problem,
/// such as a [`WarningKind`].
pub(crate) struct Told<Topic = WarningKind>(RwLock<ToldTopics<Topic>>);

struct ToldTopics<Topic> {
    topics: HashMap<String, Vec<Topic>>,
    prune_at: usize,
}

/// Up to this many metrics are remembered even after they leave the registry.
const ALWAYS_KEPT: usize = 1024;

impl<Topic: PartialEq> Told<Topic> {
    pub(crate) fn new() -> Self {
        Self(RwLock::new(ToldTopics { topics: HashMap::new(), prune_at: ALWAYS_KEPT }))
    }

    /// Remembers the topic, and returns whether it is new for this metric. Once `most` metrics are remembered, the
    /// result is false for any further metric. A repeat takes only a read lock.
    pub(crate) fn is_news(&self, metric: &str, topic: Topic, most: usize) -> bool {
        let is_due = |told: &ToldTopics<Topic>| match told.topics.get(metric) {
            Some(topics) => !topics.contains(&topic),
            None => told.topics.len() < most,
        };
        if !is_due(&self.0.read()) {
            return false;
        }
        let mut told = self.0.write();
        let is_news = is_due(&told);
        if is_news {
            told.topics.entry(metric.into()).or_default().push(topic);
        }
        is_news
    }
}

impl Told {
    /// The warnings in `report` and in `more` that no earlier call has returned.
    ///
    /// Metrics that have left the registry are eventually forgotten, so the memory that a `Told` takes is in
    /// proportion to the registry's size.
    pub(crate) fn news(&self, report: &Report, more: &[Error]) -> Vec<Error> {
        let is_reported = |metric: &str| !report.named(metric).is_empty();
        self.news_among(report.warnings().iter().chain(more), is_reported)
    }

    /// Like [`Self::news`], for only these warnings.
    pub(crate) fn news_among<'a>(
        &self,
        warnings: impl Iterator<Item = &'a Error> + Clone,
        is_reported: impl Fn(&str) -> bool,
    ) -> Vec<Error> {
        let current = warnings.filter_map(|warning| match warning {
            Error::Warning { metric, kind, .. } => Some((warning, metric, *kind)),
            _ => None,
        });
        let news = current.clone().filter(|it| self.is_news(it.1, it.2, usize::MAX));
        let news = news.map(|(warning, ..)| warning.clone()).collect();
        let ToldTopics { topics, prune_at } = &mut *self.0.write();
        if topics.len() > *prune_at {
            let named: HashSet<_> = current.map(|(_, metric, _)| metric).collect();
            topics.retain(|metric, _| named.contains(metric) || is_reported(metric));
            *prune_at = ALWAYS_KEPT.max(2 * topics.len());
        }
        news
    }
}

#[cfg(test)]
mod tests {
    use super::{ALWAYS_KEPT, Error, Told, WarningKind};

    #[test]
    fn only_the_warnings_of_departed_metrics_are_forgotten() {
        let told = Told::new();
        let news = |name: &str| {
            let warning = Error::warning(name, WarningKind::SeriesLimit, "a mistake");
            told.news_among([warning].iter(), |name| name == "stays").len()
        };
        assert_eq!(news("stays"), 1);
        assert!((0..5_000).all(|id| news(&format!("gone{id}")) == 1));
        assert_eq!(news("stays"), 0);
        assert!(told.0.read().topics.len() <= ALWAYS_KEPT);
    }
}
