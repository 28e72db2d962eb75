//! Every kind of instrument behind one interface.

use shardmeter::*;
use std::time::Duration;

/// Records through something that keeps a series.
pub type Writer<'a> = Box<dyn FnMut(u64) + 'a>;

pub trait Probe: Meter {
    /// What a value means to a gauge: `None` for a total, and else whether it replaces the level.
    fn sets(_value: u64) -> Option<bool> {
        None
    }

    /// Whether reports have the number of samples too.
    const COUNTS: bool = false;
    /// How much a [`Self::special`] raises the level while it lives.
    const GUARD: u64 = 0;

    /// Zero stands for a call that adds nothing.
    fn put(&self, value: u64);

    /// The sum or the level, as the handle itself reads it.
    fn peek(&self) -> u64;

    fn special(series: SeriesRef<'_, Self>) -> Writer<'_> {
        Box::new(move |value| series.put(value))
    }

    /// A `FamilyFn` of this instrument, if it can have one.
    fn callback(_limit: usize, _rows: Rows) -> Option<Registrar> {
        None
    }
}

/// Gives a metric under a name.
pub type Registrar = Box<dyn Fn(&str) -> Registration>;
pub type Rows = Box<dyn Fn() -> Vec<(&'static str, u64)> + Send + Sync>;

macro_rules! callback {
    ($value:ty) => {
        fn callback(limit: usize, rows: Rows) -> Option<Registrar> {
            let family = FamilyFn::<Self, 1>::new(["k"], move |readings| {
                rows().into_iter().for_each(|(label, value)| readings.add(label, value as $value));
            });
            let family = family.with_limit(limit);
            Some(Box::new(move |name| Registration::new(name, "", &family)))
        }
    };
}

impl Probe for Counter {
    fn put(&self, value: u64) {
        self.add(value);
    }

    fn peek(&self) -> u64 {
        self.snapshot()
    }

    callback!(u64);
}

impl Probe for FloatCounter {
    fn put(&self, value: u64) {
        self.add(value as f64);
    }

    fn peek(&self) -> u64 {
        self.snapshot() as u64
    }

    callback!(f64);
}

impl Probe for Gauge {
    fn sets(value: u64) -> Option<bool> {
        Some(value % 2 == 1)
    }

    fn put(&self, value: u64) {
        if Self::sets(value) == Some(true) {
            self.set(value as f64)
        } else {
            self.add(value as f64)
        }
    }

    fn peek(&self) -> u64 {
        self.get() as u64
    }

    callback!(f64);
}

impl Probe for UpDownCounter {
    const GUARD: u64 = 1;

    fn sets(_: u64) -> Option<bool> {
        Some(false)
    }

    fn put(&self, value: u64) {
        self.add(value as i64);
    }

    fn peek(&self) -> u64 {
        self.get() as u64
    }

    fn special(series: SeriesRef<'_, Self>) -> Writer<'_> {
        let (counter, guard) = (series.clone(), series.track());
        Box::new(move |value| {
            let _kept = &guard;
            counter.put(value);
        })
    }
}

macro_rules! distributions {
    ($($instrument:ty: $value:ty;)*) => {$(
        impl Probe for $instrument {
            const COUNTS: bool = true;

            fn put(&self, value: u64) {
                self.record_n(value as $value, value.min(1));
            }

            fn peek(&self) -> u64 {
                self.snapshot().sum() as u64
            }

            fn special(series: SeriesRef<'_, Self>) -> Writer<'_> {
                let mut recorder = series.recorder();
                Box::new(move |value| recorder.record_n(value as $value, value.min(1)))
            }
        }
    )*};
}

distributions! {
    Histogram: u64;
    FloatHistogram: f64;
    ExponentialHistogram: f64;
    BoundedHistogram<1, 1024, 1>: u64;
    ExplicitHistogram: f64;
    Summary: f64;
}

pub trait Visitor {
    type Output;

    fn visit<M: Probe>(self, make: fn() -> M) -> Self::Output;
}

/// Calls `visitor` with the constructor of a kind of instrument.
pub fn of_kind<V: Visitor>(kind: u8, visitor: V) -> V::Output {
    let windowed = || {
        let window = Window::new(Duration::from_secs(3_600), 4).unwrap();
        Summary::with_window(&[(0.5, 0.05)], window).unwrap()
    };
    match kind {
        0 => visitor.visit(FloatCounter::new),
        1 => visitor.visit(Gauge::new),
        2 => visitor.visit(UpDownCounter::new),
        3 => visitor.visit(Histogram::new),
        4 => visitor.visit(FloatHistogram::new),
        5 => visitor.visit(ExponentialHistogram::new),
        6 => visitor.visit(BoundedHistogram::<1, 1024, 1>::new),
        7 => visitor.visit(|| ExplicitHistogram::new(&[5.0]).unwrap()),
        8 => visitor.visit(|| Summary::new(&[(0.5, 0.05)]).unwrap()),
        9 => visitor.visit(windowed),
        _ => visitor.visit(Counter::new),
    }
}
