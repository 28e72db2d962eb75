//! The provider for the OpenTelemetry API. `tests/interop` compares it with the SDK.

mod refusals;
#[cfg(feature = "prometheus")]
mod scrapes;
mod series;
#[cfg(feature = "serde")]
mod stored;

use opentelemetry_0_33::metrics::{Meter, MeterProvider as _};
use shardmeter::bridge::opentelemetry_0_33::{MeterProvider, meter_provider};
use shardmeter::{Registry, Report, Temporality};
use std::sync::{Arc, Mutex};

struct Fixture {
    registry: Registry,
    provider: MeterProvider,
    errors: Arc<Mutex<Vec<String>>>,
}

impl Fixture {
    fn new() -> Self {
        Self::with(Registry::new(), |provider| provider)
    }

    fn with(registry: Registry, configure: impl FnOnce(MeterProvider) -> MeterProvider) -> Self {
        let errors = Arc::<Mutex<Vec<String>>>::default();
        let log = Arc::clone(&errors);
        let provider = configure(meter_provider(&registry))
            .on_error(move |error| log.lock().unwrap().push(error.to_string()));
        Self { registry, provider, errors }
    }

    fn meter(&self) -> Meter {
        self.provider.meter("library")
    }

    fn report(&self) -> Report {
        self.registry.collector(Temporality::Cumulative).collect()
    }

    /// Checks that the handler has had one error for each of these, with those words.
    #[track_caller]
    fn assert_told(&self, expected: &[&str]) {
        let errors = std::mem::take(&mut *self.errors.lock().unwrap());
        assert_eq!(errors.len(), expected.len(), "{errors:#?}");
        for (error, words) in errors.iter().zip(expected) {
            assert!(error.contains(words), "`{words}` is not in: {error}");
        }
    }
}
