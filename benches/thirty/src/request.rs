//! The label values and samples that all three programs record.

use std::hint::black_box;

pub struct Request {
    pub method: &'static str,
    pub route: &'static str,
    pub status: u16,
    pub cached: bool,
    pub bytes: u32,
    pub seconds: f64,
}

impl Request {
    /// A request of which the compiler knows nothing.
    pub fn unknown() -> Self {
        black_box(Self {
            method: "GET",
            route: "/users",
            status: 200,
            cached: true,
            bytes: 512,
            seconds: 0.25,
        })
    }
}
