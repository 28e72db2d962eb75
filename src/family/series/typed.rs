//! Taking the type from an instrument's handle, and giving it back.
//!
//! A [`SeriesSet`] does not know the type of its instruments, so it is compiled once, in this crate.
//! It holds each handle as an [`AnyMeter`]. A [`TypedSet`] remembers the type, and casts the handles
//! back without a check. That is sound because a set has only the instruments that its factory made,
//! and [`TypedSet::new`] gives it a factory that makes only that type. No other code
//! creates a set.

use super::meter::{Meter, Traits};
use super::series::Hold;
use super::series_set::SeriesSet;
use crate::instrument::State;
use crate::reader::Key;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ops::Deref;
use std::sync::Arc;

/// What can be done with a handle of any type.
pub(crate) trait AnyHandle: Send + Sync + 'static {
    fn state(&self) -> State<'_>;
    /// How many handles and recorders the instrument has.
    fn handles(&self) -> usize;
    /// A clone, which has the same type.
    fn another(&self) -> AnyMeter;
}

/// Room for a handle, which is one pointer.
type Word = MaybeUninit<*const ()>;

/// Like a `Box<dyn AnyHandle>`, but with the handle inside. That saves each lookup a load.
pub(crate) struct AnyMeter {
    handle: Word,
    /// Adds the methods of the handle's type to its address.
    view: fn(*mut Word) -> *mut dyn AnyHandle,
}

// SAFETY: it owns one `AnyHandle`, and those are all `Send`.
unsafe impl Send for AnyMeter {}
// SAFETY: it hands out only shared references to an `AnyHandle`, and those are all `Sync`.
unsafe impl Sync for AnyMeter {}

impl AnyMeter {
    pub(crate) fn new<M: AnyHandle>(meter: M) -> Self {
        const { assert!(size_of::<M>() == size_of::<Word>() && align_of::<M>() <= align_of::<Word>()) };
        let mut handle = Word::uninit();
        // SAFETY: the word has the size and the alignment for an `M`.
        unsafe { handle.as_mut_ptr().cast::<M>().write(meter) };
        Self { handle, view: |handle| handle.cast::<M>() }
    }

    /// # Safety
    /// This was made from an `M`.
    #[inline(always)]
    unsafe fn as_typed<M>(&self) -> &M {
        // SAFETY: `new` put an `M` there.
        unsafe { &*self.handle.as_ptr().cast() }
    }

    /// # Safety
    /// This was made from an `M`.
    unsafe fn into_typed<M>(self) -> M {
        // SAFETY: `new` put an `M` there, and it is not dropped here.
        unsafe { ManuallyDrop::new(self).handle.as_ptr().cast::<M>().read() }
    }
}

impl Deref for AnyMeter {
    type Target = dyn AnyHandle;

    fn deref(&self) -> &dyn AnyHandle {
        // SAFETY: `view` is for the type that `new` put there. A handle is only a pointer, so nothing
        // in the word changes behind a shared reference.
        unsafe { &*(self.view)((&raw const self.handle).cast_mut()) }
    }
}

impl Drop for AnyMeter {
    fn drop(&mut self) {
        // SAFETY: `view` is for the type that `new` put there, and this is the handle's last use.
        unsafe { (self.view)(&raw mut self.handle).drop_in_place() }
    }
}

/// A set whose instruments all have the type `M`. It dereferences to the set.
#[derive(Clone)]
pub(crate) struct TypedSet<M> {
    set: Arc<SeriesSet>,
    meters: PhantomData<fn() -> M>,
}

impl<M: Meter> TypedSet<M> {
    pub(crate) fn new(make: impl Fn() -> M + Send + Sync + 'static) -> Self {
        let make = move || {
            let made = make();
            // If the factory returns a clone, use it as a template. Series that shared one
            // instrument would each report all of its samples.
            AnyMeter::new(if made.handles() > 1 { made.blank() } else { made })
        };
        Self { set: SeriesSet::new(Traits::of::<M>(), Box::new(make)), meters: PhantomData }
    }

    /// `None` if the set's instruments have another type.
    #[cfg(feature = "metrics")]
    pub(super) fn checked(set: &Arc<SeriesSet>) -> Option<Self> {
        let is_ours = set.traits.handle == Traits::of::<M>().handle;
        is_ours.then(|| Self { set: Arc::clone(set), meters: PhantomData })
    }

    /// See [`SeriesSet::get`].
    #[inline(always)]
    pub(super) fn get<const N: usize>(&self, values: [&str; N]) -> TypedHold<'_, M> {
        TypedHold { hold: self.set.get(values), meter: PhantomData }
    }

    /// See [`SeriesSet::get_by_text`].
    #[cfg(feature = "metrics")]
    pub(crate) fn get_by_text(&self, values: &[&str]) -> TypedHold<'_, M> {
        TypedHold { hold: self.set.get_by_text(values), meter: PhantomData }
    }

    /// See [`SeriesSet::get_again`].
    #[cfg(feature = "metrics")]
    #[inline(always)]
    pub(crate) fn get_again(&self, sighting: &super::Sighting) -> Option<TypedHold<'_, M>> {
        Some(TypedHold { hold: self.set.get_again(sighting)?, meter: PhantomData })
    }

    /// See [`SeriesSet::get_locked`].
    pub(super) fn get_locked(&self, values: &[&str]) -> Option<M> {
        // SAFETY: it is an instrument of this set.
        Some(unsafe { self.set.get_locked(values)?.into_typed() })
    }

    pub(crate) fn overflow(&self) -> &M {
        // SAFETY: it is an instrument of this set.
        unsafe { self.set.overflow().as_typed() }
    }

    /// See [`SeriesSet::series`].
    pub(super) fn series(&self) -> impl Iterator<Item = (Key, M)> {
        // SAFETY: they are instruments of this set.
        self.set.series().into_iter().map(|(key, meter)| (key, unsafe { meter.into_typed() }))
    }
}

impl<M> Deref for TypedSet<M> {
    type Target = Arc<SeriesSet>;

    #[inline(always)]
    fn deref(&self) -> &Arc<SeriesSet> {
        &self.set
    }
}

/// A series of a [`TypedSet`]. It dereferences to the instrument.
pub(crate) struct TypedHold<'a, M> {
    hold: Hold<'a>,
    /// It either borrows or owns an `M`, and has the auto traits of both.
    meter: PhantomData<(&'a M, M)>,
}

impl<M> Deref for TypedHold<'_, M> {
    type Target = M;

    #[inline(always)]
    fn deref(&self) -> &M {
        // SAFETY: it is an instrument of a `TypedSet<M>`.
        unsafe { self.hold.meter().as_typed() }
    }
}
