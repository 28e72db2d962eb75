//! Running totals that something else keeps, and how much of each is new.
//!
//! They come from a `CounterFn`, a `FloatCounterFn`, a `FamilyFn` of counters, or the `metrics` facade's
//! `absolute`. Two rules hold for all of them:
//!
//! 1. The last total belongs to the metric's name and the labels, and not to the instrument. Only growth
//!    is new, and a lower total is a restart. So such a series does not end when its instrument does. It
//!    becomes [absent](super::Role::Absent), and keeps its [`Progress`].
//! 2. The total may be older than its series. It has no creation time, and it starts no later than its
//!    registry.

use super::reading::Reading;
use super::stamp::next_stamp;
use crate::word::Word;
use std::fmt;

/// A value that a callback has returned. All the values of one metric are of the same variant.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Number {
    Integer(u64),
    #[cfg_attr(
        not(feature = "_opentelemetry"),
        allow(dead_code, reason = "only that bridge has it")
    )]
    Signed(i64),
    Float(f64),
}

impl Number {
    pub(crate) fn to_f64(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Signed(value) => value as f64,
            Self::Float(value) => value,
        }
    }

    /// The sum of two values that callbacks gave. Nothing is ever subtracted from the sum, so unlike with
    /// [`Word::plus`], a signed sum stops at the end of its range.
    pub(crate) fn plus(self, other: Self) -> Self {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => Self::Integer(a.plus(b)),
            (Self::Signed(a), Self::Signed(b)) => Self::Signed(a.saturating_add(b)),
            // These may be the values of gauges, so an infinity stays one.
            (a, b) => Self::Float(a.to_f64() + b.to_f64()),
        }
    }

    fn minus(self, other: Self) -> Self {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => Self::Integer(a.saturating_sub(b)),
            (a, b) => Self::Float(a.to_f64() - b.to_f64()),
        }
    }

    /// Whether a counter can have this value.
    pub(crate) fn is_total(self) -> bool {
        (0.0..=f64::MAX).contains(&self.to_f64())
    }
}

impl From<Number> for Reading {
    fn from(number: Number) -> Self {
        match number {
            Number::Integer(value) => value.into(),
            Number::Signed(value) => value.into(),
            Number::Float(value) => value.into(),
        }
    }
}

impl fmt::Debug for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(value) => value.fmt(f),
            Self::Signed(value) => value.fmt(f),
            Self::Float(value) => value.fmt(f),
        }
    }
}

/// When a total was read from its source. If two threads read it, the older value may arrive second.
#[derive(Clone, Copy)]
pub(crate) enum Taken {
    /// The total was read after this [stamp](next_stamp).
    After(u64),
    /// The caller of the facade's `absolute` may have read the total at any time. So a lower total is a restart
    /// only if the series has been absent since the last total arrived.
    #[cfg_attr(not(feature = "metrics"), allow(dead_code, reason = "only the facade has it"))]
    Earlier,
}

/// The history of one total. Its times are [stamps](next_stamp).
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    last: Option<Number>,
    /// When a source last had these labels, with or without a usable value.
    pub(crate) mentioned: u64,
    /// When `last` arrived.
    accepted: u64,
    /// When the last restart arrived.
    restarted: u64,
    /// When the series last became absent.
    pub(crate) absent_since: u64,
}

impl Progress {
    /// Returns the growth up to `total`, if there is any. `None` stands for a value that could not be
    /// read.
    pub(crate) fn advance(&mut self, total: Option<Number>, taken: Taken) -> Option<Number> {
        let now = next_stamp();
        self.mentioned = now;
        let total = total?;
        let fell = self.last.is_some_and(|last| total < last);
        // A value that may be older than the last must not be mistaken for a restart, or undo one.
        let may_be_older = match taken {
            Taken::After(began) => (fell && self.accepted > began) || self.restarted > began,
            Taken::Earlier => fell && self.accepted > self.absent_since,
        };
        if may_be_older {
            return None;
        }
        let growth = match self.last {
            Some(last) if !fell => total.minus(last),
            _ => total,
        };
        self.last = Some(total);
        self.accepted = now;
        if fell {
            self.restarted = now;
        }
        (growth.to_f64() > 0.0).then_some(growth)
    }

    /// Adds increments to the last total. The `metrics` facade can both increment a counter and set its total.
    pub(super) fn include(&mut self, increments: u64) {
        let increments = Number::Integer(increments);
        self.last = Some(self.last.map_or(increments, |last| last.plus(increments)));
        // If there have been only increments so far, a lower total must not look like a restart.
        self.accepted = self.accepted.max(1);
    }
}
