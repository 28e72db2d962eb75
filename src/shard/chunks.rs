//! A fixed table of chunks of counters, each allocated on first touch.

use crate::sync::AtomicU64;
use crossbeam_utils::CachePadded;
use std::alloc::{self, Layout};
use std::ptr::NonNull;

/// The layout of `size` bytes that share no cache line with anything else.
pub(super) fn padded(size: usize) -> Layout {
    let layout = Layout::from_size_align(size.max(1), align_of::<CachePadded<u8>>());
    layout.expect("every configuration limits this to a few megabytes").pad_to_align()
}

/// Allocates [`padded`] memory for `size` bytes.
pub(super) fn allocate(size: usize) -> NonNull<u8> {
    // SAFETY: `padded` never has size zero.
    let memory = NonNull::new(unsafe { alloc::alloc(padded(size)) });
    memory.unwrap_or_else(|| alloc::handle_alloc_error(padded(size)))
}

/// `N` chunks of `len` counters. Chunk numbers wrap at `N`. Each entry is a thin pointer, which
/// halves the table.
#[repr(C)]
pub(super) struct Chunks<const N: usize> {
    len: usize,
    table: [Option<NonNull<AtomicU64>>; N],
}

// SAFETY: it owns its chunks, as a `Box` would.
unsafe impl<const N: usize> Send for Chunks<N> {}

impl<const N: usize> Chunks<N> {
    pub(super) fn new(len: usize) -> Self {
        Self { len, table: [None; N] }
    }

    #[inline(always)]
    pub(super) fn chunk_len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(super) fn get(&self, chunk: usize) -> Option<&[AtomicU64]> {
        let counters = NonNull::slice_from_raw_parts(self.table[chunk % N]?, self.len);
        // SAFETY: an entry points to `len` initialised counters, which live as long as `self`.
        Some(unsafe { counters.as_ref() })
    }

    /// Calls `visit` on the counter of each key. A key's low bits are the slot, and its other bits
    /// are the chunk. It stops at the first key whose chunk is missing, and returns how many it
    /// visited. `len` should be a power of two.
    #[inline(always)]
    pub(super) fn for_each_at<const B: usize>(
        &self,
        keys: &[u64; B],
        visit: impl Fn(&AtomicU64),
    ) -> usize {
        let Some(mask) = self.len.checked_sub(1) else { return 0 };
        let shift = self.len.trailing_zeros();
        // This is unrolled by hand, because the compiler does not unroll a loop with two exits.
        for (done, four) in keys.as_chunks::<4>().0.iter().enumerate() {
            for (at, &key) in four.iter().enumerate() {
                let Some(first) = self.table[(key >> shift) as usize % N] else {
                    return 4 * done + at;
                };
                // SAFETY: the slot is at most `mask`, so it is one of the chunk's `len` counters.
                visit(unsafe { first.add(key as usize & mask).as_ref() });
            }
        }
        B - B % 4
    }

    #[inline]
    pub(super) fn get_or_new(&mut self, chunk: usize) -> &[AtomicU64] {
        if self.table[chunk % N].is_none() {
            self.table[chunk % N] = Some(self.zeros());
        }
        self.get(chunk).unwrap_or_default()
    }

    #[cold]
    fn zeros(&self) -> NonNull<AtomicU64> {
        let first = allocate(self.bytes()).cast::<AtomicU64>();
        for at in 0..self.len {
            // SAFETY: the allocation has room for `len` counters.
            unsafe { first.add(at).write(AtomicU64::new(0)) };
        }
        first
    }

    fn bytes(&self) -> usize {
        self.len.saturating_mul(size_of::<AtomicU64>())
    }
}

impl<const N: usize> Drop for Chunks<N> {
    fn drop(&mut self) {
        for first in self.table.into_iter().flatten() {
            // SAFETY: `zeros` allocated it with this layout, and `&mut self` rules out other users.
            unsafe { alloc::dealloc(first.as_ptr().cast(), padded(self.bytes())) };
        }
    }
}
