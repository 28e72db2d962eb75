//! Stored units.
//!
//! A [`Unit::Custom`] holds a `&'static str`, so the name of one that is read can never be freed. Each name is
//! kept once, and their number is limited.

use crate::{Error, Unit};
use parking_lot::{Mutex, const_mutex};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

const MOST_CUSTOM: usize = 4096;

static CUSTOM: Mutex<BTreeSet<&'static str>> = const_mutex(BTreeSet::new());

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum UnitForm {
    Nanoseconds,
    Microseconds,
    Milliseconds,
    Seconds,
    Bytes,
    Ratio,
    Custom(String),
}

impl UnitForm {
    pub(super) fn of(unit: Unit) -> Self {
        match unit {
            Unit::Nanoseconds => Self::Nanoseconds,
            Unit::Microseconds => Self::Microseconds,
            Unit::Milliseconds => Self::Milliseconds,
            Unit::Seconds => Self::Seconds,
            Unit::Bytes => Self::Bytes,
            Unit::Ratio => Self::Ratio,
            Unit::Custom(name) => Self::Custom(name.to_owned()),
        }
    }

    pub(super) fn custom_name(&self) -> Option<&str> {
        if let Self::Custom(name) = self { Some(name) } else { None }
    }
}

/// Converts all the units of one report. If there is no room for all their names, it keeps none.
pub(super) fn load_all(forms: &[Option<UnitForm>]) -> Result<Vec<Option<Unit>>, Error> {
    let mut known = CUSTOM.lock();
    let names = forms.iter().flatten().filter_map(UnitForm::custom_name);
    let new: BTreeSet<_> = names.filter(|name| !known.contains(name)).collect();
    if let Some(excess) = new.iter().nth(MOST_CUSTOM - known.len()) {
        let expected =
            format!("at most {MOST_CUSTOM} custom units in all the reports that a process reads");
        return Err(Error::invalid("unit", excess, expected));
    }
    let mut load = |form: &UnitForm| match form {
        UnitForm::Nanoseconds => Unit::Nanoseconds,
        UnitForm::Microseconds => Unit::Microseconds,
        UnitForm::Milliseconds => Unit::Milliseconds,
        UnitForm::Seconds => Unit::Seconds,
        UnitForm::Bytes => Unit::Bytes,
        UnitForm::Ratio => Unit::Ratio,
        UnitForm::Custom(name) => {
            let kept = known.get(name.as_str()).copied().unwrap_or_else(|| name.clone().leak());
            known.insert(kept);
            Unit::Custom(kept)
        }
    };
    Ok(forms.iter().map(|form| form.as_ref().map(&mut load)).collect())
}
