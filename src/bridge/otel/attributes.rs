//! Finding a series by attributes in any order, without turning them into text first.

use crate::family::lookup::{Label, spread};
use crate::family::{LONGEST_VALUE, Wanted};
use crate::otel::attributes::{self, AttributeType, MOST_ATTRIBUTES, StoredAttribute};
use crate::reader::Key;
use crate::sync::KeyedHasher;
use smallvec::SmallVec;
use std::fmt::{self, Write};
use std::hash::{BuildHasher, Hasher};

/// A name with a value, in the types of one version of the API.
pub(crate) trait Attribute {
    fn name(&self) -> &str;
    fn value(&self) -> Value<'_>;
}

impl<A: Attribute> Attribute for &A {
    #[inline(always)]
    fn name(&self) -> &str {
        A::name(self)
    }

    #[inline(always)]
    fn value(&self) -> Value<'_> {
        A::value(self)
    }
}

/// The attributes of one call.
pub(crate) trait Attributes: Wanted {
    /// Calls `work` with them sorted by name, and with only the last of those that have one name. Returns
    /// false instead if there are too many.
    fn normalised(&self, work: &mut dyn FnMut(&dyn Wanted)) -> bool;
}

#[derive(Clone, Copy)]
pub(crate) enum Value<'a> {
    String(&'a str),
    Bool(bool),
    Integer(i64),
    Double(f64),
    /// An array, or a type that a later release of the API has added.
    Other(&'a dyn Spelled),
}

/// A value that only the API's own types can turn into text.
pub(crate) trait Spelled {
    fn attribute_type(&self) -> AttributeType;
    fn write(&self, out: &mut dyn Write) -> fmt::Result;
}

/// Passes each piece of text to a function, which returns whether to go on.
struct Pieces<F>(F);

impl<F: FnMut(&str) -> bool> Write for Pieces<F> {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        if self.0(piece) { Ok(()) } else { Err(fmt::Error) }
    }
}

impl Value<'_> {
    #[inline(always)]
    fn attribute_type(self) -> AttributeType {
        match self {
            Self::String(_) => AttributeType::String,
            Self::Bool(_) => AttributeType::Bool,
            Self::Integer(_) => AttributeType::Integer,
            Self::Double(_) => AttributeType::Double,
            Self::Other(other) => other.attribute_type(),
        }
    }

    /// Gives its text to `take` in pieces. Returns false as soon as `take` does.
    fn spell(self, take: &mut dyn FnMut(&str) -> bool) -> bool {
        match self {
            Self::String(text) => take(text),
            Self::Bool(flag) => take(if flag { "true" } else { "false" }),
            Self::Integer(integer) => take(itoa::Buffer::new().format(integer)),
            Self::Double(double) => write!(Pieces(take), "{double}").is_ok(),
            Self::Other(other) => other.write(&mut Pieces(take)).is_ok(),
        }
    }

    /// Some of its bits. Equal values have equal fingerprints.
    #[inline(always)]
    fn fingerprint(self) -> u64 {
        match self {
            Self::String(text) => text.fingerprint(),
            Self::Integer(integer) => integer as u64,
            Self::Bool(flag) => flag.into(),
            // Every NaN has the same text.
            Self::Double(double) if double.is_nan() => 0,
            Self::Double(double) => double.to_bits().swap_bytes(),
            Self::Other(other) => fingerprint_of_text(other),
        }
    }

    #[inline(always)]
    fn hash(self, hasher: &mut impl Hasher) {
        match self {
            Self::String(text) => text.hash(hasher),
            Self::Other(_) => {
                self.spell(&mut |piece| {
                    piece.hash(hasher);
                    true
                });
            }
            _ => hasher.write_u64(self.fingerprint()),
        }
    }

    fn fits(self) -> bool {
        let mut len = 0;
        self.spell(&mut |piece| {
            len += piece.len();
            len <= LONGEST_VALUE
        })
    }

    /// Whether a key has this value where it has `text`, with the type's `letter`.
    #[inline(always)]
    fn is_stored_as(self, text: &[u8], letter: u8) -> bool {
        match self {
            Self::String(string) => {
                letter == AttributeType::String as u8 && are_equal(string.as_bytes(), text)
            }
            Self::Integer(integer) => {
                letter == AttributeType::Integer as u8 && is_spelling_of(integer, text)
            }
            _ => letter == self.attribute_type() as u8 && self.is_spelled_as(text),
        }
    }

    #[inline(never)]
    fn is_spelled_as(self, mut text: &[u8]) -> bool {
        let begins_alike = self.spell(&mut |piece| {
            text.strip_prefix(piece.as_bytes()).map(|rest| text = rest).is_some()
        });
        begins_alike && text.is_empty()
    }
}

/// The same as `a == b`, without a call for text of the usual lengths.
#[inline(always)]
fn are_equal(a: &[u8], b: &[u8]) -> bool {
    #[inline(always)]
    fn ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.first_chunk::<N>() == b.first_chunk() && a.last_chunk::<N>() == b.last_chunk()
    }
    a.len() == b.len()
        && match a.len() {
            8..16 => ends::<8>(a, b),
            16..=32 => ends::<16>(a, b),
            4..8 => ends::<4>(a, b),
            2..4 => ends::<2>(a, b),
            _ => a == b,
        }
}

#[inline(never)]
fn fingerprint_of_text(value: &dyn Spelled) -> u64 {
    let mut sum = 0u64;
    Value::Other(value).spell(&mut |piece| {
        sum = sum.rotate_left(7).wrapping_add(piece.fingerprint());
        true
    });
    sum
}

/// `text` must be an integer. Reading its digits is quicker than writing those of the other.
#[inline(always)]
fn is_spelling_of(integer: i64, text: &[u8]) -> bool {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    let add = |sum: u64, &digit: &u8| sum.wrapping_mul(10).wrapping_add(u64::from(digit & 0xf));
    digits.iter().fold(0, add) == integer.unsigned_abs()
        && (integer < 0) == (digits.len() < text.len())
}

/// Attributes in any order. They match no key if they have a name twice, and only
/// [normalised](Attributes::normalised) ones may be turned into a key.
pub(crate) struct Listed<'a, A>(pub(crate) &'a [A]);

impl<A: Attribute> Attributes for Listed<'_, A> {
    fn normalised(&self, work: &mut dyn FnMut(&dyn Wanted)) -> bool {
        let mut sorted = SmallVec::<[&A; MOST_ATTRIBUTES]>::new();
        for attribute in self.0 {
            match sorted.binary_search_by(|known| known.name().cmp(attribute.name())) {
                Ok(place) => sorted[place] = attribute,
                Err(_) if sorted.len() == MOST_ATTRIBUTES => return false,
                Err(place) => sorted.insert(place, attribute),
            }
        }
        work(&Listed(&sorted));
        true
    }
}

/// The hint and the hash are sums, so the order does not matter.
impl<A: Attribute> Wanted for Listed<'_, A> {
    fn hint(&self) -> u16 {
        let mut sum = 0u64;
        for attribute in self.0 {
            let name = attribute.name();
            let of_name = name.len() + usize::from(name.bytes().last().unwrap_or(0));
            sum = sum.wrapping_add(attribute.value().fingerprint().rotate_left(of_name as u32));
        }
        // A rotation can move the bits that differ anywhere, so they are mixed once more. The factor is
        // any odd number with irregular bits.
        let product = u128::from(sum) * 0xbf58_476d_1ce4_e5b9;
        spread(product as u64 ^ (product >> 64) as u64)
    }

    fn hash(&self, keyed: &KeyedHasher) -> u32 {
        let mut sum = 0u32;
        for attribute in self.0 {
            let mut hasher = keyed.build_hasher();
            hasher.write(attribute.name().as_bytes());
            let value = attribute.value();
            value.hash(&mut hasher);
            hasher.write_u8(value.attribute_type() as u8);
            sum = sum.wrapping_add(hasher.finish() as u32);
        }
        sum
    }

    /// The names in a key differ. So if each is among as many attributes, all of those have been found.
    fn matches(&self, key: &Key) -> bool {
        let len = self.0.len();
        let mut bytes = key.as_bytes();
        // If the key has as many attributes, the letters of their types are here.
        let Some(letters) = bytes.len().checked_sub(Key::width(len)) else { return false };
        for &letter in &bytes[letters..letters + len] {
            let Some((name, rest)) = Key::split_first(bytes) else { return false };
            let Some((text, rest)) = Key::split_first(rest) else { return false };
            if !self.named(name).is_some_and(|it| it.value().is_stored_as(text, letter)) {
                return false;
            }
            bytes = rest;
        }
        Key::split_first(bytes)
            .is_some_and(|(letters, rest)| letters.len() == len && rest.is_empty())
    }

    fn fits(&self) -> bool {
        self.0.iter().all(|it| it.name().len() <= LONGEST_VALUE && it.value().fits())
    }

    fn key(&self) -> Key {
        let text_of = |attribute: &A| {
            let mut text = String::new();
            attribute.value().spell(&mut |piece| text.write_str(piece).is_ok());
            text
        };
        let texts: Vec<_> = self.0.iter().map(text_of).collect();
        let stored = self.0.iter().zip(&texts).map(|(attribute, text)| StoredAttribute {
            name: attribute.name(),
            text,
            r#type: attribute.value().attribute_type(),
        });
        attributes::key(&Vec::from_iter(stored))
    }
}

impl<A: Attribute> Listed<'_, A> {
    /// With `Iterator::find`, the compiler does not inline the search.
    #[expect(clippy::manual_find)]
    #[inline(always)]
    fn named(&self, name: &[u8]) -> Option<&A> {
        for attribute in self.0 {
            if are_equal(attribute.name().as_bytes(), name) {
                return Some(attribute);
            }
        }
        None
    }
}
