//! A global allocator that counts.

#![allow(dead_code, reason = "each user needs a part")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering};

pub struct Counting;

static LIVE: AtomicIsize = AtomicIsize::new(0);

thread_local! {
    static HERE: Cell<Usage> = const { Cell::new(Usage { live: 0, allocated: 0 }) };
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

/// What `work` does to the heap on this thread, while its result lives.
pub fn measure<R>(work: impl FnOnce() -> R) -> (R, Usage) {
    let before = HERE.get();
    let (result, after) = (work(), HERE.get());
    (
        result,
        Usage { live: after.live - before.live, allocated: after.allocated - before.allocated },
    )
}
