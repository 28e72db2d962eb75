//! Reading the body of a response. Gateways and vendors do not always answer in protobuf.

use super::proto;
use prost::Message;

/// The answer to a request that has arrived.
#[derive(Default)]
pub(super) struct Receipt {
    pub(super) rejected: u64,
    pub(super) words: String,
}

impl From<proto::PartialSuccess> for Receipt {
    fn from(partial: proto::PartialSuccess) -> Self {
        Self { rejected: partial.rejected.max(0) as u64, words: partial.message }
    }
}

/// Reads the body of a successful response. If no OTLP receiver would send such a body, the error
/// describes it.
pub(super) fn receipt(body: &[u8]) -> Result<Receipt, String> {
    let decoded = proto::Response::decode(body);
    if let Ok(proto::Response { partial_success: Some(partial) }) = decoded {
        return Ok(partial.into());
    }
    match text(body) {
        Some(page) if page.starts_with('<') => Err("a web page, such as one for signing in".into()),
        Some(json) if json.starts_with('{') => json_receipt(json),
        Some(word) => match &*word.trim_matches(['"', '.']).to_lowercase() {
            "" | "ok" | "accepted" | "success" | "null" => Ok(Receipt::default()),
            _ => Err(word.into()),
        },
        None if decoded.is_ok() => Ok(Receipt::default()),
        None => Err(format!("{} bytes of something else", body.len())),
    }
}

fn json_receipt(json: &str) -> Result<Receipt, String> {
    // What follows the first of these keys.
    let value = |keys: &[&str]| {
        let rest = keys.iter().find_map(|key| json.split_once(&format!("\"{key}\"")))?.1;
        Some(rest.trim_start().strip_prefix(':')?.trim_start())
    };
    let has = |keys: &[&str]| {
        let nothing = ["\"\"", "null", "false", "[]", "{}", "0"];
        value(keys).is_some_and(|rest| !nothing.iter().any(|empty| rest.starts_with(empty)))
    };
    let rejected = value(&["rejectedDataPoints", "rejected_data_points"]).and_then(|rest| {
        rest.trim_start_matches('"').split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
    });
    match rejected.unwrap_or(0) {
        0 if has(&["error"]) => Err(json.into()),
        0 if !has(&["errorMessage", "error_message"]) => Ok(Receipt::default()),
        rejected => Ok(Receipt { rejected, words: json.into() }),
    }
}

/// The message in the body of a failed response, if any. A web page is ignored, because it says no
/// more than the status does.
pub(super) fn complaint(body: &[u8]) -> String {
    let status = proto::Status::decode(body).ok().filter(|status| !status.message.is_empty());
    let text = || text(body).filter(|text| !text.starts_with('<')).unwrap_or_default().to_owned();
    status.map_or_else(text, |status| status.message)
}

fn text(body: &[u8]) -> Option<&str> {
    let text = std::str::from_utf8(body).ok()?.trim_start_matches('\u{feff}').trim();
    text.chars().all(|c| c.is_whitespace() || !c.is_control()).then_some(text)
}
