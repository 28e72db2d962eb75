//! Delivering one request, with the specification's retries.

use super::answer::Receipt;
use super::attempt::{Attempt, AttemptError, Failure};
use super::route::Route;
use super::secrets::{Secrets, without_secrets};
use super::{OtlpBuilder, Protocol, http};
use crate::Error;
use crate::export::gzip;
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

const FIRST_BACKOFF: Duration = Duration::from_millis(200);
const MOST_ATTEMPTS: u32 = 6;
/// Time enough for an answer, if nothing is lost when the answer comes later.
const USUAL_ANSWER: Duration = Duration::from_secs(1);
/// A receiver cannot silence the exporter for longer than this.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
/// Stands for no timeout, and is short enough to add to an `Instant`.
const FOREVER: Duration = Duration::from_secs(1 << 30);

/// The size at which a report is split, until a receiver shows that it wants less.
const USUAL_REQUEST: usize = 4_000_000;
/// If a receiver finds a request of this size too large, splitting further will not help.
const TINY_REQUEST: usize = 512;
/// How long requests stay smaller after one was too large.
const SMALLER_FOR: Duration = Duration::from_secs(3600);

type Outcome = Result<Receipt, (Failure, String)>;

enum Client {
    Http(http::Client),
    #[cfg(feature = "otlp-grpc")]
    Grpc(super::grpc::Client),
}

pub(super) struct Transport {
    client: Client,
    /// The URL, without its secrets.
    endpoint: String,
    /// The host of the proxy.
    proxy: Option<String>,
    /// A likely reason why the receiver would not answer.
    doubt: Option<&'static str>,
    secrets: Secrets,
    gzip: bool,
    resend: bool,
    timeout: Duration,
    max_request_bytes: usize,
    /// A size that the receiver is more likely to take, and when that was learnt.
    smaller: Option<(usize, Instant)>,
    /// The time until which the receiver has asked us to wait.
    not_before: Instant,
}

impl Transport {
    pub(super) fn new(settings: &OtlpBuilder, warnings: &mut Vec<String>) -> Result<Self, Error> {
        let (protocol, url) = settings.destination()?;
        let (route, secrets) = Route::new(settings, &url, warnings)?;
        let endpoint = without_secrets(&route.url.to_string());
        let proxy = route.proxy.as_ref().map(|proxy| proxy.host().to_owned());
        let doubt = protocol.doubt_about(&route.url);
        warnings.extend(doubt.map(|doubt| format!("the OTLP endpoint is {endpoint}, but {doubt}")));
        let client = match protocol {
            Protocol::HttpProtobuf => {
                let max_idle = settings.interval.saturating_mul(2).min(FOREVER);
                Client::Http(http::Client::new(route, settings.gzip, max_idle))
            }
            #[cfg(feature = "otlp-grpc")]
            Protocol::Grpc => Client::Grpc(super::grpc::Client::new(route, settings.gzip)?),
        };
        Ok(Self {
            client,
            endpoint,
            proxy,
            doubt,
            secrets,
            gzip: settings.gzip,
            resend: settings.resend,
            timeout: if settings.timeout.is_zero() {
                FOREVER
            } else {
                settings.timeout.min(FOREVER)
            },
            max_request_bytes: settings.max_request_bytes,
            smaller: None,
            not_before: Instant::now(),
        })
    }

    pub(super) fn endpoint(&self) -> String {
        self.endpoint.clone()
    }

    /// The size, before compression, above which a request is better split.
    pub(super) fn preferred_size(&self) -> usize {
        let smaller = self.smaller.filter(|(_, since)| since.elapsed() < SMALLER_FOR);
        smaller.map_or(USUAL_REQUEST, |(size, _)| size).min(self.max_request_bytes).max(1)
    }

    fn prefer_less_than(&mut self, size: usize) {
        self.smaller = Some(((size / 2).min(self.preferred_size()), Instant::now()));
    }

    /// Sends a request, with retries. Also returns whether an attempt before the last may have
    /// arrived, which matters if the request has `deltas`.
    pub(super) fn deliver(&mut self, request: &[u8], deltas: bool) -> (Outcome, bool) {
        let size = request.len();
        let limit = self.max_request_bytes;
        if size > limit {
            let why = format!("a request of {size} bytes is above the limit of {limit}");
            return (Err((Failure::Final, why)), false);
        }
        let compressed = match self.gzip.then(|| gzip(request)).transpose() {
            Ok(compressed) => compressed,
            Err(cause) => {
                return (Err((Failure::Final, format!("cannot compress: {cause}"))), false);
            }
        };
        let deadline = Instant::now() + self.timeout;
        let mut next = self.not_before;
        // Each cause is kept, because a retry that times out says less than the answer before it.
        let mut causes = Vec::new();
        let mut unconfirmed = false;
        let mut repeated = false;
        // Do not start an attempt that has no time for its answer. It would end unconfirmed, and
        // lose deltas that could have been kept for the next report.
        let reserve = if deltas { self.timeout / 3 } else { USUAL_ANSWER.min(self.timeout / 3) };
        for attempt in 0..MOST_ATTEMPTS {
            if next + reserve >= deadline || (unconfirmed && deltas && !self.resend) {
                break;
            }
            std::thread::sleep(next.saturating_duration_since(Instant::now()));
            let Some(left) = deadline.checked_duration_since(Instant::now()) else { break };
            let body = compressed.as_deref().unwrap_or(request);
            let cause = match self.send(Attempt { body, size, timeout: left }) {
                Err((Failure::Passing, cause)) => cause,
                Err((Failure::Unconfirmed, cause)) => {
                    repeated = unconfirmed;
                    unconfirmed = true;
                    cause
                }
                // Do not split it. An earlier attempt may have arrived, and its parts would repeat
                // those samples.
                Err((Failure::TooLarge, cause)) if unconfirmed => cause,
                Ok(receipt) => return (Ok(receipt), unconfirmed),
                settled => return (settled, repeated),
            };
            if !causes.contains(&cause) {
                causes.push(cause);
            }
            let jitter = 0.5 + (RandomState::new().hash_one(attempt) % 1024) as f64 / 1024.0;
            next = self
                .not_before
                .max(Instant::now() + (FIRST_BACKOFF * (1 << attempt)).mul_f64(jitter));
        }
        if causes.is_empty() {
            causes.push(format!("{} asked for a pause", self.endpoint()));
        }
        let failure = if unconfirmed { Failure::Unconfirmed } else { Failure::Passing };
        (Err((failure, causes.join("; then "))), repeated)
    }

    fn send(&mut self, attempt: Attempt<'_>) -> Outcome {
        let size = attempt.size;
        let answer = match &mut self.client {
            Client::Http(client) => client.send(attempt),
            #[cfg(feature = "otlp-grpc")]
            Client::Grpc(client) => client.send(attempt),
        };
        let error = match answer {
            Ok(receipt) => {
                return Ok(Receipt { words: self.secrets.quote(&receipt.words), ..receipt });
            }
            Err(error) => error,
        };
        let failure = match error.failure {
            Failure::TooLarge if size <= TINY_REQUEST => Failure::NothingFits,
            other => other,
        };
        if error.suggests_smaller && failure != Failure::NothingFits {
            self.prefer_less_than(size);
        }
        if matches!(failure, Failure::Passing | Failure::Unconfirmed) {
            self.not_before = Instant::now() + error.pause.min(LONGEST_RETRY_AFTER);
        }
        Err((failure, self.describe(&error)))
    }

    fn describe(&self, error: &AttemptError) -> String {
        let endpoint = &self.endpoint;
        let mut text = match (&error.answer, &self.proxy) {
            (Some(answer), _) => format!("{endpoint} answered {answer}"),
            (None, Some(proxy)) => format!("no answer from {endpoint} through the proxy {proxy}"),
            (None, None) => format!("no answer from {endpoint}"),
        };
        let words = self.secrets.quote(&error.words);
        if !words.is_empty() {
            text += &format!(": {words}");
        }
        if let Some(doubt) = self.doubt.filter(|_| error.answer.is_none()) {
            text += &format!(" ({doubt})");
        }
        text
    }
}
