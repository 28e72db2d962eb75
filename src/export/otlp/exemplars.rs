//! Exemplars, with trace and span ids in their own fields.

use super::proto::{self, Scalar, attribute};
use crate::Exemplar;
use crate::export::buckets::shifted;

/// Parses an id of `BYTES` bytes from hexadecimal digits. An id of all zeros is invalid.
fn id<const BYTES: usize>(text: &str) -> Option<Vec<u8>> {
    let is_hex = text.len() == 2 * BYTES && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    let number = u128::from_str_radix(text, 16).ok().filter(|&number| is_hex && number != 0)?;
    Some(number.to_be_bytes()[16 - BYTES..].to_vec())
}

/// A label that is not a well-formed id is sent as an attribute.
pub(super) fn encode(exemplar: &Exemplar, time: u64, divisor: f64) -> proto::Exemplar {
    let value = shifted(exemplar.value(), divisor);
    let mut out = proto::Exemplar { time, value, ..Default::default() };
    for (name, text) in exemplar.labels() {
        match (name, id::<16>(text), id::<8>(text)) {
            ("trace_id", Some(id), _) => out.trace_id = id,
            ("span_id", _, Some(id)) => out.span_id = id,
            _ => out.attributes.push(attribute(name, Scalar::Text(text.to_owned()))),
        }
    }
    out
}
