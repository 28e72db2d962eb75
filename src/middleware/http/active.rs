//! A request's method and scheme, and the count of active requests that has those two labels.

use crate::{Family, UpDownCounter};
use http::request::Parts;
use http::uri::Scheme;
use std::sync::OnceLock;

#[derive(Clone)]
pub(super) struct ActiveRequests {
    pub(super) family: Family<UpDownCounter, 2>,
    pub(super) methods: &'static [&'static str],
    /// The scheme of every request, if the user has set one.
    pub(super) scheme: Option<&'static str>,
    /// The series of each known method and then of all others, without and with TLS. They save two
    /// lookups for each request.
    series: Box<[[OnceLock<UpDownCounter>; 2]]>,
}

/// A method and a scheme, as a position in [`ActiveRequests`].
#[derive(Clone, Copy)]
pub(super) struct Class {
    method: usize,
    is_https: bool,
}

impl ActiveRequests {
    pub(super) fn new(
        family: Family<UpDownCounter, 2>,
        methods: &'static [&'static str],
        scheme: Option<&'static str>,
    ) -> Self {
        let series = vec![[OnceLock::new(), OnceLock::new()]; methods.len() + 1].into();
        Self { family, methods, scheme, series }
    }

    #[inline]
    pub(super) fn classify(&self, request: &Parts) -> Class {
        let known = self.methods.iter().position(|&known| known == request.method.as_str());
        Class {
            method: known.unwrap_or(self.methods.len()),
            is_https: request.uri.scheme() == Some(&Scheme::HTTPS),
        }
    }

    /// The values of the method's and the scheme's label.
    pub(super) fn labels(&self, class: Class) -> [&'static str; 2] {
        let method = self.methods.get(class.method).copied().unwrap_or("_OTHER");
        [method, self.scheme.unwrap_or(if class.is_https { "https" } else { "http" })]
    }

    pub(super) fn series(&self, class: Class) -> &UpDownCounter {
        let series = &self.series[class.method][usize::from(class.is_https)];
        series.get_or_init(|| self.family.get(self.labels(class)).clone())
    }
}
