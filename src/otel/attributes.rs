//! How a series' key holds attributes with types.
//!
//! Names and values alternate, sorted by name, and each value is text. One more value ends the key: it has
//! a letter for the type of each attribute. Code that wants only labels ignores that odd value.

use crate::reader::Key;
use std::fmt::{self, Write};

/// The most attributes that a series or a scope can have.
pub(crate) const MOST_ATTRIBUTES: usize = 64;

/// The discriminant is the type's letter. Arrays have capitals, and their text is JSON.
#[derive(Debug, Clone, Copy, PartialEq)]
#[repr(u8)]
pub(crate) enum AttributeType {
    String = b's',
    Bool = b'b',
    Integer = b'i',
    Double = b'd',
    Strings = b'S',
    Bools = b'B',
    Integers = b'I',
    Doubles = b'D',
}

impl AttributeType {
    pub(crate) fn from_letter(letter: u8) -> Option<Self> {
        use AttributeType::{Bool, Bools, Double, Doubles, Integer, Integers, String, Strings};
        let all = [String, Bool, Integer, Double, Strings, Bools, Integers, Doubles];
        all.into_iter().find(|&it| it as u8 == letter)
    }

    /// The type of an array's items. `None` if this is not an array.
    pub(crate) fn of_items(self) -> Option<Self> {
        Self::from_letter((self as u8).to_ascii_lowercase()).filter(|&item| item != self)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct StoredAttribute<'a> {
    pub(crate) name: &'a str,
    pub(crate) text: &'a str,
    pub(crate) r#type: AttributeType,
}

impl<'a> StoredAttribute<'a> {
    pub(crate) fn string((name, text): (&'a str, &'a str)) -> Self {
        Self { name, text, r#type: AttributeType::String }
    }
}

/// The attributes must be sorted by name, and have no name twice.
pub(crate) fn key(attributes: &[StoredAttribute<'_>]) -> Key {
    let letters: String = attributes.iter().map(|it| char::from(it.r#type as u8)).collect();
    let texts = attributes.iter().flat_map(|it| [it.name, it.text]);
    Key::new(&Vec::from_iter(texts.chain([letters.as_str()])))
}

/// The letters of the types in a key from [`key`].
pub(crate) fn letters(key: &Key) -> &str {
    key.values().last().unwrap_or_default()
}

/// The attributes in a key from [`key`].
pub(crate) fn of(key: &Key) -> impl Iterator<Item = StoredAttribute<'_>> {
    let mut texts = key.values();
    letters(key).bytes().map_while(move |letter| {
        let r#type = AttributeType::from_letter(letter)?;
        Some(StoredAttribute { name: texts.next()?, text: texts.next()?, r#type })
    })
}

pub(crate) fn write_array<T>(
    out: &mut dyn Write,
    items: &[T],
    write_item: fn(&mut dyn Write, &T) -> fmt::Result,
) -> fmt::Result {
    out.write_char('[')?;
    for (at, item) in items.iter().enumerate() {
        if at > 0 {
            out.write_char(',')?;
        }
        write_item(out, item)?;
    }
    out.write_char(']')
}

pub(crate) fn write_quoted(out: &mut dyn Write, text: &str) -> fmt::Result {
    out.write_char('"')?;
    for c in text.chars() {
        match c {
            '"' | '\\' => write!(out, "\\{c}")?,
            '\0'..' ' => write!(out, "\\u{:04x}", u32::from(c))?,
            _ => out.write_char(c)?,
        }
    }
    out.write_char('"')
}

/// The text of each item of an array that [`write_array`] has written, without any quotes and escapes.
pub(crate) fn items(array: &str) -> Option<Vec<String>> {
    let inside = array.strip_prefix('[')?.strip_suffix(']')?;
    let mut items = Vec::new();
    let mut item = String::new();
    let mut is_quoted = false;
    let mut chars = inside.chars();
    while let Some(c) = chars.next() {
        match c {
            '"' => is_quoted = !is_quoted,
            ',' if !is_quoted => items.push(std::mem::take(&mut item)),
            '\\' => item.push(match chars.next()? {
                'u' => {
                    let digits: String = chars.by_ref().take(4).collect();
                    char::from_u32(u32::from_str_radix(&digits, 16).ok()?)?
                }
                escaped => escaped,
            }),
            _ => item.push(c),
        }
    }
    items.extend((!inside.is_empty()).then_some(item));
    Some(items)
}
