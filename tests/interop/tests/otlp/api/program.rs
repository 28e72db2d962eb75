//! Random calls of all sixteen instruments, which either version of the API can run.

use fastrand::Rng;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

pub const ROUNDS: usize = 4;

const NAMES: [&str; 16] = [
    "u64.counter",
    "f64/counter",
    "i64-up-down",
    "F64.UpDown",
    "u64.gauge",
    "i64.gauge",
    "f64.gauge_ms",
    "u64.histogram",
    "f64.histogram_seconds",
    "u64.observable.counter",
    "f64.observable.counter",
    "i64.observable.up_down",
    "f64.observable.up_down",
    "u64.observable.gauge",
    "i64.observable.gauge",
    "f64.observable.gauge",
];
const FIRST_OBSERVABLE: usize = 9;
const UNITS: [&str; 6] = ["", "s", "ms", "{request}/min", "1", "KiBy"];
const KEYS: [&str; 6] = ["a", "a.b", "a_b", "http.response.status_code", "naïve key", "le"];
const VALUES: usize = 18;

/// Each is a position in [`KEYS`], and the number of a value.
type Attributes = Vec<(usize, usize)>;

pub struct Step {
    pub is_old: bool,
    scope: usize,
    /// A position in [`NAMES`].
    instrument: usize,
    attributes: Attributes,
    amount: i64,
    /// In which rounds an observed value that is not a total is left out.
    gaps: u8,
}

pub struct Program {
    rounds: Vec<Vec<Step>>,
    /// Chooses the unit and the bounds of each instrument.
    salt: usize,
    /// Callbacks read this.
    round: Arc<AtomicUsize>,
}

impl Program {
    pub fn random(rng: &mut Rng) -> Self {
        let mut set = |_| {
            let keys = (0..KEYS.len()).filter(|_| rng.bool()).collect::<Vec<_>>();
            keys.into_iter().map(|key| (key, rng.usize(..VALUES))).collect()
        };
        let mut sets: Vec<Attributes> = (0..3).map(&mut set).collect();
        // These differ only in the types of their values.
        sets.extend([vec![(0, 1)], vec![(0, 4)], vec![(0, 8)], vec![]]);
        let mut step = |_| {
            let mut attributes = sets[rng.usize(..sets.len())].clone();
            rng.shuffle(&mut attributes);
            let (scope, instrument) = (rng.usize(..4), rng.usize(..NAMES.len()));
            let amount = [0, 5, rng.i64(..0).max(-300), rng.i64(0..20_000)][rng.usize(..4)];
            Step { is_old: rng.bool(), scope, instrument, attributes, amount, gaps: rng.u8(..) }
        };
        let rounds = (0..ROUNDS).map(|_| (0..100).map(&mut step).collect()).collect();
        Self { rounds, salt: rng.usize(..1000), round: Arc::default() }
    }

    pub fn round(&self, round: usize) -> &[Step] {
        self.round.store(round, Ordering::Relaxed);
        &self.rounds[round]
    }
}

macro_rules! version {
    ($module:ident, $api:ident) => {
        pub mod $module {
            use super::*;
            use $api::metrics::MeterProvider;
            use $api::{Array, InstrumentationScope, KeyValue, StringValue, Value};

            fn value(number: usize) -> Value {
                let strings = ["", "a,b", "\"quoted\\\n", "日本"].map(StringValue::from);
                let all: [Value; VALUES] = [
                    "".into(),
                    "1".into(),
                    "true".into(),
                    "a value that is longer than a word".into(),
                    1.into(),
                    (-1).into(),
                    i64::MIN.into(),
                    true.into(),
                    1.0.into(),
                    0.1.into(),
                    1e300.into(),
                    f64::NEG_INFINITY.into(),
                    Value::Array(Array::String(strings.into())),
                    Value::Array(Array::String(vec!["".into()])),
                    Value::Array(Array::I64(vec![1, -20])),
                    Value::Array(Array::F64(vec![1.0, -2.5])),
                    Value::Array(Array::Bool(vec![true, false])),
                    Value::Array(Array::Bool(Vec::new())),
                ];
                all[number].clone()
            }

            fn scope(number: usize) -> InstrumentationScope {
                let scope =
                    InstrumentationScope::builder(if number == 0 { "other" } else { "library" });
                match number {
                    2 => scope.with_version("1.2").with_schema_url("https://example.com/1.2"),
                    3 => scope.with_attributes([
                        KeyValue::new("pool", 7),
                        KeyValue::new("tags", value(12)),
                    ]),
                    _ => scope,
                }
                .build()
            }

            /// Builds the step's instrument again, and then records to it or adds a callback.
            pub fn run(provider: &impl MeterProvider, program: &Program, step: &Step) {
                let meter = provider.meter_with_scope(scope(step.scope));
                let pair =
                    |&(key, number): &(usize, usize)| KeyValue::new(KEYS[key], value(number));
                let attributes: Vec<_> = step.attributes.iter().map(pair).collect();
                let choice = program.salt + step.instrument + step.scope;
                let Step { amount, gaps, .. } = *step;
                let round = Arc::clone(&program.round);
                let born = round.load(Ordering::Relaxed) as i64;
                macro_rules! described {
                    ($method:ident) => {
                        meter
                            .$method(NAMES[step.instrument])
                            .with_description(format!("Number {choice}."))
                            .with_unit(UNITS[choice % UNITS.len()])
                    };
                }
                macro_rules! histogram {
                    ($method:ident) => {
                        match choice % 3 {
                            0 => described!($method),
                            1 => described!($method).with_boundaries(vec![1.25, 5.0, 4_000.0]),
                            _ => described!($method).with_boundaries(Vec::new()),
                        }
                        .build()
                    };
                }
                macro_rules! observe {
                    ($method:ident, $is_total:literal, $number:expr) => {{
                        let builder = described!($method).with_callback(move |observer| {
                            let round = round.load(Ordering::Relaxed);
                            // It may replace an earlier callback's total, which must not fall.
                            let amount =
                                if $is_total { amount.abs() % 10 + 10 * born } else { amount };
                            if $is_total || gaps >> round & 1 == 1 {
                                observer
                                    .observe($number(amount * (round as i64 / 2 + 1)), &attributes);
                            }
                        });
                        builder.build();
                    }};
                }
                let unsigned = i64::unsigned_abs;
                let float = |amount: i64| amount as f64 / 4.0;
                let size = move |amount: i64| float(amount.abs());
                match step.instrument.checked_sub(FIRST_OBSERVABLE).ok_or(step.instrument) {
                    Err(0) => described!(u64_counter).build().add(unsigned(amount), &attributes),
                    Err(1) => described!(f64_counter).build().add(size(amount), &attributes),
                    Err(2) => described!(i64_up_down_counter).build().add(amount, &attributes),
                    Err(3) => {
                        described!(f64_up_down_counter).build().add(float(amount), &attributes)
                    }
                    Err(4) => described!(u64_gauge).build().record(unsigned(amount), &attributes),
                    Err(5) => described!(i64_gauge).build().record(amount, &attributes),
                    Err(6) => described!(f64_gauge).build().record(float(amount), &attributes),
                    Err(7) => histogram!(u64_histogram).record(unsigned(amount), &attributes),
                    Err(_) => histogram!(f64_histogram).record(size(amount), &attributes),
                    Ok(0) => observe!(u64_observable_counter, true, unsigned),
                    Ok(1) => observe!(f64_observable_counter, true, size),
                    Ok(2) => observe!(i64_observable_up_down_counter, false, i64::from),
                    Ok(3) => observe!(f64_observable_up_down_counter, false, float),
                    Ok(4) => observe!(u64_observable_gauge, false, unsigned),
                    Ok(5) => observe!(i64_observable_gauge, false, i64::from),
                    Ok(_) => observe!(f64_observable_gauge, false, float),
                }
            }
        }
    };
}

version!(older, opentelemetry_0_32);
version!(newer, opentelemetry);
