//! The sliding window: its clock, and one sketch for each slice of time.

use super::{Targets, Tuples};
use crate::error::Error;
use crate::sync::clock::{TICK_NANOS, coarse_nanos};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

/// A sliding window, which limits the quantiles of a [`Summary`](crate::Summary) to the recent past.
///
/// ```
/// use shardmeter::{Summary, Window};
/// use std::time::Duration;
///
/// let window = Window::new(Duration::from_secs(600), 5)?;
/// let summary = Summary::with_window(&[(0.99, 0.001)], window)?;
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// Time is divided into slices of `max_age / slices`, starting when the window is created. The
/// quantiles cover the current slice and the `slices - 1` before it. So a sample leaves when it is
/// between `max_age - max_age / slices` and `max_age` old.
///
/// Each record call reads the clock. On Linux, slices of 40 ms or more use the kernel's coarse clock,
/// which is several times cheaper and ticks every 1 to 10 ms.
#[derive(Debug, Clone)]
pub struct Window {
    slice_nanos: u64,
    slices: u64,
    clock: Clock,
}

#[derive(Debug, Clone)]
enum Clock {
    Coarse(u64),
    Precise(Instant),
    Manual(ManualClock),
}

impl Window {
    /// Creates a window of `max_age` that moves in `slices` steps.
    ///
    /// # Errors
    /// If `slices` is outside `1..=1024`, or a slice would be shorter than a nanosecond.
    pub fn new(max_age: Duration, slices: u32) -> Result<Self, Error> {
        if !(1..=1024).contains(&slices) {
            return Err(Error::invalid("number of slices", slices, "1..=1024"));
        }
        let slice_nanos = nanos(max_age / slices);
        if slice_nanos == 0 {
            return Err(Error::invalid("maximum age", max_age, "at least 1ns for each slice"));
        }
        let clock = match slice_nanos >= 4 * TICK_NANOS {
            true => Clock::Coarse(coarse_nanos()),
            false => Clock::Precise(Instant::now()),
        };
        Ok(Self { slice_nanos, slices: slices.into(), clock })
    }

    /// Takes the time from `clock` instead of the system, for tests.
    #[must_use]
    pub fn with_clock(self, clock: &ManualClock) -> Self {
        Self { clock: Clock::Manual(clock.clone()), ..self }
    }

    pub(crate) fn slices(&self) -> u64 {
        self.slices
    }

    /// Whether the two windows number their slices in the same way.
    pub(crate) fn are_same(a: Option<&Self>, b: Option<&Self>) -> bool {
        let Some((a, b)) = a.zip(b) else { return a.is_none() && b.is_none() };
        (a.slice_nanos, a.slices) == (b.slice_nanos, b.slices)
            && match (&a.clock, &b.clock) {
                (Clock::Coarse(a), Clock::Coarse(b)) => a == b,
                (Clock::Precise(a), Clock::Precise(b)) => a == b,
                (Clock::Manual(a), Clock::Manual(b)) => Arc::ptr_eq(&a.nanos, &b.nanos),
                _ => false,
            }
    }

    /// The number of the current slice. Numbers start at the length of the window, not at zero,
    /// which leaves room for older samples that a series inherits from its predecessor.
    #[inline]
    pub(crate) fn current_slice(&self) -> u64 {
        let now = match &self.clock {
            Clock::Coarse(origin) => coarse_nanos().saturating_sub(*origin),
            Clock::Precise(origin) => nanos(origin.elapsed()),
            Clock::Manual(clock) => clock.nanos.load(Ordering::Relaxed),
        };
        (now / self.slice_nanos).saturating_add(self.slices)
    }
}

fn nanos(duration: Duration) -> u64 {
    crate::sample::Arithmetic::from_duration(duration)
}

/// A clock that moves only when told to, for testing a [`Window`]. Clones share the time.
///
/// ```
/// use shardmeter::{ManualClock, Summary, Window};
/// use std::time::Duration;
///
/// let clock = ManualClock::new();
/// let window = Window::new(Duration::from_secs(60), 5)?.with_clock(&clock);
/// let summary = Summary::with_window(&[(0.5, 0.05)], window)?;
/// summary.record_n(1.0, 100);
/// clock.advance(Duration::from_secs(60));
/// assert_eq!(summary.snapshot().quantile(0.5), None);
/// assert_eq!(summary.snapshot().count(), 100);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct ManualClock {
    nanos: Arc<AtomicU64>,
}

impl ManualClock {
    /// A clock at time zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Moves the time forward.
    pub fn advance(&self, by: Duration) {
        let later = |now: u64| Some(now.saturating_add(nanos(by)));
        let _ = self.nanos.fetch_update(Ordering::Relaxed, Ordering::Relaxed, later);
    }
}

/// The sketches of the last `span` slices: slice `n` lives at `n % span`. Without a window there
/// is one, slice 0.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Slices {
    ring: Vec<(u64, Tuples)>,
}

impl Slices {
    pub(crate) fn new(span: u64) -> Self {
        Self { ring: vec![(0, Tuples::default()); span as usize] }
    }

    pub(crate) fn single(tuples: Tuples) -> Self {
        Self { ring: vec![(0, tuples)] }
    }

    /// The only sketch, where there is no window or it has been [flattened](Self::flatten).
    pub(crate) fn only(&self) -> &Tuples {
        &self.ring[0].1
    }

    /// Returns the sketch for `slice`, and discards any older one in its position. Returns `None`
    /// if a newer one is there, which means that `slice` has left the window.
    pub(crate) fn at(&mut self, slice: u64) -> Option<&mut Tuples> {
        let place = (slice % self.ring.len() as u64) as usize;
        let (held, tuples) = &mut self.ring[place];
        if *held < slice {
            *held = slice;
            tuples.0.clear();
        }
        if tuples.0.capacity() == 0 {
            self.ring[place].1 = self.take_spare();
        }
        let (held, tuples) = &mut self.ring[place];
        (*held == slice).then_some(tuples)
    }

    pub(crate) fn absorb(&mut self, other: &Self, targets: &Targets) {
        for (slice, theirs) in &other.ring {
            if let Some(ours) = self.at(*slice) {
                ours.absorb(&theirs.0, targets);
            }
        }
    }

    /// One sketch of the slices that are in the window during the slice `now`.
    pub(crate) fn flatten(&self, now: u64, targets: &Targets) -> Self {
        let mut all = Tuples::default();
        for (slice, tuples) in &self.ring {
            if now.saturating_sub(*slice) < self.ring.len() as u64 {
                all.absorb(&tuples.0, targets);
            }
        }
        Self::single(all)
    }

    /// Moves the samples that are still in the window `from` to the slices of `to` that match their
    /// age.
    pub(crate) fn renumbered(
        &self,
        from: Option<&Window>,
        to: Option<&Window>,
        targets: &Targets,
    ) -> Self {
        let course = |it: Option<&Window>| {
            it.map_or((0, 1, u64::MAX), |it| (it.current_slice(), it.slices, it.slice_nanos))
        };
        let (old_now, old_span, old_nanos) = course(from);
        let (now, span, nanos) = course(to);
        let mut renumbered = Self::new(span);
        for (slice, tuples) in &self.ring {
            let old_age = old_now.saturating_sub(*slice);
            let age = old_age.saturating_mul(old_nanos) / nanos;
            if old_age < old_span
                && age < span
                && let Some(ours) = renumbered.at(now - age)
            {
                ours.absorb(&tuples.0, targets);
            }
        }
        renumbered
    }

    /// Takes the largest allocation that an empty slice has, so that it can be reused.
    fn take_spare(&mut self) -> Tuples {
        let empty = self.ring.iter_mut().map(|(_, tuples)| tuples).filter(|it| it.0.is_empty());
        empty.max_by_key(|tuples| tuples.0.capacity()).map(std::mem::take).unwrap_or_default()
    }

    /// Empties the sketches. Only one allocation is kept, because a bank seldom covers more than
    /// one slice between two collections.
    pub(crate) fn clear(&mut self) {
        for (_, tuples) in &mut self.ring {
            tuples.0.clear();
        }
        let spare = self.take_spare();
        for (_, tuples) in &mut self.ring {
            *tuples = Tuples::default();
        }
        self.ring[0].1 = spare;
    }
}
