//! The standard `OTEL_*` variables.

use super::OtlpBuilder;
use super::histograms::Explicit;
use super::protocol::Endpoint;
use super::route::Proxies;
use crate::Temporality;
use percent_encoding::percent_decode_str;
use std::time::Duration;

struct Variables<F> {
    lookup: F,
    warnings: Vec<String>,
}

impl<F: Fn(&str) -> Option<String>> Variables<F> {
    /// Reads one variable. An empty one counts as unset. So does one that does not parse, with a
    /// warning. The warning leaves the value out, because it may be a secret.
    fn get<T>(
        &mut self,
        name: &str,
        expected: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Option<T> {
        let text = (self.lookup)(name).filter(|text| !text.trim().is_empty())?;
        let value = parse(text.trim());
        if value.is_none() {
            self.warnings.push(format!("{name} is ignored: expected {expected}"));
        }
        value
    }

    /// The variable for metrics, or else the one for all signals.
    fn exporter<T>(
        &mut self,
        name: &str,
        expected: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Option<T> {
        self.named_exporter(name, expected, parse).map(|(_, value)| value)
    }

    /// Like [`Self::exporter`], and also returns the variable's whole name.
    fn named_exporter<T>(
        &mut self,
        name: &str,
        expected: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Option<(String, T)> {
        ["OTEL_EXPORTER_OTLP_METRICS", "OTEL_EXPORTER_OTLP"].into_iter().find_map(|prefix| {
            let variable = format!("{prefix}_{name}");
            self.get(&variable, expected, &parse).map(|value| (variable, value))
        })
    }

    fn choice(&mut self, name: &str, choices: &[&'static str]) -> Option<&'static str> {
        self.get(name, &choices.join(" or "), one_of(choices))
    }
}

const MILLISECONDS: &str = "a whole number of milliseconds";
const PAIRS: &str = "percent-encoded key=value pairs, separated by commas";

fn text(text: &str) -> Option<String> {
    Some(text.to_owned())
}

fn one_of(choices: &[&'static str]) -> impl Fn(&str) -> Option<&'static str> {
    |text| choices.iter().copied().find(|choice| choice.eq_ignore_ascii_case(text))
}

fn milliseconds(text: &str) -> Option<Duration> {
    text.parse().ok().map(Duration::from_millis)
}

/// Parses `key=value` pairs. If one is invalid, the whole list is.
fn pairs(text: &str) -> Option<Vec<(String, String)>> {
    let decode =
        |text: &str| Some(percent_decode_str(text.trim()).decode_utf8().ok()?.into_owned());
    let pair = |pair: &str| {
        let (key, value) = pair.split_once('=').filter(|(key, _)| !key.trim().is_empty())?;
        decode(key).zip(decode(value))
    };
    text.split(',').filter(|pair| !pair.trim().is_empty()).map(pair).collect()
}

impl OtlpBuilder {
    /// Like [`OtlpExporter::builder`](super::OtlpExporter::builder), but reads the variables from
    /// `lookup` instead of the process's environment. `|_| None` gives the defaults.
    pub fn from_variables(lookup: impl Fn(&str) -> Option<String>) -> Self {
        let mut this = Self::defaults();
        let mut env = Variables { lookup, warnings: Vec::new() };

        let endpoint =
            env.get("OTEL_EXPORTER_OTLP_METRICS_ENDPOINT", "a URL", text).map(Endpoint::ForMetrics);
        let endpoint = endpoint
            .or_else(|| env.get("OTEL_EXPORTER_OTLP_ENDPOINT", "a URL", text).map(Endpoint::Base));
        this.endpoint = endpoint.unwrap_or(Endpoint::Default);
        let protocols = one_of(&["http/protobuf", "http/json", "grpc"]);
        this.protocol_variable = env.named_exporter("PROTOCOL", "http/protobuf or grpc", protocols);
        #[cfg(feature = "otlp-grpc")]
        {
            this.insecure = env.exporter("INSECURE", "true or false", one_of(&["true", "false"]))
                == Some("true");
        }
        for (name, value) in env.exporter("HEADERS", PAIRS, pairs).unwrap_or_default() {
            this = this.header(&name, value);
        }
        this.gzip =
            env.exporter("COMPRESSION", "gzip or none", one_of(&["gzip", "none"])) == Some("gzip");
        let mut path = |name| env.exporter(name, "a path", text).map(Into::into);
        this.certificate = path("CERTIFICATE");
        this.client_certificate = path("CLIENT_CERTIFICATE");
        this.client_key = path("CLIENT_KEY");
        this.root_file = env.get("SSL_CERT_FILE", "a path", text).map(Into::into);
        this.root_folders = env.get("SSL_CERT_DIR", "paths", text);
        this.proxies = Proxies::from_variables(&env.lookup);

        // A report is usually one request, so the shorter of the two limits counts. Zero is no limit.
        let timeouts = [
            env.exporter("TIMEOUT", MILLISECONDS, milliseconds).unwrap_or(this.timeout),
            env.get("OTEL_METRIC_EXPORT_TIMEOUT", MILLISECONDS, milliseconds)
                .unwrap_or(Duration::from_secs(30)),
        ];
        this.timeout =
            timeouts.into_iter().filter(|limit| !limit.is_zero()).min().unwrap_or_default();
        let positive = |text: &str| milliseconds(text).filter(|interval| !interval.is_zero());
        let interval = env.get("OTEL_METRIC_EXPORT_INTERVAL", "milliseconds above 0", positive);
        this.interval = interval.unwrap_or(this.interval);

        let name = "OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE";
        if let Some(preference @ ("delta" | "lowmemory")) =
            env.choice(name, &["cumulative", "delta", "lowmemory"])
        {
            this.temporality = Temporality::Delta;
            this.low_memory = preference == "lowmemory";
        }
        let name = "OTEL_EXPORTER_OTLP_METRICS_DEFAULT_HISTOGRAM_AGGREGATION";
        let aggregations = ["explicit_bucket_histogram", "base2_exponential_bucket_histogram"];
        if env.choice(name, &aggregations) == Some(aggregations[0]) {
            this.histograms.explicit = Explicit::ByDefault;
        }
        let filters = ["always_off", "always_on", "trace_based"];
        this.exemplars = env.choice("OTEL_METRICS_EXEMPLAR_FILTER", &filters) != Some(filters[0]);

        for (key, value) in env.get("OTEL_RESOURCE_ATTRIBUTES", PAIRS, pairs).unwrap_or_default() {
            this = this.resource(key, value);
        }
        if let Some(name) = env.get("OTEL_SERVICE_NAME", "a name", text) {
            this = this.service_name(name);
        }

        let known = one_of(&["otlp", "otlp/stdout", "prometheus", "console", "logging", "none"]);
        let exporters =
            |list: &str| list.split(',').map(|name| known(name.trim())).collect::<Option<Vec<_>>>();
        let exporters =
            env.get("OTEL_METRICS_EXPORTER", "otlp, prometheus, console or none", exporters);
        if exporters.as_ref().is_some_and(|names| names.contains(&"otlp/stdout")) {
            let warning = "OTEL_METRICS_EXPORTER names otlp/stdout, which is not supported, so no \
                           metrics are written to standard output";
            env.warnings.push(warning.into());
        }
        this.disabled = env.choice("OTEL_SDK_DISABLED", &["true", "false"]) == Some("true")
            || exporters.is_some_and(|names| !names.contains(&"otlp"));
        for name in ["OTEL_CONFIG_FILE", "OTEL_EXPERIMENTAL_CONFIG_FILE"] {
            if env.get(name, "a path", text).is_some() {
                env.warnings.push(format!(
                    "{name} is ignored: this exporter reads only the other variables"
                ));
            }
        }
        this.warnings.append(&mut env.warnings);
        this
    }
}
