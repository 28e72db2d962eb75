//! A shard's newest samples, and the two atomic words through which its writer and the reader
//! cooperate.
//!
//! The writer appends with plain stores. A *fold* moves the log into a bank and empties it. That
//! takes the writer's only read-modify-write operation. Folds are numbered.
//!
//! - `head` holds the number of folds that have ended, and the log's length. Only the writer stores
//!   to it.
//! - `claims` holds the number of folds that have begun, how many samples of this log the reader
//!   has taken, and which bank is current. It changes only by read-modify-write operations.
//!
//! All changes to `claims` happen in one order, so each sample goes to exactly one side. It goes to
//! the reader if the reader's claim comes before the fold. Otherwise it goes to the bank that is
//! current when the fold begins.
//!
//! A swap tells the reader how many folds have begun. Once that many have ended, the old bank is
//! the reader's. Later folds use the other bank, so even a writer that never pauses cannot hold it
//! up.

use crate::compat::cold_path;
use crate::layout::Raw;
use crate::sync::{AtomicU64, LOG, Ordering, Words};

/// What one fold adds to each of the two words. The count wraps.
const FOLD: u64 = 1 << 8;
/// The bits that hold the log's length in `head`, and the number of samples taken in `claims`.
const SAMPLES: u64 = (1 << 7) - 1;
/// The bit of `claims` that says which bank is current.
const BANK: u64 = 1 << 7;

/// A number of folds.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Folds(u64);

impl Folds {
    #[inline(always)]
    fn of(word: u64) -> Self {
        Self(word & !(FOLD - 1))
    }
}

#[inline(always)]
fn samples(word: u64) -> usize {
    (word & SAMPLES) as usize
}

#[repr(C)]
pub(crate) struct Log {
    head: AtomicU64,
    claims: AtomicU64,
    /// The slice of a window in which all these samples were recorded. Changes only in a fold.
    date: AtomicU64,
    values: Words<LOG>,
}

/// A fold in progress.
pub(crate) struct Fold<'a> {
    log: &'a Log,
    /// The value of `claims` just before the fold began.
    claims: u64,
    len: usize,
}

/// The reader's copy of some samples, which counts only if [`Log::claim`] succeeds.
pub(crate) struct Copied<V> {
    claims: u64,
    len: usize,
    date: u64,
    values: [V; LOG],
}

impl Log {
    pub(crate) fn new() -> Self {
        let [head, claims, date] = [0; 3].map(AtomicU64::new);
        Self { head, claims, date, values: Words::new() }
    }

    /// Returns false if the log is full.
    ///
    /// # Safety
    /// The caller is the one writer, and no fold is in progress.
    #[inline(always)]
    pub(crate) unsafe fn append(&self, bits: u64) -> bool {
        let head = self.head.load(Ordering::Relaxed);
        let Some(value) = self.values.get(head as u8 as usize) else { return false };
        value.store(bits, Ordering::Relaxed);
        // Release pairs with the Acquire in `head`: the value is there.
        self.head.store(head + 1, Ordering::Release);
        true
    }

    #[inline(always)]
    pub(crate) fn date(&self) -> u64 {
        self.date.load(Ordering::Relaxed)
    }

    /// # Safety
    /// As for [`Self::append`].
    #[inline(always)]
    pub(crate) unsafe fn fold(&self) -> Fold<'_> {
        let len = samples(self.head.load(Ordering::Relaxed));
        // Acquire pairs with the Release in `swap`, for the bank, and with that in `claim`.
        let claims = self.claims.fetch_add(FOLD, Ordering::Acquire);
        if claims & SAMPLES != 0 {
            cold_path();
            // The reader claims nothing during a fold, and sees this before the next sample.
            self.claims.fetch_sub(claims & SAMPLES, Ordering::Relaxed);
        }
        Fold { log: self, claims, len }
    }

    fn head(&self) -> u64 {
        // Acquire pairs with the Release in `append` and in `Fold::drop`.
        self.head.load(Ordering::Acquire)
    }

    /// The samples that nobody has claimed, if there are any.
    pub(crate) fn copy<V: Raw>(&self) -> Option<Copied<V>> {
        let head = self.head();
        let claims = self.claims.load(Ordering::Relaxed);
        (Folds::of(head) == Folds::of(claims) && samples(claims) < samples(head)).then(|| {
            let mut values = [V::from_word(0); LOG];
            for (copy, logged) in values.iter_mut().zip(&self.values[..samples(head)]) {
                *copy = V::from_word(logged.load(Ordering::Relaxed));
            }
            Copied { claims, len: samples(head), date: self.date(), values }
        })
    }

    /// Claims the copied samples for the reader. Returns false if a fold took them first, in which
    /// case they go into the current bank.
    pub(crate) fn claim<V>(&self, copied: &Copied<V>) -> bool {
        let old = copied.claims;
        let new = copied.claims & !SAMPLES | copied.len as u64;
        // Release pairs with the Acquire in `fold`: the copy was made before any overwriting.
        self.claims.compare_exchange(old, new, Ordering::Release, Ordering::Relaxed).is_ok()
    }

    /// The folds that have begun.
    pub(crate) fn folds(&self) -> Folds {
        Folds::of(self.claims.load(Ordering::Relaxed))
    }

    /// Whether the reader has taken every logged sample, and no fold has begun since `folds`.
    pub(crate) fn is_idle(&self, folds: Folds) -> bool {
        let head = self.head.load(Ordering::Relaxed);
        head == self.claims.load(Ordering::Relaxed) & !BANK && Folds::of(head) == folds
    }

    pub(crate) fn len(&self) -> usize {
        samples(self.head.load(Ordering::Relaxed))
    }

    /// The bank that folds do not use. Only the reader's [`Self::swap`] changes it.
    pub(crate) fn spare(&self) -> usize {
        usize::from(self.claims.load(Ordering::Relaxed) & BANK == 0)
    }

    /// Makes the spare bank current. Returns the folds that may have used the other.
    pub(crate) fn swap(&self) -> Folds {
        // An addition is one instruction. On x86, `fetch_xor` can be a loop that has to retry.
        let flip = if self.spare() == 1 { BANK } else { BANK.wrapping_neg() };
        // Release pairs with the Acquire in `fold`: the reader is done with that bank.
        Folds::of(self.claims.fetch_add(flip, Ordering::Release))
    }

    pub(crate) fn has_ended(&self, folds: Folds) -> bool {
        self.head().wrapping_sub(folds.0).cast_signed() >= 0
    }
}

impl<V> Copied<V> {
    pub(crate) fn date(&self) -> u64 {
        self.date
    }

    pub(crate) fn values(&self) -> &[V] {
        &self.values[samples(self.claims)..self.len]
    }
}

impl Fold<'_> {
    /// The bank that this fold has exclusive use of.
    #[inline(always)]
    pub(crate) fn bank(&self) -> usize {
        usize::from(self.claims & BANK != 0)
    }

    /// Passes `access` the samples that the reader has not claimed. They are read as plain numbers,
    /// because atomic loads cannot be vectorised.
    #[inline(always)]
    pub(crate) fn with_values<V: Raw>(&self, access: impl FnOnce(&[V])) {
        const { assert!(size_of::<V>() == 8 && align_of::<V>() <= align_of::<u64>()) };
        self.log.values.with_plain(
            #[inline(always)]
            |plain| {
                // SAFETY: only the writer stores to the log, and not during its fold. Reads do not
                // race with the reader's atomic loads. Any 64 bits are a `V`.
                let values = unsafe { &*plain.cast::<[V; LOG]>() };
                // With this branch, the CPU can start loading a full log before `claims` has
                // arrived.
                if (samples(self.claims), self.len) == (0, LOG) {
                    access(values);
                } else {
                    cold_path();
                    access(values.get(samples(self.claims)..self.len).unwrap_or_default());
                }
            },
        );
    }

    /// The length of the log, including the samples that the reader had claimed.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn set_date(&self, date: u64) {
        self.log.date.store(date, Ordering::Relaxed);
    }
}

impl Drop for Fold<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // Release pairs with the Acquire in `head`: the fold's writes to its bank are done.
        self.log.head.store(Folds::of(self.claims).0.wrapping_add(FOLD), Ordering::Release);
    }
}
