//! The series that one callback gives at each collection.

use super::answers::Answers;
use super::handle::{Handle, Traits};
use super::limit::{Limit, check_value};
use crate::instrument::Callback;
use crate::notices::{Notices, SharedNotices};
use crate::reader::{Key, Moment, Number};
use crate::sync::Lock;
use std::collections::BTreeMap;

/// What one call of a family's callback has given for each set of labels. See [`Answers::values`].
pub(crate) type Values = BTreeMap<Key, Option<Number>>;

pub(crate) fn add_value(values: &mut Values, labels: &[&str], value: Number) {
    add_to(values.entry(Key::new(labels)).or_default(), value);
}

fn add_to(sum: &mut Option<Number>, value: Number) {
    *sum = Some(sum.map_or(value, |sum| sum.plus(value)));
}

pub(crate) struct FamilyCallback {
    pub(super) traits: Traits,
    pub(super) began: Moment,
    pub(crate) limit: Limit,
    pub(super) notices: SharedNotices,
    callback: Callback<Values>,
    /// The labels of the gauges that had a series of their own in the last call, in order. These gauges keep their
    /// series when a call gives more gauges than the limit allows.
    own_series: Lock<Vec<Key>>,
}

impl FamilyCallback {
    pub(crate) fn new<M: Handle>(callback: Callback<Values>) -> Self {
        let mut traits = Traits::of::<M>();
        traits.has_callback = true;
        Self {
            traits,
            began: Moment::now(),
            limit: Limit::new(),
            notices: SharedNotices::default(),
            callback,
            own_series: Lock::new(Vec::new()),
        }
    }

    pub(super) fn observe(&self, began: u64) -> Result<Answers, String> {
        let mut answers = Answers::new(self.callback.call(began)?, self.limit.get());
        if self.traits.is_gauge {
            self.limit_gauges(&mut answers);
        }
        Ok(answers)
    }

    /// Adds up the gauges that cannot have a series of their own.
    fn limit_gauges(&self, Answers { values, overflow, .. }: &mut Answers) {
        let own_series = &mut *self.own_series.lock();
        let mut len = own_series.iter().filter(|key| values.contains_key(*key)).count();
        values.retain(|key, value| {
            if own_series.binary_search(key).is_ok() {
                return true;
            }
            let checked = key.values().try_for_each(check_value);
            let Err(cause) = checked.and(self.limit.check_room(len)) else {
                len += 1;
                return true;
            };
            self.notices.add(Notices::of(cause, true));
            if let Some(value) = *value {
                add_to(overflow, value);
            }
            false
        });
        *own_series = values.keys().cloned().collect();
    }
}
