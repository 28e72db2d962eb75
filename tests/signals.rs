//! Record calls that a signal handler interrupts, to record too.

#![cfg(target_os = "linux")]

#[path = "common/counting.rs"]
mod counting;

use shardmeter::Histogram;
use std::os::unix::thread::JoinHandleExt;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

#[global_allocator]
static ALLOCATOR: counting::Counting = counting::Counting;

static SAME: LazyLock<Histogram> = LazyLock::new(Histogram::new);
static OTHER: LazyLock<Histogram> = LazyLock::new(Histogram::new);
static SIGNALS: AtomicU64 = AtomicU64::new(0);
static WRITING: AtomicBool = AtomicBool::new(false);

/// Enough to fill a log.
const EACH: u64 = 70;

extern "C" fn handler(_: libc::c_int) {
    (0..EACH).for_each(|_| [&SAME, &OTHER].into_iter().for_each(|histogram| histogram.record(3)));
    SIGNALS.fetch_add(1, SeqCst);
}

#[test]
fn handler_allocates_nothing_and_every_call_is_accounted_for() {
    // SAFETY: the handler uses only atomics, and histograms whose chunk its thread has.
    unsafe { libc::signal(libc::SIGUSR1, handler as *const () as libc::sighandler_t) };
    let writer = std::thread::spawn(|| {
        [&SAME, &OTHER].into_iter().for_each(|histogram| histogram.record(2));
        WRITING.store(true, SeqCst);
        let write =
            || (0u64..).take_while(|_| WRITING.load(SeqCst)).map(|_| SAME.record(2)).count();
        counting::measure(write)
    });
    while !WRITING.load(SeqCst) {
        std::thread::yield_now();
    }
    let mut same = SAME.collect();
    for sent in 1..=500 {
        // SAFETY: the thread has not been joined.
        assert_eq!(unsafe { libc::pthread_kill(writer.as_pthread_t() as _, libc::SIGUSR1) }, 0);
        same.merge(&SAME.collect()).unwrap();
        while SIGNALS.load(SeqCst) < sent {
            std::thread::yield_now();
        }
    }
    WRITING.store(false, SeqCst);
    let (twos, usage) = writer.join().unwrap();
    same.merge(&SAME.collect()).unwrap();

    let (twos, threes) = (twos as u64 + 1, 500 * EACH - same.rejected());
    assert_eq!((same.count(), same.sum()), (twos + threes, (2 * twos + 3 * threes).into()));
    assert!(same.rejected() > 0, "no signal came during a call");
    let other = OTHER.collect();
    assert_eq!((other.count(), other.rejected(), usage.allocated), (500 * EACH + 1, 0, 0));
}
