//! The labels of one gRPC call.

use super::Settings;
use super::layer::Side;
use super::methods::{Position, method_of};
use crate::Histogram;
use crate::grpc_status::Status;
use crate::middleware::common::PerService;
use crate::middleware::measurement::{Exchange, Head, Measurement, Outcome};
use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderName, StatusCode};
use std::sync::Arc;
use std::time::Duration;

/// A client's timer starts before the server's, so its cancellation can arrive this much before the deadline.
const EARLIEST_EXPIRY: Duration = Duration::from_millis(50);

static TIMEOUT: HeaderName = HeaderName::from_static("grpc-timeout");

pub(in crate::middleware) struct Call {
    settings: PerService<Settings>,
    method: Option<Position>,
    /// The path of a method that gets its own label if this call succeeds.
    candidate: Option<Box<PathAndQuery>>,
    timeout: Option<Duration>,
    /// The status that the answer has given, or has implied by not being gRPC.
    status: Option<Status>,
}

impl Call {
    pub(in crate::middleware) fn measure(
        settings: &PerService<Settings>,
        request: &Parts,
        waited: Duration,
    ) -> Option<Measurement> {
        Measurement::begin(&settings.hooks, request, waited, || {
            let name = method_of(request.uri.path());
            let mut method = settings.methods.find(name);
            let mut candidate = None;
            match &settings.side {
                Side::Server { active } => {
                    active.inc();
                    if method.is_none() {
                        candidate = request.uri.path_and_query().cloned().map(Box::new);
                    }
                }
                Side::Client { .. } => method = method.or_else(|| settings.methods.learn(name)),
            }
            let timeout = timeout(&request.headers);
            Exchange::Grpc(Self {
                settings: Arc::clone(settings),
                method,
                candidate,
                timeout,
                status: None,
            })
        })
    }

    pub(in crate::middleware) fn ends_with_head(&mut self, head: &Head<'_>) -> bool {
        self.read_status(head.headers);
        if self.status.is_some() {
            return true;
        }
        let content_type = head.headers.get(CONTENT_TYPE);
        let is_grpc = content_type.is_none_or(|it| it.as_bytes().starts_with(b"application/grpc"));
        if head.status != StatusCode::OK || !is_grpc {
            self.status = Some(status_of_http(head.status));
        }
        head.is_all
    }

    pub(in crate::middleware) fn read_status(&mut self, headers: &HeaderMap) {
        self.status = Status::given_in(headers).or(self.status);
    }

    /// `elapsed` is the time since the call was passed on, and `waited` the time before that.
    fn final_status(&self, outcome: Outcome, elapsed: Duration, waited: Duration) -> Status {
        let is_server = matches!(self.settings.side, Side::Server { .. });
        // A client's timer starts only when its channel takes the call.
        let used = if is_server { elapsed.saturating_add(waited) } else { elapsed };
        let is_late = self.timeout.is_some_and(|it| used >= it - EARLIEST_EXPIRY.min(it / 4));
        match (self.status, outcome) {
            // tonic's server answers a call that has passed its deadline with this status.
            (Some(Status::CANCELLED), _) if is_late => Status::DEADLINE_EXCEEDED,
            (Some(status), _) => status,
            (None, Outcome::Complete | Outcome::Panicked) => Status::UNKNOWN,
            (None, _) if is_late => Status::DEADLINE_EXCEEDED,
            (None, Outcome::Cancelled) => Status::CANCELLED,
            (None, Outcome::ServiceFailed) if is_server => Status::UNKNOWN,
            (None, Outcome::BodyFailed) if is_server => Status::INTERNAL,
            (None, Outcome::ServiceFailed | Outcome::BodyFailed) => Status::UNAVAILABLE,
        }
    }

    #[inline]
    pub(in crate::middleware) fn finish(
        &self,
        outcome: Outcome,
        elapsed: Duration,
        waited: Duration,
        record: impl FnOnce(&Histogram),
    ) {
        let Settings { durations, methods, side, .. } = &***self.settings;
        let status = self.final_status(outcome, elapsed, waited);
        let position = match self.candidate.as_ref().map(|it| method_of(it.path())) {
            None => self.method,
            Some(name) if status == Status::OK => methods.learn(name),
            // Another call may have succeeded in the meantime.
            Some(name) => methods.find(name),
        };
        let method = methods.get(position);
        record(method.series[status.index()].get_or_init(|| {
            let target = if let Side::Client { target } = side { &**target } else { "" };
            durations.family.get([&method.name, status.name(), target]).clone()
        }));
        if let Side::Server { active } = side {
            active.dec();
        }
    }
}

/// What gRPC makes of an answer that has only an HTTP status.
fn status_of_http(status: StatusCode) -> Status {
    match status.as_u16() {
        400 => Status::INTERNAL,
        401 => Status::UNAUTHENTICATED,
        403 => Status::PERMISSION_DENIED,
        404 => Status::UNIMPLEMENTED,
        429 | 502..=504 => Status::UNAVAILABLE,
        _ => Status::UNKNOWN,
    }
}

/// The time that the client allows, if the request says so in a valid way.
fn timeout(headers: &HeaderMap) -> Option<Duration> {
    let (unit, digits) = headers.get(&TIMEOUT)?.as_bytes().split_last()?;
    let amount = str::from_utf8(digits).ok()?.parse::<u32>().ok()?.into();
    Some(match unit {
        b'H' => Duration::from_secs(amount * 3_600),
        b'M' => Duration::from_secs(amount * 60),
        b'S' => Duration::from_secs(amount),
        b'm' => Duration::from_millis(amount),
        b'u' => Duration::from_micros(amount),
        b'n' => Duration::from_nanos(amount),
        _ => return None,
    })
}
