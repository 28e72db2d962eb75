//! Posting one request, with the specification's retries.

use super::answer::{self, Receipt};
use super::secrets::{Secrets, header_name, without_secrets};
use super::{OtlpBuilder, route, tls};
use crate::Error;
use crate::export::gzip;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, Read};
use std::time::{Duration, Instant, SystemTime};
use ureq::http::{HeaderMap, HeaderName, HeaderValue, Uri, header};
use ureq::{ProxyProtocol, SendBody};

const LARGEST_RESPONSE: u64 = 4 << 20;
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
/// If a request of at most this size breaks the connection, its size is not assumed to be the
/// cause.
const MODEST_REQUEST: usize = 32 << 10;
/// If a receiver finds a request of this size too large, splitting further will not help.
const TINY_REQUEST: usize = 512;
/// How long requests stay smaller after one was too large.
const SMALLER_FOR: Duration = Duration::from_secs(3600);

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

type Outcome = Result<Receipt, (Failure, String)>;

pub(super) struct Transport {
    agent: ureq::Agent,
    url: Uri,
    headers: HeaderMap,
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
        let url = route::web_url("OTLP endpoint", &settings.endpoint)?;
        let proxy = settings.proxies.choose(&url)?;
        let encrypted = url.scheme_str() == Some("https")
            || proxy.as_ref().is_some_and(|proxy| proxy.protocol() == ProxyProtocol::Https);

        let mut texts = settings.headers.clone();
        let mut headers = HeaderMap::new();
        if let Some(authorization) = route::basic_authorization(&url) {
            texts.entry(header::AUTHORIZATION.to_string()).or_insert(authorization);
        }
        for (name, value) in &texts {
            let parsed = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
            let (name, mut value) = parsed.ok_or_else(|| {
                Error::invalid(
                    "OTLP header",
                    header_name(name),
                    "a name and a value that HTTP allows",
                )
            })?;
            value.set_sensitive(true);
            headers.try_insert(name, value).map_err(Error::export)?;
        }
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/x-protobuf"));
        if settings.gzip {
            headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        }
        headers.remove(header::CONTENT_LENGTH);

        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            // A redirect could carry the headers to another host.
            .max_redirects(0)
            .proxy(proxy)
            .user_agent(concat!("shardmeter-OTLP-Exporter-Rust/", env!("CARGO_PKG_VERSION")))
            .max_idle_age(settings.interval.saturating_mul(2).min(FOREVER))
            .tls_config(tls::config(settings, encrypted, warnings)?);
        Ok(Self {
            agent: config.build().new_agent(),
            url,
            headers,
            secrets: Secrets::of(&settings.endpoint, &texts),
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
        without_secrets(&self.url.to_string())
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
            let cause = match self.post(compressed.as_deref().unwrap_or(request), size, left) {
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

    /// `size` is the body's before compression.
    fn post(&mut self, body: &[u8], size: usize, timeout: Duration) -> Outcome {
        let mut request = self.agent.post(&self.url).config().timeout_global(Some(timeout)).build();
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let mut upload = Upload { left: body, begun: false };
        let request = request.header(header::CONTENT_LENGTH, body.len());
        let sent = request.send(SendBody::from_reader(&mut upload));
        let mut response = sent.map_err(|cause| self.unanswered(&cause, &upload, size))?;

        let status = response.status();
        let retry_after = retry_after(response.headers());
        let answered = format!("{} answered {status}", self.endpoint());
        let body = response.body_mut().with_config().limit(LARGEST_RESPONSE).read_to_vec();
        if let Err(ureq::Error::BodyExceedsLimit(_)) = body {
            return Err((Failure::Final, format!("{answered} with more than 4 MiB")));
        }
        // The status is enough, even if the body is cut off.
        let body = body.unwrap_or_default();
        if status.is_success() {
            return match answer::receipt(&body) {
                Ok(receipt) => Ok(Receipt { words: self.secrets.quote(&receipt.words), ..receipt }),
                Err(other) => {
                    let other = self.secrets.quote(&other);
                    Err((Failure::Final, format!("{answered}, but not in OTLP: {other}")))
                }
            };
        }
        let failure = match status.as_u16() {
            429 | 503 => Failure::Passing,
            // A gateway may have passed the request on.
            502 | 504 => Failure::Unconfirmed,
            413 if size <= TINY_REQUEST => Failure::NothingFits,
            413 => {
                self.prefer_less_than(size);
                Failure::TooLarge
            }
            _ => Failure::Final,
        };
        if matches!(failure, Failure::Passing | Failure::Unconfirmed) {
            self.not_before =
                Instant::now() + retry_after.unwrap_or_default().min(LONGEST_RETRY_AFTER);
        }
        match self.secrets.quote(&answer::complaint(&body)) {
            words if words.is_empty() => Err((failure, answered)),
            words => Err((failure, format!("{answered}: {words}"))),
        }
    }

    fn unanswered(
        &mut self,
        cause: &ureq::Error,
        upload: &Upload<'_>,
        size: usize,
    ) -> (Failure, String) {
        use ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset};
        let io = if let ureq::Error::Io(io) = cause { Some(io) } else { None };
        let kind = io.map(io::Error::kind);
        // TLS 1.3 refuses a client's certificate only once the client has begun to send.
        let tls = io.and_then(|io| io.get_ref()?.downcast_ref());
        let refused = matches!(tls, Some(rustls::Error::AlertReceived(_)));
        let whole = upload.left.is_empty() && kind != Some(BrokenPipe) && !refused;
        // A receiver that answers 413 and closes breaks the upload, and its answer is never read.
        let broken = matches!(kind, Some(BrokenPipe | ConnectionAborted | ConnectionReset));
        let too_large = broken && upload.begun && size > MODEST_REQUEST;
        if too_large {
            self.prefer_less_than(size);
        }
        let failure = match (whole, too_large) {
            (true, _) => Failure::Unconfirmed,
            (false, true) => Failure::TooLarge,
            (false, false) => Failure::Passing,
        };
        let proxy = self.agent.config().proxy();
        let way = proxy.map(|proxy| format!(" through the proxy {}", proxy.host()));
        let endpoint = self.endpoint();
        let cause = self.secrets.quote(&cause.to_string());
        (failure, format!("no answer from {endpoint}{}: {cause}", way.unwrap_or_default()))
    }
}

/// A request's body, which tracks how much has been sent. Until all of it has, the request cannot
/// have arrived.
///
/// The last byte of a large body is written separately, so it is taken only once all the others are
/// sent. A small body goes in one write, which succeeds even if the receiver has already answered
/// and closed the connection.
struct Upload<'a> {
    left: &'a [u8],
    begun: bool,
}

impl Read for Upload<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let held = usize::from(self.begun || self.left.len() > MODEST_REQUEST);
        self.begun = true;
        let most = self.left.len().saturating_sub(held).max(1).min(buffer.len());
        self.left.read(&mut buffer[..most])
    }
}

/// The header holds seconds or a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let date = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(date)
}
