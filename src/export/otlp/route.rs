//! Where requests go: the endpoint, and the proxy on the way to it.

use super::secrets::{Secrets, header_name, without_secrets};
use super::{OtlpBuilder, tls};
use crate::Error;
use base64::prelude::{BASE64_STANDARD, Engine};
use ipnet::IpNet;
use percent_encoding::percent_decode_str;
use std::net::IpAddr;
use ureq::http::{HeaderMap, HeaderName, HeaderValue, Uri, header};
use ureq::tls::TlsConfig;
use ureq::{Proxy, ProxyProtocol};

pub(super) const USER_AGENT: &str =
    concat!("shardmeter-OTLP-Exporter-Rust/", env!("CARGO_PKG_VERSION"));

/// How to reach the receiver, with either protocol.
pub(super) struct Route {
    pub(super) url: Uri,
    pub(super) proxy: Option<Proxy>,
    pub(super) tls: TlsConfig,
    /// Those of the user.
    pub(super) headers: HeaderMap,
}

impl Route {
    pub(super) fn new(
        settings: &OtlpBuilder,
        endpoint: &str,
        warnings: &mut Vec<String>,
    ) -> Result<(Self, Secrets), Error> {
        let url = web_url("OTLP endpoint", endpoint)?;
        let proxy = settings.proxies.choose(&url)?;
        let encrypted = url.scheme_str() == Some("https")
            || proxy.as_ref().is_some_and(|proxy| proxy.protocol() == ProxyProtocol::Https);

        let mut texts = settings.headers.clone();
        let mut headers = HeaderMap::new();
        if let Some(authorization) = basic_authorization(&url) {
            texts.entry(header::AUTHORIZATION.to_string()).or_insert(authorization);
        }
        for (name, value) in &texts {
            let parsed = HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok());
            let (name, mut value) = parsed.ok_or_else(|| {
                Error::invalid(
                    "OTLP header",
                    header_name(name),
                    "a name and a value that HTTP allows",
                )
            })?;
            value.set_sensitive(true);
            headers.try_insert(name, value).map_err(Error::export)?;
        }
        headers.remove(header::CONTENT_LENGTH);
        let tls = tls::config(settings, encrypted, warnings)?;
        Ok((Self { url, proxy, tls, headers }, Secrets::of(endpoint, &texts)))
    }
}

/// Parses an HTTP or HTTPS URL. It refuses one that the HTTP client would misread.
fn web_url(what: &'static str, text: &str) -> Result<Uri, Error> {
    let refuse = |expected| Error::invalid(what, without_secrets(text), expected);
    let is_web = |url: &Uri| {
        matches!(url.scheme_str(), Some("http" | "https"))
            && url.host().is_some_and(|host| !host.is_empty())
    };
    let escaped = "an http or https URL, with any `/ ? #` in its password percent-encoded";
    let expected = if text.contains('@') { escaped } else { "an http or https URL" };
    let cut_short = text.split_once('#').is_some_and(|(_, fragment)| fragment.contains('@'));
    let url = text.parse().ok().filter(|url| is_web(url) && !cut_short);
    let url = url.ok_or_else(|| refuse(expected))?;

    // The client would silently ignore a port that it cannot parse.
    let address = url.authority().and_then(|authority| authority.as_str().rsplit('@').next());
    let port = address.and_then(|address| address.strip_prefix(url.host()?));
    if matches!(port, Some("" | ":")) || url.port_u16().is_some_and(|port| port > 0) {
        Ok(url)
    } else if url.path_and_query().is_some_and(|rest| rest.as_str().contains('@')) {
        Err(refuse(escaped))
    } else {
        Err(refuse("a port from 1 to 65535"))
    }
}

/// The `Authorization` header for the user and password in `url`, if it has any. The client would
/// send them without decoding them.
pub(super) fn basic_authorization(url: &Uri) -> Option<String> {
    let (credentials, _) = url.authority()?.as_str().rsplit_once('@')?;
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let decoded: Vec<u8> = [user, ":", password].into_iter().flat_map(percent_decode_str).collect();
    Some(format!("Basic {}", BASE64_STANDARD.encode(decoded)))
}

/// The proxy variables. Each proxy is stored with the name of its variable, for error messages.
#[derive(Clone, Default)]
pub(super) struct Proxies {
    http: Option<(&'static str, String)>,
    https: Option<(&'static str, String)>,
    exceptions: String,
}

impl Proxies {
    pub(super) fn from_variables(lookup: impl Fn(&str) -> Option<String>) -> Self {
        // Under CGI a client's `Proxy` header arrives as `HTTP_PROXY`.
        let cgi = lookup("REQUEST_METHOD").is_some();
        let first = |names: &[&'static str]| {
            names.iter().filter(|&&name| !(cgi && name == "HTTP_PROXY")).find_map(|&name| {
                let value = lookup(name)?.trim().to_owned();
                (!value.is_empty()).then_some((name, value))
            })
        };
        Self {
            http: first(&["http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"]),
            https: first(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]),
            exceptions: first(&["no_proxy", "NO_PROXY"]).unwrap_or_default().1.to_lowercase(),
        }
    }

    /// The proxy for `url`, if any. One that is not needed is not checked.
    pub(super) fn choose(&self, url: &Uri) -> Result<Option<Proxy>, Error> {
        let (proxy, port) =
            if url.scheme_str() == Some("https") { (&self.https, 443) } else { (&self.http, 80) };
        let host = url.host().unwrap_or_default().to_lowercase();
        let host = bare(&host);
        let port = url.port_u16().unwrap_or(port);
        let mut exceptions = self.exceptions.split([',', ' ']).filter(|entry| !entry.is_empty());
        let direct = is_local(host) || exceptions.any(|entry| covers(entry, host, port));
        let Some((variable, proxy)) = proxy.as_ref().filter(|_| !direct) else { return Ok(None) };

        let proxy = if proxy.contains("://") { proxy.clone() } else { format!("http://{proxy}") };
        let url = web_url(variable, &proxy)?;
        let unusable = |_| Error::invalid(variable, without_secrets(&proxy), "a proxy's URL");
        Proxy::new(&url.to_string()).map(Some).map_err(unusable)
    }
}

/// Without the brackets of an IPv6 address, or the root's dot.
pub(super) fn bare(host: &str) -> &str {
    host.trim_matches(['[', ']']).trim_end_matches('.')
}

fn address(host: &str) -> Option<IpAddr> {
    host.parse().ok().map(|address: IpAddr| address.to_canonical())
}

fn is_local(host: &str) -> bool {
    address(host).is_some_and(|address| address.is_loopback() || address.is_unspecified())
        || host.rsplit('.').next() == Some("localhost")
}

/// Whether an entry of `NO_PROXY` applies.
fn covers(entry: &str, host: &str, port: u16) -> bool {
    if let Ok(range) = entry.parse::<IpNet>() {
        return address(host).is_some_and(|address| range.contains(&address));
    }
    let (name, its_port) = match entry.rsplit_once(':') {
        Some((name, port)) if address(bare(entry)).is_none() => (bare(name), port.parse().ok()),
        _ => (bare(entry), Some(port)),
    };
    let domain = name.trim_start_matches('*').trim_start_matches('.');
    let named = match (name.strip_suffix('*'), address(host)) {
        (Some(start), _) => host.starts_with(start),
        (None, Some(ours)) => address(name) == Some(ours),
        (None, None) => {
            host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        }
    };
    named && its_port == Some(port)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The host of the proxy, or "" for none.
    fn choice(variables: &[(&str, &str)], url: &str) -> Result<String, Error> {
        let proxies = Proxies::from_variables(|wanted| {
            variables.iter().find(|(name, _)| *name == wanted).map(|(_, value)| value.to_string())
        });
        let proxy = proxies.choose(&web_url("endpoint", url)?)?;
        Ok(proxy.map(|proxy| proxy.host().to_owned()).unwrap_or_default())
    }

    #[test]
    fn proxy_follows_the_scheme() {
        let cases: [(&[_], _); 7] = [
            (&[], ["", ""]),
            (&[("HTTPS_PROXY", "http://s:3128")], ["", "s"]),
            (&[("HTTP_PROXY", "p:3128")], ["p", ""]),
            (&[("ALL_PROXY", "https://u:pw@a"), ("https_proxy", "s")], ["a", "s"]),
            (&[("HTTP_PROXY", "upper"), ("http_proxy", "lower")], ["lower", ""]),
            (&[("HTTP_PROXY", "upper"), ("http_proxy", " ")], ["upper", ""]),
            (&[("HTTP_PROXY", "p"), ("REQUEST_METHOD", "GET")], ["", ""]),
        ];
        for (variables, expected) in cases {
            let urls = ["http://otel.example", "https://otel.example"];
            assert_eq!(urls.map(|url| choice(variables, url).unwrap()), expected, "{variables:?}");
        }
    }

    #[test]
    fn loopback_and_exceptions_go_direct() {
        let list = "Corp.example, .svc *.lan,10.0.0.0/8,fd00::/8,192.0.2.1,2001:db8::1,\
                    one.example:4318,[2001:db8::2]:4318,172.16.*,2.7";
        let direct = "localhost LOCALHOST.:1 a.localhost 127.0.0.1 127.9.9.9 [::1]:4318 0.0.0.0 \
                      [::ffff:127.0.0.1] corp.example a.CORP.example. a.b.svc a.lan 10.255.0.1 \
                      [fd12::1] 192.0.2.1:9 [2001:db8:0::1] one.example:4318 [2001:db8::2]:4318 \
                      172.16.0.1";
        let proxied = "localhost.example notlocalhost 127.0.0.1.example xcorp.example 11.0.0.1 \
                       corp.example.org [fe00::1] 192.0.2.10 one.example [2001:db8::2] 192.0.2.7";
        for (hosts, expected) in [(direct, ""), (proxied, "p")] {
            for host in hosts.split(' ') {
                let through = |list| {
                    choice(&[("ALL_PROXY", "p"), ("NO_PROXY", list)], &format!("http://{host}/"))
                };
                assert_eq!(
                    [through(list).unwrap(), through("*").unwrap()],
                    [expected, ""],
                    "{host}"
                );
            }
        }
    }

    #[test]
    fn proxy_that_cannot_work_is_refused_where_it_is_needed() {
        for proxy in ["socks5://u:hunter2@p:1080", "ftp://p", "p:99999", "http://u:1#hunter2@p"] {
            let variables = [("https_proxy", proxy)];
            let error = choice(&variables, "https://otel.example").unwrap_err().to_string();
            assert!(error.contains("https_proxy") && !error.contains("hunter2"), "{error}");
            assert_eq!(choice(&variables, "https://localhost").unwrap(), "");
        }
    }
}
