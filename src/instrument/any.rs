//! What a handle points to, for code that does not know its type.

use super::callback::CallbackState;
use crate::counted::Counted;
use crate::kind::Kind;
use crate::reader::{Core, Moment, Reading};
use crate::shard::{Shards, Sums};

#[derive(Clone, Copy)]
pub(crate) enum AnyInstrument<'a> {
    /// A counter, histogram or summary. Only these have a ledger.
    Samples(&'a Core),
    Level(&'a dyn AnyLevel),
    Callback(&'a CallbackState),
}

/// Whatever the handles of an instrument point to.
pub(crate) trait AsAnyInstrument: Send + Sync + 'static {
    fn instrument(&self) -> AnyInstrument<'_>;
}

/// These are not generic, so that the code behind each `dyn` is compiled in this crate.
macro_rules! as_any_instrument {
    ($($target:ty => $variant:ident),*) => {$(
        impl $crate::instrument::AsAnyInstrument for $target {
            fn instrument(&self) -> $crate::instrument::AnyInstrument<'_> {
                $crate::instrument::AnyInstrument::$variant(self)
            }
        }
    )*};
}
pub(super) use as_any_instrument;

as_any_instrument!(Core<Sums<u64>> => Samples, Core<Sums<f64>> => Samples, CallbackState => Callback);

impl<K: Kind> AsAnyInstrument for Core<Shards<K>> {
    fn instrument(&self) -> AnyInstrument<'_> {
        AnyInstrument::Samples(self.erased())
    }
}

/// A registry holds a single instrument through a handle.
impl<T: AsAnyInstrument> AsAnyInstrument for Counted<T> {
    fn instrument(&self) -> AnyInstrument<'_> {
        T::instrument(self)
    }
}

/// A gauge or an up-down counter. A reader needs only its current value.
pub(crate) trait AnyLevel: Send + Sync {
    fn read(&self) -> Reading;
    fn began(&self) -> Moment;
    /// Whether it has ever been written to. It is asked only of an overflow series, which never expires.
    fn is_used(&self) -> bool;
    /// Whether it has been written to since the last call. One thread at a time may ask.
    fn take_activity(&self) -> bool;
    /// Whether it has a value that later changes are relative to, so that it must not expire.
    fn holds_level(&self) -> bool;
    /// As [`Source::join_family`](crate::reader::Source::join_family).
    fn join_family(&self) {}
}

impl<'a> AnyInstrument<'a> {
    #[inline]
    pub(crate) fn core(self) -> Option<&'a Core> {
        if let Self::Samples(core) = self { Some(core) } else { None }
    }

    pub(crate) fn began(self) -> Moment {
        match self {
            Self::Samples(core) => core.began(),
            Self::Level(level) => level.began(),
            Self::Callback(callback) => callback.began,
        }
    }

    pub(crate) fn join_family(self) {
        match self {
            Self::Samples(core) => core.source().join_family(),
            Self::Level(level) => level.join_family(),
            Self::Callback(_) => {}
        }
    }

    /// Whether it has been found in use since the last call.
    pub(crate) fn take_activity(self) -> bool {
        match self {
            Self::Samples(core) => core.take_activity(),
            Self::Level(level) => level.take_activity(),
            Self::Callback(callback) => callback.take_activity(),
        }
    }

    pub(crate) fn holds_level(self) -> bool {
        matches!(self, Self::Level(level) if level.holds_level())
    }
}
