//! Guards against recursion when a global allocator records metrics.

use crate::sync::local;
use std::cell::Cell;
use std::marker::PhantomData;

/// How many different objects can be allocating on one thread, one inside the other.
const DEPTH: usize = 4;

local! {
    /// The addresses of the objects that have a [`Section`] open; zero where there is none.
    static OPEN: Cell<[usize; DEPTH]> = Cell::new([0; DEPTH]);
}

/// Marks a stretch of code in which one object may allocate on behalf of a writer.
pub(crate) struct Section {
    depth: usize,
    this_thread: PhantomData<*const ()>,
}

impl Section {
    /// `None` if this thread is inside a section of `owner` already, or too many of others.
    pub(crate) fn enter<T>(owner: &T) -> Option<Self> {
        let owner = std::ptr::from_ref(owner).addr();
        let mut open = OPEN.try_with(Cell::get).unwrap_or_default();
        let depth = open.iter().position(|&other| other == 0).filter(|_| !open.contains(&owner))?;
        open[depth] = owner;
        let _ = OPEN.try_with(|cell| cell.set(open));
        Some(Self { depth, this_thread: PhantomData })
    }
}

impl Drop for Section {
    fn drop(&mut self) {
        let _ = OPEN.try_with(|cell| {
            let open: &Cell<[usize]> = cell;
            open.as_slice_of_cells()[self.depth].set(0);
        });
    }
}
