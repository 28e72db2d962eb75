//! A global allocator that counts.

#![allow(dead_code, reason = "each user needs a part")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering};

pub struct Counting;

static LIVE: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    static HERE: Cell<Usage> = const { Cell::new(Usage { live: 0, allocated: 0 }) };
    static BLOCKS: Cell<isize> = const { Cell::new(0) };
    static PEAK: Cell<isize> = const { Cell::new(0) };
}

/// Bytes, on one thread.
#[derive(Debug, Clone, Copy)]
pub struct Usage {
    pub live: isize,
    pub allocated: usize,
}

fn count(bytes: isize) {
    LIVE.fetch_add(bytes, Ordering::Relaxed);
    let Usage { live, allocated } = HERE.get();
    BLOCKS.set(BLOCKS.get() + bytes.signum());
    PEAK.set(PEAK.get().max(live + bytes));
    HERE.set(Usage { live: live + bytes, allocated: allocated + bytes.max(0) as usize });
}

// SAFETY: it forwards to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Bytes in use in the whole process.
pub fn live() -> isize {
    LIVE.load(Ordering::Relaxed)
}

/// The allocations that this thread has made, less those that it has freed.
pub fn blocks() -> isize {
    BLOCKS.get()
}

/// What `work` does to the heap on this thread, while its result lives.
pub fn measure<R>(work: impl FnOnce() -> R) -> (R, Usage) {
    let before = HERE.get();
    let (result, after) = (work(), HERE.get());
    (
        result,
        Usage { live: after.live - before.live, allocated: after.allocated - before.allocated },
    )
}

/// The most bytes that `work` has in use at once on this thread.
pub fn peak(work: impl FnOnce()) -> isize {
    let before = HERE.get().live;
    PEAK.set(before);
    work();
    PEAK.get() - before
}
