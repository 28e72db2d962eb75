//! Casting the series of a set, which does not know their type, to handles of their instrument's type.
//!
//! A [`TypedSet`] remembers the type of its instruments, and casts them without a check. That is sound
//! because a set has only the series that its factory made, and [`TypedSet::new`] gives it a factory that
//! makes only that type. No other code creates a set.

use super::handle::{Handle, Traits};
use super::node::{Lease, NodeRef};
#[cfg(feature = "metrics")]
use super::set::HashedKey;
use super::set::SeriesSet;
#[cfg(feature = "_opentelemetry")]
use super::set::Wanted;
use crate::counted::Counted;
use crate::family::lookup::Address;
use crate::reader::Key;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::Arc;

/// A set whose instruments all have the type `M`. It dereferences to the set.
#[derive(Clone)]
pub(crate) struct TypedSet<M> {
    set: Arc<SeriesSet>,
    overflow: M,
}

impl<M: Handle> TypedSet<M> {
    pub(crate) fn new(make: impl Fn() -> M + Send + Sync + 'static) -> Self {
        let set = SeriesSet::new(
            Traits::of::<M>(),
            Box::new(move |address, key| Self::series_of(make(), address, key)),
        );
        Self::checked(&set).expect("the set has just been made for this type")
    }

    fn series_of(made: M, address: Address, key: Key) -> NodeRef {
        match made.into_counted().into_inner() {
            Ok(instrument) => {
                let node = NodeRef::new(instrument, address, key);
                node.instrument().join_family();
                node
            }
            // If the factory returns a clone, use it as a template. Series that shared one instrument
            // would each report all of its samples.
            Err(shared) => Self::series_of(M::from_counted(shared).blank(), address, key),
        }
    }

    /// `None` if the set's instruments have another type.
    pub(super) fn checked(set: &Arc<SeriesSet>) -> Option<Self> {
        (set.traits == Traits::of::<M>()).then(|| {
            // SAFETY: the set's traits name the type that its factory makes.
            let overflow = unsafe { TypedLease::<M>::new(set.overflow.lease()) };
            Self { set: Arc::clone(set), overflow: M::clone(&overflow) }
        })
    }

    /// See [`SeriesSet::get`].
    #[inline(always)]
    pub(crate) fn get<const N: usize>(&self, values: [&str; N]) -> TypedLease<'_, M> {
        // SAFETY: the lease is of a series of this set, which is a `TypedSet<M>`.
        unsafe { TypedLease::new(self.set.get(values)) }
    }

    /// See [`SeriesSet::get_by_key`]. `None` stands for the overflow series.
    #[cfg(feature = "metrics")]
    #[inline]
    pub(crate) fn get_by_key(&self, key: &HashedKey) -> Option<TypedLease<'_, M>> {
        let lease = self.set.get_by_key(key);
        // SAFETY: the lease is of a series of this set, which is a `TypedSet<M>`.
        (lease.identity() != self.set.overflow.identity())
            .then(|| unsafe { TypedLease::new(lease) })
    }

    /// See [`SeriesSet::search_wanted`].
    #[cfg(feature = "_opentelemetry")]
    #[inline(always)]
    pub(crate) fn search_wanted(
        &self,
        wanted: &(impl Wanted + ?Sized),
    ) -> Option<TypedLease<'_, M>> {
        // SAFETY: the lease is of a series of this set, which is a `TypedSet<M>`.
        self.set.search_wanted(wanted).map(|lease| unsafe { TypedLease::new(lease) })
    }

    /// See [`SeriesSet::get_wanted`].
    #[cfg(feature = "_opentelemetry")]
    pub(crate) fn get_wanted(&self, wanted: &dyn Wanted) -> TypedLease<'_, M> {
        // SAFETY: the lease is of a series of this set, which is a `TypedSet<M>`.
        unsafe { TypedLease::new(self.set.get_wanted(wanted)) }
    }

    /// See [`SeriesSet::get_locked`].
    pub(crate) fn get_locked(&self, values: &[&str]) -> Option<M> {
        let lease = self.set.get_locked(values.iter().copied(), &|| Key::new(values))?;
        // SAFETY: the lease is of a series of this set, which is a `TypedSet<M>`.
        Some(M::clone(&*unsafe { TypedLease::new(lease) }))
    }

    pub(crate) fn overflow(&self) -> &M {
        &self.overflow
    }

    /// See [`SeriesSet::series`].
    pub(crate) fn series(&self) -> impl Iterator<Item = (Key, M)> {
        self.set.series().into_iter().map(|lease| {
            // SAFETY: the lease is of a series of this set, which is a `TypedSet<M>`.
            let series = unsafe { TypedLease::new(lease) };
            (series.lease.key.clone(), M::clone(&series))
        })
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
pub(crate) struct TypedLease<'a, M> {
    /// A handle that owns no count, because the lease keeps the series alive.
    meter: ManuallyDrop<M>,
    lease: Lease<'a>,
    /// Makes the lease `Send` or `Sync` only if a `&M` is.
    borrows: PhantomData<&'a M>,
}

impl<'a, M: Handle> TypedLease<'a, M> {
    /// # Safety
    /// The lease's series belongs to a `TypedSet<M>`.
    #[inline(always)]
    unsafe fn new(lease: Lease<'a>) -> Self {
        // SAFETY: the factory of the series' `TypedSet<M>` made the series from an `M`. The handle is never
        // dropped, and is lent only while the lease lives.
        let meter = M::from_counted(unsafe { Counted::uncounted(lease.block()) });
        Self { meter: ManuallyDrop::new(meter), lease, borrows: PhantomData }
    }
}

impl<M> Deref for TypedLease<'_, M> {
    type Target = M;

    #[inline(always)]
    fn deref(&self) -> &M {
        &self.meter
    }
}
