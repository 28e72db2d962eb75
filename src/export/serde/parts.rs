//! The pieces of the form that check themselves as they are read.

use super::Stored;
use crate::Error;
use serde::de::value::SeqAccessDeserializer;
use serde::de::{self, IntoDeserializer, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::str::FromStr;

/// Parses a string without keeping it.
struct Text<F>(&'static str, F);

impl<T, F: FnOnce(&str) -> Result<T, Error>> Visitor<'_> for Text<F> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        self.1(text).map_err(E::custom)
    }
}

/// The name of the kind `K`.
pub(super) struct Name<K>(pub(super) PhantomData<K>);

impl<K: Stored> Serialize for Name<K> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        K::NAME.serialize(serializer)
    }
}

impl<'de, K: Stored> Deserialize<'de> for Name<K> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(Text("a snapshot's kind", |name: &str| {
            super::require(name == K::NAME, "snapshot kind", name, K::NAME)
                .map(|()| Self(PhantomData))
        }))
    }
}

/// A value or a sum.
pub(super) trait Scalar: Copy + Debug + FromStr {
    const NAME: &'static str;
    /// What binary formats store. Not all of them have 128-bit integers.
    type Binary: Serialize + de::DeserializeOwned;

    fn to_binary(self) -> Self::Binary;
    fn from_binary(binary: Self::Binary) -> Self;

    fn is_finite(self) -> bool {
        true
    }
}

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Scalar for $integer {
            const NAME: &'static str = stringify!($integer);
            type Binary = Self;

            fn to_binary(self) -> Self {
                self
            }

            fn from_binary(binary: Self) -> Self {
                binary
            }
        }
    )*};
}

integers!(u64, i64);

/// A float that may also be NaN or infinite, as a gauge may.
#[derive(Clone, Copy)]
pub(super) struct AnyFloat(pub(super) f64);

impl Debug for AnyFloat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for AnyFloat {
    type Err = std::num::ParseFloatError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(Self)
    }
}

impl Scalar for AnyFloat {
    const NAME: &'static str = "f64";
    type Binary = f64;

    fn to_binary(self) -> f64 {
        self.0
    }

    fn from_binary(binary: f64) -> Self {
        Self(binary)
    }
}

impl Scalar for f64 {
    const NAME: &'static str = "f64";
    type Binary = Self;

    fn to_binary(self) -> Self {
        self
    }

    fn from_binary(binary: Self) -> Self {
        binary
    }

    fn is_finite(self) -> bool {
        self.is_finite()
    }
}

impl Scalar for u128 {
    const NAME: &'static str = "u128";
    type Binary = (u64, u64);

    fn to_binary(self) -> (u64, u64) {
        ((self >> 64) as u64, self as u64)
    }

    fn from_binary((high, low): (u64, u64)) -> Self {
        Self::from(high) << 64 | Self::from(low)
    }
}

/// A finite number that is read back exactly. Text formats get a string, because their parsers may
/// round numbers. `serde_json` does by default.
#[derive(Clone, Copy)]
pub(super) struct Exact<T>(pub(super) T);

impl<T: Scalar> Serialize for Exact<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(&format_args!("{:?}", self.0))
        } else {
            self.0.to_binary().serialize(serializer)
        }
    }
}

impl<'de, T: Scalar> Deserialize<'de> for Exact<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = if deserializer.is_human_readable() {
            deserializer.deserialize_any(EitherForm(PhantomData))?
        } else {
            T::from_binary(Deserialize::deserialize(deserializer)?)
        };
        let finite = super::require(number.is_finite(), "number", number, "a finite one");
        finite.map(|()| Self(number)).map_err(de::Error::custom)
    }
}

/// Accepts a number in its text or its binary form. Serde buffers the contents of a tagged,
/// untagged or flattened type, and then reports them as human-readable whatever the real format.
struct EitherForm<T>(PhantomData<T>);

impl<T: Scalar> EitherForm<T> {
    fn binary<'de, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
        Deserialize::deserialize(deserializer).map(T::from_binary)
    }
}

impl<'de, T: Scalar> Visitor<'de> for EitherForm<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a number in a string")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(|_| E::custom(Error::invalid("number", text, T::NAME)))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
        Self::binary(number.into_deserializer())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, halves: A) -> Result<T, A::Error> {
        Self::binary(SeqAccessDeserializer::new(halves))
    }
}

/// At most `MOST` items. It grows with the items that are really there, whatever length the input
/// claims.
#[derive(Serialize)]
#[serde(transparent)]
pub(super) struct List<T, const MOST: usize>(pub(super) Vec<T>);

impl<T, const MOST: usize> FromIterator<T> for List<T, MOST> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self(items.into_iter().collect())
    }
}

impl<'de, T: Deserialize<'de>, const MOST: usize> Deserialize<'de> for List<T, MOST> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Vec::new()))
    }
}

impl<'de, T: Deserialize<'de>, const MOST: usize> Visitor<'de> for List<T, MOST> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a list of at most {MOST} items")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        if let Some(claimed) = items.size_hint().filter(|&claimed| claimed > MOST) {
            return Err(de::Error::invalid_length(claimed, &self));
        }
        while let Some(item) = items.next_element()? {
            if self.0.len() == MOST {
                return Err(de::Error::invalid_length(MOST + 1, &self));
            }
            self.0.push(item);
        }
        Ok(self)
    }
}
