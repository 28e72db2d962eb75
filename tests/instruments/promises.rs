//! What holds for every kind.

use crate::common::{TARGETS, race, while_running};
use shardmeter::kind::Kind;
use shardmeter::*;
use std::cell::RefCell;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

/// Small whole numbers, in either value type.
trait Small: From<u32> + kind::Sample {
    fn sum(sum: Self::Sum) -> f64;
}

impl Small for u64 {
    fn sum(sum: u128) -> f64 {
        sum as f64
    }
}

impl Small for f64 {
    fn sum(sum: f64) -> f64 {
        sum
    }
}

/// An instrument, and how to count a snapshot's samples from its buckets or tuples.
struct Subject<K: Kind>(Instrument<K>, fn(&Snapshot<K>) -> u64);

fn histogram<K: kind::Bucketed>(instrument: Instrument<K>) -> Subject<K> {
    Subject(instrument, |snapshot| snapshot.buckets().fold(0, |n, b| b.count().saturating_add(n)))
}

impl<K: Kind<Value: Small>> Subject<K> {
    /// The count of a snapshot of 2s, once all its parts agree.
    fn twos(&self, snapshot: &Snapshot<K>) -> u64 {
        assert_eq!(K::Value::sum(snapshot.sum()), 2.0 * snapshot.count() as f64);
        assert_eq!(self.1(snapshot), snapshot.count());
        let two = (!snapshot.is_empty()).then(|| 2.into());
        assert_eq!([snapshot.min(), snapshot.max(), snapshot.quantile(0.5)], [two; 3]);
        snapshot.count()
    }

    fn snapshots_are_coherent_and_add_up(self) {
        let mut total = 0;
        let write = |id| {
            let mut recorder = self.0.recorder();
            for _ in 0..20_000 {
                match id % 4 {
                    0 => (0..5).for_each(|_| self.0.record(2.into())),
                    1 => (0..5).for_each(|_| recorder.record(2.into())),
                    2 => self.0.record_n(2.into(), 5),
                    _ => recorder.record_slice(&[2.into(); 5]),
                }
            }
        };
        race(8, write, || {
            self.twos(&self.0.snapshot());
            total += self.twos(&self.0.collect());
        });
        assert_eq!(total + self.twos(&self.0.collect()), 8 * 100_000);
    }

    fn writer_that_never_pauses_cannot_starve_the_reader(self) {
        let write = || self.0.record_slice(&[2.into(); 4096]);
        while_running(write, || {
            let mut with_samples = 0;
            while with_samples < 20 {
                let snapshot = self.0.collect_within(Duration::from_secs(60));
                assert!(!snapshot.is_partial());
                with_samples += u32::from(self.twos(&snapshot) > 0);
            }
        });
    }

    fn parked_thread_holds_nothing_back(self) {
        let (recorded, wait) = (mpsc::channel(), mpsc::channel::<()>());
        let instrument = self.0.clone();
        let writer = thread::spawn(move || {
            instrument.record(2.into());
            recorded.0.send(()).unwrap();
            wait.1.recv().unwrap_err();
        });
        recorded.1.recv().unwrap();
        let snapshot = self.0.collect_within(Duration::ZERO);
        assert_eq!((self.twos(&snapshot), snapshot.is_partial()), (1, false));
        drop(wait.0);
        writer.join().unwrap();
    }

    fn snapshot_resets_nothing_and_collect_everything(self) {
        let empty = self.0.collect();
        assert_eq!((empty.quantile(0.5), empty.mean(), empty.min()), (None, None, None));
        self.0.record_slice(&[9.into(), 5.into()]);
        let seen = self.0.snapshot();
        assert_eq!((seen.count(), seen.mean()), (2, Some(7.0)));
        assert_eq!(
            seen.quantiles(&[f64::NAN, 1.0, -0.1, -0.0, 1.1]),
            [None, Some(9.into()), None, Some(5.into()), None]
        );
        assert_eq!(self.0.clone().collect(), seen);
        assert_eq!(self.0.collect(), empty);
        self.0.record(2.into());
        assert_eq!(self.twos(&self.0.collect()), 1);
    }

    fn weights_take_constant_time(self) {
        self.0.record_n(3.into(), 1_000_000_000);
        self.0.record_n(7.into(), 0);
        self.0.recorder().record_n(7.into(), 0);
        let snapshot = self.0.collect();
        assert_eq!((K::Value::sum(snapshot.sum()), snapshot.max()), (3e9, Some(3.into())));
        assert_eq!((snapshot.count(), self.1(&snapshot)), (1_000_000_000, 1_000_000_000));
    }

    fn counts_saturate(self) {
        for value in [2, 2, 9] {
            self.0.record_n(value.into(), u64::MAX);
            self.0.record(value.into());
        }
        let mut snapshot = self.0.collect();
        snapshot.merge(&snapshot.clone()).unwrap();
        assert_eq!([snapshot.count(), self.1(&snapshot)], [u64::MAX; 2]);
        assert_eq!(snapshot.quantiles(&[0.0, 1.0]), [Some(2.into()), Some(9.into())]);
        assert!(snapshot.quantile(0.5).is_some() && !snapshot.to_string().is_empty());
    }

    /// The destructor runs before or after ours, and before or after the `thread_local` crate's.
    fn destructors_can_record_while_threads_start(self) {
        struct OnExit(Box<dyn Fn()>);
        impl Drop for OnExit {
            fn drop(&mut self) {
                self.0();
            }
        }
        thread_local!(static ON_EXIT: RefCell<Option<OnExit>> = const { RefCell::new(None) });
        let life = |instrument: Instrument<K>, order: u32| {
            if order == 0 {
                instrument.record(2.into());
            }
            let late = instrument.clone();
            ON_EXIT
                .set(Some(OnExit(Box::new(move || (0..500).for_each(|_| late.record(2.into()))))));
            match order {
                1 => instrument.record(2.into()),
                2 => assert!(thread_local::ThreadLocal::new().get_or(|| true)),
                _ => {}
            }
        };
        let start = |_| {
            for order in (0..30).map(|turn| turn % 3) {
                let instrument = self.0.clone();
                thread::spawn(move || life(instrument, order)).join().unwrap();
            }
        };
        let mut total = 0;
        race(4, start, || total += self.twos(&self.0.collect()));
        assert_eq!(total + self.twos(&self.0.collect()), 4 * (30 * 500 + 20));
    }

    fn timer_records_during_a_panic(self) {
        let outcome = std::panic::catch_unwind(|| {
            let _timer = self.0.timer();
            std::panic::resume_unwind(Box::new(()));
        });
        assert!(outcome.is_err());
        assert_eq!(self.0.collect().count(), 1);
    }

    fn many_live_threads_each_have_a_shard(self) {
        let all_alive = std::sync::Barrier::new(200);
        let write = |_| {
            self.0.record(2.into());
            all_alive.wait();
            self.0.record(2.into());
        };
        race(200, write, thread::yield_now);
        assert_eq!(self.twos(&self.0.collect()), 400);
    }
}

fn non_finite_values_are_rejected<K: Kind<Value = f64>>(instrument: Instrument<K>) {
    instrument.record_slice(&[1.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 3.0]);
    let snapshot = instrument.collect();
    assert_eq!((snapshot.count(), snapshot.sum(), snapshot.rejected()), (2, 4.0, 3));
    assert_eq!((snapshot.min(), snapshot.max()), (Some(1.0), Some(3.0)));
    instrument.record_n(f64::NAN, 7);
    let snapshot = instrument.collect();
    assert_eq!((snapshot.count(), snapshot.rejected(), snapshot.min()), (0, 7, None));

    instrument.record_slice(&[f64::MAX, f64::MAX, f64::MIN, 5e-324, -5e-324]);
    instrument.record_n(f64::MIN, 3);
    let snapshot = instrument.collect();
    assert!(
        snapshot.sum().is_finite()
            && snapshot.quantiles(&[0.1, 0.6, 0.8]).iter().all(|v| v.unwrap().is_finite())
    );

    instrument.record_duration(Duration::from_millis(1500));
    assert_eq!(instrument.collect().max(), Some(1.5));
}

#[test]
fn float_instruments_reject_non_finite_values_and_take_seconds() {
    non_finite_values_are_rejected(FloatHistogram::new());
    non_finite_values_are_rejected(ExponentialHistogram::new());
    non_finite_values_are_rejected(ExplicitHistogram::new(&[2.0]).unwrap());
    non_finite_values_are_rejected(Summary::new(&TARGETS).unwrap());
}

macro_rules! promises {
    ($($module:ident: $subject:expr;)*) => {$(
        mod $module {
            use super::*;
            promises!(@tests $subject;
                snapshots_are_coherent_and_add_up
                writer_that_never_pauses_cannot_starve_the_reader
                parked_thread_holds_nothing_back
                snapshot_resets_nothing_and_collect_everything
                weights_take_constant_time
                counts_saturate
                destructors_can_record_while_threads_start
                timer_records_during_a_panic
                many_live_threads_each_have_a_shard
            );
        }
    )*};
    (@tests $subject:expr; $($test:ident)*) => {$(
        #[test]
        fn $test() {
            $subject.$test();
        }
    )*};
}

promises! {
    integer: histogram(Histogram::new());
    float: histogram(FloatHistogram::new());
    exponential: histogram(ExponentialHistogram::new());
    bounded: histogram(BoundedHistogram::<4, 1024, 4>::new());
    explicit: histogram(ExplicitHistogram::new(&[1.0, 2.0, 8.0]).unwrap());
    summary: Subject(Summary::new(&TARGETS).unwrap(), SummarySnapshot::window_count);
}
