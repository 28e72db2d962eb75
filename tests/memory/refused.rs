//! Text that was refused is not kept.

use crate::counting::measure;
use crate::turn;
use shardmeter::*;
use std::sync::atomic::{AtomicU64, Ordering};

const MIB: usize = 1 << 20;

fn long_text(id: u64) -> String {
    format!("{}{id}", "x".repeat(MIB))
}

#[test]
fn a_callback_keeps_no_long_label_value_and_its_totals_stay_right() {
    let _turn = turn();
    let registry = Registry::new();
    let calls = AtomicU64::new(0);
    // One series stays and grows by 1. Each call also has a new one, with a total of 100.
    let family = FamilyFn::<Counter, 1>::new(["path"], move |readings| {
        let call = calls.fetch_add(1, Ordering::Relaxed) + 1;
        readings.add(long_text(0), call);
        readings.add(long_text(call), 100);
    });
    registry.register("bytes", "", family).unwrap();
    let mut collector = registry.collector(Temporality::Cumulative);
    let overflow = [("otel.metric.overflow", "true")];
    let ((), usage) = measure(|| {
        for call in 1..=20 {
            assert_eq!(collector.collect().get::<Counter>("bytes", &overflow), Some(&(101 * call)));
        }
        registry.unregister("bytes");
    });
    assert!(usage.live < 20_000, "{usage:?}");
}

#[cfg(feature = "metrics")]
#[test]
fn the_facade_keeps_and_tells_only_the_beginning_of_a_long_name() {
    let _turn = turn();
    let (tell, errors) = std::sync::mpsc::channel();
    let recorder = export::metrics::MetricsRecorder::new(&Registry::new())
        .on_error(move |error| tell.send(error.to_string().len()).unwrap());
    let ((), usage) = measure(|| {
        metrics::with_local_recorder(&recorder, || {
            for id in 0..20 {
                let name = format!("n{id}{}", long_text(0));
                metrics::counter!(name.clone()).increment(1);
                metrics::describe_counter!(name, "Help.");
                metrics::describe_counter!(format!("short{id}"), long_text(id));
                metrics::counter!("labelled", long_text(id) => long_text(id)).increment(1);
            }
        });
    });
    let lengths: Vec<_> = errors.try_iter().collect();
    assert!(lengths.len() == 41 && lengths.iter().all(|&len| len < 1_000), "{lengths:?}");
    assert!(usage.live < 50_000, "{usage:?}");
}
