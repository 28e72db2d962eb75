//! Random programs of the public API, and how to shorten one that fails.

use fastrand::Rng;

pub const LABELS: [&str; 4] = ["a", "b", "c", "d"];
pub const NAMES: [&str; 2] = ["first", "second"];
pub const READERS: usize = 4;
pub const KINDS: u8 = 12;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shape {
    Single,
    Family { limit: usize, expires: bool },
    Callback { limit: usize },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Reading {
    Delta,
    Cumulative,
    Endpoint { repeats: bool },
}

/// What keeps a series within a writer's reach.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Hold {
    Clone,
    /// What the look-up returned, as a timer keeps it.
    Reference,
    /// A recorder or an up-down counter's guard, for the instruments that have one.
    Special,
}

/// A step on one name. Each name has two metrics, numbered 0 and 1, which compete for it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Action {
    Record {
        metric: usize,
        label: usize,
        value: u64,
    },
    Snapshot {
        metric: usize,
        label: usize,
    },
    Keep {
        metric: usize,
        label: usize,
        hold: Hold,
    },
    RecordThrough {
        handle: usize,
        value: u64,
    },
    Release {
        handle: usize,
    },
    Remove {
        metric: usize,
        label: usize,
    },
    Clear {
        metric: usize,
    },
    /// Keeps the labels whose bit is set.
    Retain {
        metric: usize,
        labels: u8,
    },
    Register {
        metric: usize,
        registry: usize,
    },
    Unregister {
        registry: usize,
    },
}

/// Registry 0 is a default one, and registry 1 is verbatim.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Step {
    On(usize, Action),
    /// Replaces the reader in that place.
    Open {
        reader: usize,
        registry: usize,
        reading: Reading,
    },
    Close {
        reader: usize,
    },
    Read {
        reader: usize,
    },
}

#[derive(Debug, Clone)]
pub struct Program {
    /// For each name, the kind of instrument and the shape of its metrics.
    pub metrics: [(u8, Shape); 2],
    pub steps: Vec<Step>,
}

fn shape(rng: &mut Rng) -> Shape {
    match rng.u8(..6) {
        0 => Shape::Single,
        1 => Shape::Callback { limit: rng.usize(1..5) },
        _ => Shape::Family { limit: rng.usize(1..5), expires: rng.u8(..3) == 0 },
    }
}

fn open(rng: &mut Rng, reader: usize) -> Step {
    let reading = match rng.u8(..if cfg!(feature = "prometheus") { 6 } else { 4 }) {
        0..2 => Reading::Delta,
        2..4 => Reading::Cumulative,
        _ => Reading::Endpoint { repeats: rng.bool() },
    };
    Step::Open { reader, registry: rng.usize(..2), reading }
}

impl Program {
    pub fn random(rng: &mut Rng) -> Self {
        let metrics = [(); 2].map(|()| (rng.u8(..KINDS), shape(rng)));
        // Some programs stay with one label and one metric, so that its history gets long.
        let (labels, rivalry) = (rng.usize(1..=LABELS.len()), rng.u8(..4));
        let action = |rng: &mut Rng| {
            let (metric, label) = (usize::from(rng.u8(..6) < rivalry), rng.usize(..labels));
            let (handle, registry, value) = (rng.usize(..4), rng.usize(..2), rng.u64(..20));
            let hold = [Hold::Clone, Hold::Reference, Hold::Special][rng.usize(..3)];
            match rng.u8(..26) {
                0..7 => Action::Record { metric, label, value: value.saturating_sub(2) },
                7 => Action::Snapshot { metric, label },
                8..10 => Action::Keep { metric, label, hold },
                10..13 => Action::RecordThrough { handle, value },
                13..15 => Action::Release { handle },
                15..18 => Action::Remove { metric, label },
                18 => Action::Clear { metric },
                19 => Action::Retain { metric, labels: rng.u8(..) },
                20..24 => Action::Register { metric, registry },
                _ => Action::Unregister { registry },
            }
        };
        let mut steps: Vec<_> = (0..rng.usize(..=READERS)).map(|at| open(rng, at)).collect();
        for _ in 0..rng.usize(10..120) {
            // The later readers come more rarely.
            let reader = rng.usize(..READERS).min(rng.usize(..READERS));
            steps.push(match rng.u8(..40) {
                0..2 => open(rng, reader),
                2 => Step::Close { reader },
                3..12 => Step::Read { reader },
                _ => Step::On(usize::from(rng.u8(..4) == 0), action(rng)),
            });
        }
        steps.extend((0..2 * READERS).map(|turn| Step::Read { reader: turn % READERS }));
        Self { metrics, steps }
    }

    /// Leaves out steps for as long as the program still fails without them.
    pub fn shrink(mut self, fails: impl Fn(&Self) -> bool) -> Self {
        loop {
            let before = self.steps.len();
            for at in (0..before).rev() {
                let step = self.steps.remove(at);
                if !fails(&self) {
                    self.steps.insert(at, step);
                }
            }
            if self.steps.len() == before {
                return self;
            }
        }
    }
}
