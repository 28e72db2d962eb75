//! The little that differs between the versions of the facade.

use super::cache::{CacheKey, Description, KeptKey};
use super::recorder::MetricsRecorder;
use super::series::{Call, Handle};
use crate::bridge::recorders::options::Sort;
use crate::sync::KeyedHasher;
use std::hash::BuildHasher;

/// What a kept label takes besides its text.
const LABEL_BYTES: usize = 128;

macro_rules! version {
    ($facade:ident, $variant:ident, $index:literal, $equal:expr) => {
        impl CacheKey for $facade::Key {
            #[inline]
            fn hash(&self) -> u64 {
                self.get_hash()
            }

            fn second_hash(&self, hasher: &KeyedHasher) -> u64 {
                let name = hasher.hash_one(self.name());
                version!(@labels self).fold(name, |hash, label| hasher.hash_one((hash, label)))
            }

            fn kept(&self) -> KeptKey {
                KeptKey::$variant(self.to_retained())
            }

            #[inline]
            fn is(&self, kept: &KeptKey) -> bool {
                matches!(kept, KeptKey::$variant(kept) if $equal(kept, self))
            }

            fn bytes(&self) -> usize {
                // The text counts twice, because the handle may have a copy.
                let each = |(name, value): (&str, &str)| 2 * (name.len() + value.len());
                let labels = version!(@labels self).map(|label| LABEL_BYTES + each(label));
                self.name().len() + labels.sum::<usize>()
            }
        }

        impl $facade::Recorder for MetricsRecorder {
            version!(@sort $facade, $index, Counter, describe_counter, register_counter);
            version!(@sort $facade, $index, Gauge, describe_gauge, register_gauge);
            version!(@sort $facade, $index, Histogram, describe_histogram, register_histogram);
        }

        impl $facade::CounterFn for Handle {
            fn increment(&self, amount: u64) {
                self.take(Call::Increment(amount));
            }

            fn absolute(&self, total: u64) {
                self.take(Call::Absolute(total));
            }
        }

        impl $facade::GaugeFn for Handle {
            fn increment(&self, amount: f64) {
                self.take(Call::Add(amount));
            }

            fn decrement(&self, amount: f64) {
                self.take(Call::Add(-amount));
            }

            fn set(&self, value: f64) {
                self.take(Call::Set(value));
            }
        }

        impl $facade::HistogramFn for Handle {
            fn record(&self, value: f64) {
                self.take(Call::Record(value));
            }

            fn record_many(&self, value: f64, count: usize) {
                self.take(Call::RecordMany(value, count));
            }
        }
    };
    (@labels $key:expr) => {
        $key.labels().map(|label| (label.key(), label.value()))
    };
    (@sort $facade:ident, $index:literal, $sort:ident, $describe:ident, $register:ident) => {
        fn $describe(
            &self,
            name: $facade::KeyName,
            unit: Option<$facade::Unit>,
            help: $facade::SharedString,
        ) {
            let unit = unit.map(|unit| unit.as_str());
            let description = Description { name: name.as_str(), unit, help: &help };
            self.cache.describe(&description, || self.catalogue.describe(name.as_str(), unit, &help));
        }

        fn $register(&self, key: &$facade::Key, _: &$facade::Metadata<'_>) -> $facade::$sort {
            let shelf = 2 * Sort::$sort as usize + $index;
            let find = || self.catalogue.find(Sort::$sort, key.name(), version!(@labels key));
            $facade::$sort::from_arc(self.cache.handle(shelf, key, find))
        }
    };
}

version!(metrics, V25, 0, PartialEq::eq);
#[cfg(feature = "metrics-0-24")]
version!(metrics_0_24, V24, 1, equal_in_0_24);

/// Skips comparing the text of static labels, as version 0.25 does itself.
#[cfg(feature = "metrics-0-24")]
#[inline]
fn equal_in_0_24(a: &metrics_0_24::Key, b: &metrics_0_24::Key) -> bool {
    (std::ptr::eq(a.labels().as_slice(), b.labels().as_slice()) && a.name() == b.name()) || a == b
}
