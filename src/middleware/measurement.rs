//! One request, from its arrival until it is recorded.

use super::active::Class;
use super::layer::{Settings, SharedSettings};
use crate::instrument::Instant;
use http::request::Parts;
use http::{Method, StatusCode, Version};
use std::num::NonZeroU128;
use std::sync::Arc;

/// How a request ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Outcome {
    Complete,
    Cancelled,
    Panicked,
    ServiceFailed,
    BodyFailed,
}

/// A request that counts as active. It is recorded when this is dropped, so exactly once.
pub(super) struct Measurement {
    /// What is recorded if it is dropped now. While the user's code runs, this is `Panicked`. That
    /// holds even if the panic is caught before the drop, which `thread::panicking` would not tell.
    pub(super) outcome: Outcome,
    settings: SharedSettings,
    start: Instant,
    route: Route,
    class: Class,
    purpose: Purpose,
    version: Version,
    status: Option<StatusCode>,
    trace_id: Option<NonZeroU128>,
}

/// What the method says about the response's body.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Content,
    Head,
    Tunnel,
}

enum Route {
    /// Empty if there is none.
    Given(&'static str),
    #[cfg(feature = "axum")]
    Matched(axum::extract::MatchedPath),
}

impl Route {
    fn of(request: &Parts, settings: &Settings) -> Self {
        if let Some(route) = settings.route.as_ref().and_then(|route| route(request)) {
            return Self::Given(route);
        }
        #[cfg(feature = "axum")]
        if let Some(matched) = request.extensions.get::<axum::extract::MatchedPath>() {
            return Self::Matched(matched.clone());
        }
        Self::Given("")
    }

    fn as_str(&self) -> &str {
        match self {
            Self::Given(route) => route,
            #[cfg(feature = "axum")]
            Self::Matched(route) => route.as_str(),
        }
    }
}

impl Measurement {
    /// The caller passes the request on next, so the outcome starts as `Panicked`.
    pub(super) fn begin(settings: &SharedSettings, request: &Parts) -> Self {
        let start = Instant::now();
        let route = Route::of(request, settings);
        let trace_id = settings.trace_id.as_ref().and_then(|trace_id| trace_id(request));
        let class = settings.active.classify(request);
        settings.active.series(class).inc();
        Self {
            outcome: Outcome::Panicked,
            settings: Arc::clone(settings),
            start,
            route,
            class,
            purpose: match request.method {
                Method::HEAD => Purpose::Head,
                Method::CONNECT => Purpose::Tunnel,
                _ => Purpose::Content,
            },
            version: request.version,
            status: None,
            trace_id: trace_id.and_then(NonZeroU128::new),
        }
    }

    #[inline]
    pub(super) fn set_status(&mut self, status: StatusCode) {
        self.status = Some(status);
    }

    /// Whether HTTP forbids the response a body, so that a server drops it unread.
    #[inline]
    pub(super) fn forbids_body(&self, status: StatusCode) -> bool {
        status.is_informational()
            || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
            || self.purpose == Purpose::Head
            || (self.purpose == Purpose::Tunnel && status.is_success())
    }

    /// Empty if the request has succeeded.
    fn error_type(&self) -> &str {
        match self.outcome {
            Outcome::Complete => {
                let failed = self.status.as_ref().filter(|status| status.is_server_error());
                failed.map_or("", StatusCode::as_str)
            }
            Outcome::Cancelled => "cancelled",
            Outcome::Panicked => "panic",
            Outcome::ServiceFailed => "service_error",
            Outcome::BodyFailed => "body_error",
        }
    }
}

/// Records the request now, unless it has been recorded.
#[inline]
pub(super) fn end(slot: &mut Option<Measurement>, outcome: Outcome) {
    if let Some(measurement) = slot {
        measurement.outcome = outcome;
    }
    *slot = None;
}

/// Runs the user's code. If that panics, the request's outcome stays `Panicked`.
#[inline(always)]
pub(super) fn watched<R>(measurement: &mut Option<Measurement>, work: impl FnOnce() -> R) -> R {
    let Some(measurement) = measurement else { return work() };
    let before = std::mem::replace(&mut measurement.outcome, Outcome::Panicked);
    let result = work();
    measurement.outcome = before;
    result
}

impl Drop for Measurement {
    fn drop(&mut self) {
        let elapsed = self.start.elapsed();
        let [method, scheme] = self.settings.active.labels(self.class);
        let durations = self.settings.durations.get([
            self.route.as_str(),
            method,
            self.status.as_ref().map_or("", StatusCode::as_str),
            self.error_type(),
            scheme,
            version_label(self.version),
        ]);
        match self.trace_id {
            None => durations.record_duration(elapsed),
            Some(id) => {
                let digits = hexadecimal(id.get());
                let id = str::from_utf8(&digits).unwrap_or_default();
                durations.record_duration_with_exemplar(elapsed, &[("trace_id", id)]);
            }
        }
        self.settings.active.series(self.class).dec();
    }
}

fn version_label(version: Version) -> &'static str {
    match version {
        Version::HTTP_09 => "0.9",
        Version::HTTP_10 => "1.0",
        Version::HTTP_11 => "1.1",
        Version::HTTP_2 => "2",
        Version::HTTP_3 => "3",
        _ => "",
    }
}

fn hexadecimal(id: u128) -> [u8; 32] {
    let bytes = id.to_be_bytes();
    std::array::from_fn(|at| {
        let shift = if at % 2 == 0 { 4 } else { 0 };
        b"0123456789abcdef"[usize::from(bytes[at / 2] >> shift & 0xf)]
    })
}
