//! One attempt over HTTP.

use super::answer;
use super::attempt::{Answer, Attempt, AttemptError, Failure, LARGEST_RESPONSE, MODEST_REQUEST};
use super::route::Route;
use super::tls::plaintext_peer;
use std::io::{self, ErrorKind, Read};
use std::time::Duration;
use ureq::SendBody;
use ureq::http::{HeaderMap, HeaderValue, Uri, header};

pub(super) struct Client {
    agent: ureq::Agent,
    url: Uri,
    headers: HeaderMap,
}

impl Client {
    /// A connection is used again if it has been idle for at most `max_idle`.
    pub(super) fn new(route: Route, gzip: bool, max_idle: Duration) -> Self {
        let Route { url, proxy, tls, mut headers } = route;
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/x-protobuf"));
        if gzip {
            headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        }
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            // A redirect could carry the headers to another host.
            .max_redirects(0)
            .proxy(proxy)
            .user_agent(super::route::USER_AGENT)
            .max_idle_age(max_idle)
            .tls_config(tls);
        Self { agent: config.build().new_agent(), url, headers }
    }

    pub(super) fn send(&self, Attempt { body, size, timeout }: Attempt<'_>) -> Answer {
        let mut request = self.agent.post(&self.url).config().timeout_global(Some(timeout)).build();
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let mut upload = Upload { left: body, begun: false };
        let request = request.header(header::CONTENT_LENGTH, body.len());
        let sent = request.send(SendBody::from_reader(&mut upload));
        let mut response = sent.map_err(|cause| unanswered(&cause, &upload, size))?;

        let status = response.status();
        let body = response.body_mut().with_config().limit(LARGEST_RESPONSE as u64).read_to_vec();
        if let Err(ureq::Error::BodyExceedsLimit(_)) = body {
            return Err(AttemptError::too_long(status));
        }
        // The status is enough, even if the body is cut off.
        let body = body.unwrap_or_default();
        if !status.is_success() {
            return Err(AttemptError::of_http(
                status,
                response.headers(),
                answer::complaint(&body),
            ));
        }
        answer::receipt(&body).map_err(|other| {
            AttemptError::answered(Failure::Final, format!("{status}, but not in OTLP"), other)
        })
    }
}

fn unanswered(cause: &ureq::Error, upload: &Upload<'_>, size: usize) -> AttemptError {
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
    let error = match io.and_then(plaintext_peer) {
        Some(message) => AttemptError::unanswered(whole, message),
        None => AttemptError::unanswered(whole, cause),
    };
    let failure = if too_large && !whole { Failure::TooLarge } else { error.failure };
    AttemptError { failure, suggests_smaller: too_large, ..error }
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
