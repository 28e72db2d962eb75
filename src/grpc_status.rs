//! gRPC's status codes, for the middleware and the OTLP exporter.

#![allow(dead_code, reason = "each user names only some codes")]

use http::{HeaderMap, HeaderName};

static HEADER: HeaderName = HeaderName::from_static("grpc-status");

/// One of the codes that gRPC defines.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Status(u8);

macro_rules! codes {
    ($($name:ident = $code:literal,)*) => {
        impl Status {
            $(pub(crate) const $name: Self = Self($code);)*
            const NAMES: &[&str] = &[$(stringify!($name)),*];
        }
    };
}

codes! {
    OK = 0,
    CANCELLED = 1,
    UNKNOWN = 2,
    INVALID_ARGUMENT = 3,
    DEADLINE_EXCEEDED = 4,
    NOT_FOUND = 5,
    ALREADY_EXISTS = 6,
    PERMISSION_DENIED = 7,
    RESOURCE_EXHAUSTED = 8,
    FAILED_PRECONDITION = 9,
    ABORTED = 10,
    OUT_OF_RANGE = 11,
    UNIMPLEMENTED = 12,
    INTERNAL = 13,
    UNAVAILABLE = 14,
    DATA_LOSS = 15,
    UNAUTHENTICATED = 16,
}

impl Status {
    pub(crate) const COUNT: usize = Self::NAMES.len();

    /// The code, which is below [`Self::COUNT`].
    pub(crate) fn index(self) -> usize {
        self.0.into()
    }

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES[self.index()]
    }

    /// The status in headers or trailers, if they have one.
    pub(crate) fn given_in(headers: &HeaderMap) -> Option<Self> {
        let code = headers.get(&HEADER)?.to_str().ok().and_then(|text| text.parse().ok());
        Some(code.map(Self).filter(|it| it.index() < Self::COUNT).unwrap_or(Self::UNKNOWN))
    }
}
