//! The labels of one HTTP request.

use super::Settings;
use super::active::Class;
use crate::Histogram;
use crate::middleware::common::PerService;
use crate::middleware::measurement::{Exchange, Head, Measurement, Outcome};
use http::header::CONTENT_LENGTH;
use http::request::Parts;
use http::{Method, StatusCode, Version};
use std::sync::Arc;
use std::time::Duration;

pub(in crate::middleware) struct Request {
    settings: PerService<Settings>,
    route: Route,
    class: Class,
    purpose: Purpose,
    version: Version,
    status: Option<StatusCode>,
    /// The length that the client is told to expect, if any.
    stated_length: Option<u64>,
    /// The bytes that the body has given so far.
    length: u64,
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

impl Request {
    pub(in crate::middleware) fn measure(
        settings: &PerService<Settings>,
        request: &Parts,
        waited: Duration,
    ) -> Option<Measurement> {
        Measurement::begin(&settings.hooks, request, waited, || {
            let route = Route::of(request, settings);
            let class = settings.active.classify(request);
            settings.active.series(class).inc();
            Exchange::Http(Self {
                settings: Arc::clone(settings),
                route,
                class,
                purpose: match request.method {
                    Method::HEAD => Purpose::Head,
                    Method::CONNECT => Purpose::Tunnel,
                    _ => Purpose::Content,
                },
                version: request.version,
                status: None,
                stated_length: None,
                length: 0,
            })
        })
    }

    #[inline]
    pub(in crate::middleware) fn ends_with_head(&mut self, head: &Head<'_>) -> bool {
        self.status = Some(head.status);
        // An HTTP/1 server corrects the stated length of an empty body.
        if self.forbids_body(head.status) || (head.is_all && self.is_http_1()) {
            return true;
        }
        let stated = head.headers.get(CONTENT_LENGTH).and_then(|it| it.to_str().ok()?.parse().ok());
        self.stated_length = stated.or(head.size);
        head.is_all
    }

    #[inline]
    pub(in crate::middleware) fn count(&mut self, bytes: usize) {
        self.length = self.length.saturating_add(bytes as u64);
    }

    pub(in crate::middleware) fn has_stated_length(&self) -> bool {
        self.stated_length.is_some_and(|stated| self.length >= stated)
    }

    fn is_http_1(&self) -> bool {
        self.version < Version::HTTP_2
    }

    /// Whether HTTP forbids the response a body, so that a server drops it unread.
    fn forbids_body(&self, status: StatusCode) -> bool {
        status.is_informational()
            || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
            || self.purpose == Purpose::Head
            || (self.purpose == Purpose::Tunnel && status.is_success())
    }

    /// Whether the client gets an error from a body that has ended. An HTTP/1 server cuts off one that is too long.
    fn has_wrong_length(&self) -> bool {
        self.stated_length.is_some_and(|stated| {
            self.length < stated || (self.length > stated && !self.is_http_1())
        })
    }

    /// Empty if the request has succeeded.
    fn error_type(&self, outcome: Outcome) -> &str {
        let server_error =
            self.status.as_ref().filter(|it| it.is_server_error()).map(StatusCode::as_str);
        match outcome {
            Outcome::Complete if self.has_wrong_length() => "body_error",
            Outcome::Complete => server_error.unwrap_or(""),
            // A client that has read a server's error has no reason to read on.
            Outcome::Cancelled => server_error.unwrap_or("cancelled"),
            Outcome::Panicked => "panic",
            Outcome::ServiceFailed => "service_error",
            Outcome::BodyFailed => "body_error",
        }
    }

    #[inline]
    pub(in crate::middleware) fn finish(&self, outcome: Outcome, record: impl FnOnce(&Histogram)) {
        let [method, scheme] = self.settings.active.labels(self.class);
        record(&self.settings.durations.family.get([
            self.route.as_str(),
            method,
            self.status.as_ref().map_or("", StatusCode::as_str),
            self.error_type(outcome),
            scheme,
            version_label(self.version),
        ]));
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
