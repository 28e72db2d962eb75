//! Posting one request, with the specification's retries.

use super::{OtlpBuilder, proto};
use crate::Error;
use crate::export::gzip;
use prost::Message;
use std::hash::{BuildHasher, RandomState};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};
use ureq::http::{HeaderMap, HeaderName, HeaderValue, Uri, header};
use ureq::tls::{Certificate, ClientCert, PemItem, PrivateKey, RootCerts, TlsConfig, parse_pem};

const LARGEST_RESPONSE: u64 = 4 << 20;
const LONGEST_MESSAGE: usize = 500;
const FIRST_BACKOFF: Duration = Duration::from_millis(200);
const MOST_ATTEMPTS: u32 = 6;
/// A receiver cannot silence the exporter for longer than this.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(3600);
/// Stands for no timeout, and is short enough to add to an `Instant`.
const FOREVER: Duration = Duration::from_secs(1 << 30);

pub(super) enum Failure {
    /// The same data may be accepted later.
    Passing(String),
    Final(String),
}

/// On success, any partial success: the number of points rejected, and the receiver's words.
type Outcome = Result<Option<(u64, String)>, Failure>;

pub(super) struct Transport {
    agent: ureq::Agent,
    url: Uri,
    headers: HeaderMap,
    /// What a receiver might echo, longest first.
    secrets: Vec<String>,
    gzip: bool,
    timeout: Duration,
    max_request_bytes: usize,
    /// The receiver asked to be left alone until then.
    not_before: Instant,
}

/// A URL without its user, password and query.
pub(super) fn without_secrets(url: &str) -> String {
    let (scheme, rest) = url.split_at(url.find("://").map_or(0, |at| at + 3));
    let rest = rest.split(['?', '#']).next().unwrap_or_default();
    format!("{scheme}{}", rest.rsplit('@').next().unwrap_or_default())
}

impl Transport {
    pub(super) fn new(settings: &OtlpBuilder) -> Result<Self, Error> {
        let is_web = |url: &Uri| {
            matches!(url.scheme_str(), Some("http" | "https"))
                && url.host().is_some_and(|host| !host.is_empty())
        };
        let url = settings.endpoint.parse().ok().filter(is_web).ok_or_else(|| {
            Error::invalid(
                "OTLP endpoint",
                without_secrets(&settings.endpoint),
                "an http or https URL",
            )
        })?;

        let mut headers = HeaderMap::new();
        for (name, value) in &settings.headers {
            // A name that does not parse may have a value in it.
            let shown = name.split([':', ' ']).next();
            let parsed = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
            let (name, mut value) = parsed.ok_or_else(|| {
                Error::invalid(
                    "OTLP header",
                    shown.unwrap_or_default(),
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
        let words = settings
            .headers
            .values()
            .flat_map(|value| value.split_whitespace().chain([value.as_str()]));
        let mut secrets: Vec<_> = words.filter(|word| !word.is_empty()).map(String::from).collect();
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));

        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            // A redirect could carry the headers to another host.
            .max_redirects(0)
            .user_agent(concat!("shardmeter-OTLP-Exporter-Rust/", env!("CARGO_PKG_VERSION")))
            .max_idle_age(settings.interval.saturating_mul(2).min(FOREVER))
            .tls_config(tls(settings)?);
        Ok(Self {
            agent: config.build().new_agent(),
            url,
            headers,
            secrets,
            gzip: settings.gzip,
            timeout: if settings.timeout.is_zero() {
                FOREVER
            } else {
                settings.timeout.min(FOREVER)
            },
            max_request_bytes: settings.max_request_bytes,
            not_before: Instant::now(),
        })
    }

    pub(super) fn endpoint(&self) -> String {
        without_secrets(&self.url.to_string())
    }

    pub(super) fn deliver(&mut self, request: &[u8]) -> Outcome {
        if request.len() > self.max_request_bytes {
            let (size, limit) = (request.len(), self.max_request_bytes);
            return Err(Failure::Final(format!(
                "a request of {size} bytes is above the limit of {limit}"
            )));
        }
        let compressed = self.gzip.then(|| gzip(request)).transpose();
        let compressed =
            compressed.map_err(|cause| Failure::Final(format!("cannot compress: {cause}")))?;
        let (deadline, mut next) = (Instant::now() + self.timeout, self.not_before);
        let mut why = format!("{} asked for a pause", self.endpoint());
        for attempt in 0..MOST_ATTEMPTS {
            if next >= deadline {
                break;
            }
            std::thread::sleep(next.saturating_duration_since(Instant::now()));
            let Some(left) = deadline.checked_duration_since(Instant::now()) else { break };
            match self.post(compressed.as_deref().unwrap_or(request), left) {
                Err(Failure::Passing(message)) => why = message,
                settled => return settled,
            }
            let jitter = 0.5 + (RandomState::new().hash_one(attempt) % 1024) as f64 / 1024.0;
            next = self
                .not_before
                .max(Instant::now() + (FIRST_BACKOFF * (1 << attempt)).mul_f64(jitter));
        }
        Err(Failure::Passing(why))
    }

    fn post(&mut self, body: &[u8], timeout: Duration) -> Outcome {
        let mut request = self.agent.post(&self.url).config().timeout_global(Some(timeout)).build();
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let mut response = request.send(body).map_err(|cause| {
            Failure::Passing(format!(
                "no answer from {}: {}",
                self.endpoint(),
                self.quote(&cause.to_string())
            ))
        })?;
        let (status, retry_after) = (response.status(), retry_after(response.headers()));
        let body = response.body_mut().with_config().limit(LARGEST_RESPONSE).read_to_vec();
        if let Err(ureq::Error::BodyExceedsLimit(_)) = body {
            return Err(Failure::Final(format!(
                "{} answered {status} with more than 4 MiB",
                self.endpoint()
            )));
        }
        // The status is the answer, also where the body breaks off.
        let body = body.unwrap_or_default();
        if status.is_success() {
            let partial = proto::Response::decode(&*body).unwrap_or_default().partial_success;
            let partial =
                partial.filter(|partial| partial.rejected > 0 || !partial.message.is_empty());
            return Ok(partial
                .map(|partial| (partial.rejected.max(0) as u64, self.quote(&partial.message))));
        }
        let mut why = format!("{} answered {status}", self.endpoint());
        if let Some(status) =
            proto::Status::decode(&*body).ok().filter(|status| !status.message.is_empty())
        {
            why = format!("{why}: {}", self.quote(&status.message));
        }
        if matches!(status.as_u16(), 429 | 502 | 503 | 504) {
            self.not_before =
                Instant::now() + retry_after.unwrap_or_default().min(LONGEST_RETRY_AFTER);
            Err(Failure::Passing(why))
        } else {
            Err(Failure::Final(why))
        }
    }

    /// Somebody else's words, fit for a log: short, on one line, and without our header values.
    fn quote(&self, words: &str) -> String {
        let hidden =
            self.secrets.iter().fold(words.to_owned(), |words, secret| words.replace(secret, "*"));
        hidden.chars().take(LONGEST_MESSAGE).map(|c| if c.is_control() { ' ' } else { c }).collect()
    }
}

/// The header holds seconds or a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = headers.get(header::RETRY_AFTER)?.to_str().ok()?.trim();
    let date = || httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(date)
}

fn tls(settings: &OtlpBuilder) -> Result<TlsConfig, Error> {
    let mut tls = TlsConfig::builder();
    if let Some(path) = &settings.certificate {
        tls = tls.root_certs(RootCerts::new_with_certs(&certificates(path)?));
    }
    match (&settings.client_certificate, &settings.client_key) {
        (Some(chain), Some(path)) => {
            tls = tls.client_cert(Some(identity(chain, path)?));
        }
        (Some(only), None) | (None, Some(only)) => {
            return Err(Error::invalid("client identity", only, "both a certificate and a key"));
        }
        (None, None) => {}
    }
    Ok(tls.build())
}

fn identity(chain_path: &Path, key_path: &Path) -> Result<ClientCert, Error> {
    let chain = certificates(chain_path)?;
    // The client would panic at its first connection on a key that does not fit.
    let fits = |key: &PrivateKey<'_>| {
        let chain = chain.iter().map(|certificate| certificate.der().to_vec().into()).collect();
        let provider = rustls::crypto::aws_lc_rs::default_provider();
        let key = key.der().to_vec().try_into();
        key.is_ok_and(|key| rustls::sign::CertifiedKey::from_der(chain, key, &provider).is_ok())
    };
    let key = PrivateKey::from_pem(&read(key_path)?).ok().filter(fits).ok_or_else(|| {
        let expected = format!(
            "the private key of {}, as unencrypted PEM in ASCII or UTF-8",
            chain_path.display()
        );
        Error::invalid("key file", key_path, expected)
    })?;
    Ok(ClientCert::new_with_certs(&chain, key))
}

/// The file's bytes, without the byte-order mark that some editors add.
fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let bytes = std::fs::read(path)
        .map_err(|cause| Error::io(format!("read {}", path.display()), &cause))?;
    Ok(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).to_vec())
}

fn certificates(path: &Path) -> Result<Vec<Certificate<'static>>, Error> {
    let items = parse_pem(&read(path)?).collect::<Result<Vec<_>, _>>().unwrap_or_default();
    let only_certificates =
        |item| if let PemItem::Certificate(found) = item { Some(found) } else { None };
    let certificates: Vec<_> = items.into_iter().filter_map(only_certificates).collect();
    if certificates.is_empty() {
        return Err(Error::invalid(
            "certificate file",
            path,
            "certificates in PEM form, as ASCII or UTF-8",
        ));
    }
    Ok(certificates)
}
