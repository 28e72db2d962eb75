//! One attempt to deliver a request, and the ways in which it can fail. Both protocols share these.

use super::answer::Receipt;
use std::time::{Duration, SystemTime};
use ureq::http::{HeaderMap, StatusCode, header};

pub(super) const LARGEST_RESPONSE: usize = 4 << 20;
/// If a request of at most this size fails for no stated reason, its size is not assumed to be the cause.
pub(super) const MODEST_REQUEST: usize = 32 << 10;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Failure {
    /// The receiver did not accept the request, but may accept it later.
    Passing,
    /// The receiver may have accepted the request.
    Unconfirmed,
    /// The receiver did not accept the request, but may accept it in parts.
    TooLarge,
    /// The receiver finds even the smallest requests too large.
    NothingFits,
    Final,
}

pub(super) struct Attempt<'a> {
    /// The request, which may be compressed.
    pub(super) body: &'a [u8],
    /// Its size before compression.
    pub(super) size: usize,
    pub(super) timeout: Duration,
}

pub(super) type Answer = Result<Receipt, AttemptError>;

/// Why an attempt has not delivered its request.
pub(super) struct AttemptError {
    pub(super) failure: Failure,
    /// What the receiver answered, such as its status. `None` if it did not.
    pub(super) answer: Option<String>,
    /// The message of the receiver or the system. It may contain our secrets.
    pub(super) words: String,
    /// How long the receiver has asked us to wait.
    pub(super) pause: Duration,
    /// Whether a smaller request is more likely to get through.
    pub(super) suggests_smaller: bool,
}

impl AttemptError {
    pub(super) fn answered(failure: Failure, answer: String, words: String) -> Self {
        let suggests_smaller = failure == Failure::TooLarge;
        Self { failure, answer: Some(answer), words, pause: Duration::ZERO, suggests_smaller }
    }

    /// Until a request has been sent `whole`, it cannot have arrived.
    pub(super) fn unanswered(whole: bool, cause: impl ToString) -> Self {
        let failure = if whole { Failure::Unconfirmed } else { Failure::Passing };
        Self { answer: None, ..Self::answered(failure, String::new(), cause.to_string()) }
    }

    pub(super) fn too_long(answer: impl std::fmt::Display) -> Self {
        Self::answered(Failure::Final, format!("{answer} with more than 4 MiB"), String::new())
    }

    /// An answer with an HTTP status that is not a success.
    pub(super) fn of_http(status: StatusCode, headers: &HeaderMap, words: String) -> Self {
        let failure = match status.as_u16() {
            429 | 503 => Failure::Passing,
            // A gateway may have passed the request on.
            502 | 504 => Failure::Unconfirmed,
            413 => Failure::TooLarge,
            _ => Failure::Final,
        };
        let pause = retry_after(headers).unwrap_or_default();
        Self { pause, ..Self::answered(failure, status.to_string(), words) }
    }
}

/// The header holds seconds or a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let date = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(date)
}
