//! What becomes of each point: it arrives, waits for the next report, or is counted as lost.

use super::OtlpExporter;
use super::attempt::Failure;
use super::batch::Batch;
use super::encode::{Encoded, Encoder, is_idle};
use crate::Metric;
use prost::Message;
use std::collections::{HashSet, VecDeque};

/// The most undelivered series that are kept in addition to those of the newest report.
const CARRY_ROOM: usize = 10_000;

/// What went wrong in one export. The many requests of a split report tend to fail alike.
#[derive(Default)]
struct Problems {
    /// Each cause, with the points that it lost.
    losses: Vec<(String, u64)>,
    others: Vec<String>,
    /// Why the rest was kept back.
    outage: Option<String>,
}

impl Problems {
    const MOST: usize = 4;

    fn lose(&mut self, points: u64, why: String) {
        let why = if self.losses.len() < Self::MOST { why } else { "for further reasons".into() };
        match self.losses.iter_mut().find(|(known, _)| *known == why) {
            Some((_, lost)) => *lost = lost.saturating_add(points),
            None if points > 0 => self.losses.push((why, points)),
            None => {}
        }
    }
}

impl OtlpExporter {
    /// Sends any undelivered batches, and then the newest. Returns what went wrong.
    pub(super) fn send(&mut self, newest: Batch, is_last: bool) -> Vec<String> {
        let mut problems = Problems::default();
        let mut queue = self.queue(newest, &mut problems);
        while let Some(batch) = queue.pop_front() {
            if !self.settle(batch, &mut queue, &mut problems) {
                break;
            }
        }
        for metric in queue.iter_mut().flat_map(|batch| &mut batch.metrics) {
            drop_idle(metric);
        }
        self.carried = queue.into();
        let mut messages = Vec::new();
        for (why, points) in problems.losses {
            messages.push(self.losses.add(points, why));
        }
        messages.extend(problems.others);
        let fate = match is_last {
            true => "this is the last report, so its samples are lost",
            false => "the next report will include this one's samples",
        };
        messages.extend(problems.outage.map(|why| format!("{why}; {fate}")));
        messages
    }

    /// All that is to be sent, oldest first.
    fn queue(&mut self, mut newest: Batch, problems: &mut Problems) -> VecDeque<Batch> {
        let mut queue = VecDeque::new();
        let mut room = CARRY_ROOM;
        // Only the last value of each gauge is kept.
        let mut levels = HashSet::new();
        for mut older in self.carried.drain(..).rev() {
            for metric in older.metrics.iter_mut().filter(|metric| metric.metric_type().is_gauge())
            {
                let id = metric.descriptor.id();
                metric.points.retain(|point| levels.insert((id.clone(), point.key.clone())));
            }
            let lost = newest.absorb(&mut older, &mut room);
            problems.lose(lost as u64, "they could not be carried any longer".into());
            queue.push_front(older);
        }
        queue.push_back(newest);

        let mut present = HashSet::new();
        for batch in &mut queue {
            for metric in &mut batch.metrics {
                if self.encoder.is_delta(metric, batch.temporality) {
                    drop_idle(metric);
                } else if self.encoder.keeps_total(metric) || !self.histograms.rescaled.is_empty() {
                    let keys = metric.points.iter().map(|point| point.key.clone());
                    present.extend(keys.map(|key| (metric.descriptor.id(), key)));
                }
            }
        }
        self.totals.retain(|series, _| present.contains(series));
        self.histograms.rescaled.retain(|series| present.contains(series));
        queue.retain(|batch| batch.len() > 0);
        queue
    }

    /// Sends a batch. If it cannot, it puts the batch or its parts back into `queue`. Returns
    /// whether to continue with the next.
    fn settle(
        &mut self,
        mut batch: Batch,
        queue: &mut VecDeque<Batch>,
        problems: &mut Problems,
    ) -> bool {
        let Some(transport) = &mut self.transport else { return false };
        let Encoded { request, totals, warnings } =
            self.encoder.encode(&batch, &self.totals, &mut self.histograms);
        self.unread_warnings.extend(warnings);
        let points = batch.len() as u64;
        let deltas = deltas(&self.encoder, &batch);
        let mut split = |batch: Batch, parts| {
            for part in batch.split(parts).into_iter().rev() {
                queue.push_front(part);
            }
            true
        };
        let parts = request.encoded_len().div_ceil(transport.preferred_size());
        if parts > 1 && points > 1 {
            return split(batch, parts);
        }

        let (outcome, repeated) = transport.deliver(&request.encode_to_vec(), deltas > 0);
        self.unread_warnings.extend(self.losses.add_resent(if repeated { deltas } else { 0 }));
        match outcome {
            Ok(receipt) if receipt.rejected > 0 => {
                let why = format!("the receiver rejected them: {}", receipt.words);
                problems.lose(receipt.rejected.min(points), why);
            }
            Ok(receipt) if !receipt.words.is_empty() && problems.others.is_empty() => {
                problems.others.push(format!("the receiver warns: {}", receipt.words));
            }
            Ok(_) => {}
            Err((Failure::TooLarge, _)) if points > 1 => return split(batch, 2),
            Err((Failure::TooLarge | Failure::Final, why)) => problems.lose(points, why),
            Err((Failure::NothingFits, why)) => {
                problems.lose(points, why.clone());
                for rest in queue.drain(..) {
                    self.totals.extend(
                        self.encoder.encode(&rest, &self.totals, &mut self.histograms).totals,
                    );
                    problems.lose(rest.len() as u64, why.clone());
                }
            }
            Err((Failure::Unconfirmed, why)) if deltas > 0 => {
                // Drop the deltas. If they did arrive and a later request included them again, the
                // backend could not recognise the repeat.
                batch.metrics.retain(|metric| !self.encoder.is_delta(metric, batch.temporality));
                problems.lose(
                    deltas,
                    format!("{why}; they may have arrived, so no later request has them"),
                );
                queue.push_front(batch);
                return false;
            }
            Err((Failure::Passing | Failure::Unconfirmed, why)) => {
                problems.outage = Some(why);
                queue.push_front(batch);
                return false;
            }
        }
        self.totals.extend(totals);
        true
    }
}

fn drop_idle(metric: &mut Metric) {
    let metric_type = metric.metric_type();
    metric.points.retain(|point| {
        // An exemplar that races a collection can come one report before its sample.
        let has_exemplar = point.exemplars.as_ref().is_some_and(|it| !it.new.is_empty());
        has_exemplar || !is_idle(point.reading.value(metric_type))
    });
}

/// How many of a batch's points go out as deltas.
fn deltas(encoder: &Encoder, batch: &Batch) -> u64 {
    let is_delta = |metric: &&Metric| encoder.is_delta(metric, batch.temporality);
    batch.metrics.iter().filter(is_delta).map(|metric| metric.points.len() as u64).sum()
}
