//! Label values, escaped exactly once whichever version of the host writes them.

use super::format::Format;
use super::host::encoding::{EncodeLabelValue, LabelValueEncoder};
use std::fmt::{self, Write};

pub(super) struct LabelText<'a> {
    pub(super) text: &'a str,
    pub(super) format: Format,
}

impl EncodeLabelValue for LabelText<'_> {
    fn encode(&self, encoder: &mut LabelValueEncoder<'_>) -> fmt::Result {
        if super::ESCAPES_LABELS || self.format != Format::OpenMetricsText {
            return encoder.write_str(self.text);
        }
        let mut start = 0;
        for (at, special) in self.text.match_indices(['\\', '"', '\n']) {
            encoder.write_str(&self.text[start..at])?;
            encoder.write_char('\\')?;
            encoder.write_str(if special == "\n" { "n" } else { special })?;
            start = at + special.len();
        }
        encoder.write_str(&self.text[start..])
    }
}
