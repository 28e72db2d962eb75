//! The instruments whose callbacks give their values at each collection.

use super::attributes::Attributes;
use super::instruments::{Checks, Made, Settings};
use crate::family::{FamilyCallback, Group, Schema, Values, schema_of};
use crate::instrument;
use crate::reader::Number;
use crate::{Error, Meter};
use parking_lot::Mutex;
use std::sync::{Arc, Weak};

/// Building an instrument again adds its callbacks, so their number needs a limit.
const MOST_CALLBACKS: usize = 1024;

pub(crate) type Callback = Arc<dyn Fn(&Observer<'_>) + Send + Sync>;

#[derive(Default)]
pub(super) struct Callbacks(Mutex<Vec<Callback>>);

impl Callbacks {
    pub(super) fn add(&self, more: Vec<Callback>) -> Result<(), Error> {
        let mut callbacks = self.0.lock();
        let len = callbacks.len() + more.len();
        let mut more = more.into_iter();
        let room = MOST_CALLBACKS - callbacks.len();
        callbacks.extend(more.by_ref().take(room));
        // Dropping the rest can run the user's code.
        drop(callbacks);
        if len > MOST_CALLBACKS {
            let expected = format!("at most {MOST_CALLBACKS}; the rest are not called");
            return Err(Error::invalid("number of callbacks", len, expected));
        }
        Ok(())
    }
}

/// Takes what the callbacks of one instrument observe in one collection.
pub(crate) struct Observer<'a> {
    checks: &'a Checks,
    values: Mutex<Values>,
}

impl Observer<'_> {
    /// As in the SDK, the last of several values with the same attributes counts.
    pub(crate) fn observe(&self, number: Number, attributes: &dyn Attributes) {
        let is_valid = self.checks.takes(number);
        self.checks.normalised(attributes, &mut |wanted| {
            let mut values = self.values.lock();
            // Without a value, a counter stays in reports with the total that it had.
            let value = values.entry(wanted.key()).or_default();
            if is_valid {
                *value = Some(number);
            }
        });
    }
}

/// `M` is the type of the series. Only the registry's entry owns the callbacks, so unregistering drops them.
pub(super) fn observable<M: Meter>(settings: Settings) -> Made<Weak<Callbacks>> {
    let Settings { limits, checks } = settings;
    let callbacks = Arc::new(Callbacks::default());
    let instrument = Arc::downgrade(&callbacks);
    let read = instrument::Callback::new(Arc::new(move |_| {
        let observer = Observer { checks: &checks, values: Mutex::default() };
        // A callback may build instruments, so no lock is held while it runs.
        let callbacks = callbacks.0.lock().clone();
        for callback in callbacks {
            callback(&observer);
        }
        Ok(observer.values.into_inner())
    }));
    let family = FamilyCallback::new::<M>(read);
    family.limit.choose(limits.series);
    let schema = Schema { observed: true, ..schema_of::<M>(None) };
    Made { instrument, schema, group: Group::Callback(Arc::new(family)) }
}
