//! Any `Display` value as a label value.

use super::labels::LabelValue;
use crate::family::series::LONGEST_VALUE;
use std::fmt::{self, Display, Write};

/// Enough for any socket address or UUID.
const INLINE: usize = 64;

/// The text of any [`Display`] value, for use as a label value. Text of up to 64 bytes is kept on
/// the stack, so it needs no allocation.
///
/// ```
/// use shardmeter::{Counter, DisplayLabel, Family};
/// use std::net::Ipv4Addr;
///
/// let connections = Family::new(["peer", "protocol"], Counter::new);
/// connections.with((DisplayLabel::new(Ipv4Addr::LOCALHOST), "tcp")).inc();
/// assert_eq!(connections.get(["127.0.0.1", "tcp"]).snapshot(), 1);
/// ```
#[derive(Clone)]
pub struct DisplayLabel(Buffer);

#[derive(Clone)]
enum Buffer {
    Inline([u8; INLINE], usize),
    Heap(String),
}

impl DisplayLabel {
    /// Formats `value`. If its `Display` fails, the label is what it had written by then.
    ///
    /// Formatting stops soon after the text passes 1,024 bytes, since a family counts any value
    /// that long in its overflow series.
    #[inline]
    pub fn new(value: impl Display) -> Self {
        let mut buffer = Buffer::Inline([0; INLINE], 0);
        let _ = write!(buffer, "{value}");
        Self(buffer)
    }
}

impl Buffer {
    #[inline]
    fn as_str(&self) -> &str {
        match self {
            // Only whole strings are appended, so the bytes are always valid.
            Self::Inline(bytes, len) => str::from_utf8(&bytes[..*len]).unwrap_or_default(),
            Self::Heap(text) => text,
        }
    }
}

impl Write for Buffer {
    fn write_str(&mut self, part: &str) -> fmt::Result {
        match self {
            Self::Inline(bytes, len) if part.len() <= INLINE - *len => {
                bytes[*len..][..part.len()].copy_from_slice(part.as_bytes());
                *len += part.len();
            }
            Self::Inline(..) => {
                *self = Self::Heap(self.as_str().to_owned());
                return self.write_str(part);
            }
            Self::Heap(text) if text.len() > LONGEST_VALUE => return Err(fmt::Error),
            Self::Heap(text) => {
                let end = (LONGEST_VALUE + 1..part.len()).find(|&end| part.is_char_boundary(end));
                text.push_str(&part[..end.unwrap_or(part.len())]);
            }
        }
        Ok(())
    }
}

impl LabelValue for DisplayLabel {
    #[inline]
    fn as_label(&self) -> &str {
        self.0.as_str()
    }
}

impl fmt::Debug for DisplayLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("DisplayLabel").field(&self.as_label()).finish()
    }
}
