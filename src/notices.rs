//! The facts from which a report's warnings are made.

/// What has happened to a metric that its user may not have meant.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Notices {
    /// A look-up found the family full.
    pub(crate) overflowed: bool,
    /// Its overflow series adds up even levels, as it gets them all from one callback.
    pub(crate) adds_up: bool,
    /// A look-up had a label value that is too long.
    pub(crate) long_value: bool,
    /// A float counter has left out an amount. Snapshots have their own count.
    pub(crate) rejected: bool,
    /// A duration was recorded while no unit of time was set.
    pub(crate) default_durations: bool,
    /// Rounding to a whole number of the unit changed a duration by more than a tenth.
    pub(crate) coarse_durations: bool,
    /// It is a process metric that the system does not give.
    pub(crate) unavailable: bool,
    /// An exemplar was dropped for its labels.
    pub(crate) bad_exemplar: bool,
}

impl Notices {
    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            overflowed: self.overflowed | other.overflowed,
            adds_up: self.adds_up | other.adds_up,
            long_value: self.long_value | other.long_value,
            rejected: self.rejected | other.rejected,
            default_durations: self.default_durations | other.default_durations,
            coarse_durations: self.coarse_durations | other.coarse_durations,
            unavailable: self.unavailable | other.unavailable,
            bad_exemplar: self.bad_exemplar | other.bad_exemplar,
        }
    }
}
