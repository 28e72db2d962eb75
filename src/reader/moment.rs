//! When a total began.

use super::stamp::next_stamp;
use std::time::{Duration, SystemTime};

/// A reading of the wall clock. Moments are ordered by when they were taken, even if the clock was set
/// back in between.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Moment {
    pub(crate) stamp: u64,
    /// Nanoseconds since the Unix epoch. An `i64` takes half the room of a `SystemTime`.
    nanos: i64,
}

impl Moment {
    pub(crate) fn now() -> Self {
        Self { stamp: next_stamp(), ..Self::from(SystemTime::now()) }
    }

    /// The same time without its stamp, so that the result is ordered by the wall clock alone.
    pub(crate) fn on_the_clock(self) -> Self {
        Self { stamp: 0, ..self }
    }

    /// The time since the Unix epoch, or zero for a moment before the epoch.
    #[cfg(feature = "prometheus")]
    #[inline]
    pub(crate) fn since_epoch(self) -> Duration {
        Duration::from_nanos(self.nanos.try_into().unwrap_or(0))
    }

    /// The time in nanoseconds since the Unix epoch, as it is stored.
    #[cfg(feature = "serde")]
    pub(crate) fn nanos(self) -> i64 {
        self.nanos
    }

    #[cfg(feature = "serde")]
    pub(crate) fn from_nanos(nanos: i64) -> Self {
        Self { stamp: 0, nanos }
    }

    pub(crate) fn time(self) -> SystemTime {
        let distance = Duration::from_nanos(self.nanos.unsigned_abs());
        match self.nanos {
            0.. => SystemTime::UNIX_EPOCH + distance,
            _ => SystemTime::UNIX_EPOCH - distance,
        }
    }
}

/// The result has no stamp, so such moments are ordered by their times.
impl From<SystemTime> for Moment {
    fn from(time: SystemTime) -> Self {
        let nanos = |distance: Duration| i64::try_from(distance.as_nanos()).unwrap_or(i64::MAX);
        let nanos = match time.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(after) => nanos(after),
            Err(before) => -nanos(before.duration()),
        };
        Self { stamp: 0, nanos }
    }
}
