//! The TLS settings: trusted roots, and the client's certificate.

use super::OtlpBuilder;
use crate::Error;
use rustls::{InvalidMessage, RootCertStore};
use std::io;
use std::path::Path;
use ureq::tls::{Certificate, ClientCert, PemItem, PrivateKey, RootCerts, TlsConfig, parse_pem};

type Certificates = Vec<Certificate<'static>>;

/// The system's roots are read only if a connection is `encrypted`.
pub(super) fn config(
    settings: &OtlpBuilder,
    encrypted: bool,
    warnings: &mut Vec<String>,
) -> Result<TlsConfig, Error> {
    let mut tls = TlsConfig::builder();
    if let Some(path) = &settings.certificate {
        tls = tls.root_certs(RootCerts::new_with_certs(&roots(path, warnings)?));
    } else if encrypted {
        tls = tls.root_certs(RootCerts::new_with_certs(&default_roots(settings, warnings)));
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

/// The same settings for rustls itself. Like the HTTP client, it uses the process's default provider of
/// cryptography if there is one.
#[cfg(feature = "otlp-grpc")]
pub(super) fn for_rustls(tls: &TlsConfig) -> Result<rustls::ClientConfig, Error> {
    let mut roots = RootCertStore::empty();
    if let RootCerts::Specific(certificates) = tls.root_certs() {
        roots.add_parsable_certificates(certificates.iter().map(|it| it.der().into()));
    }
    let provider = rustls::crypto::CryptoProvider::get_default().cloned();
    let provider = provider.unwrap_or_else(|| rustls::crypto::aws_lc_rs::default_provider().into());
    let builder =
        rustls::ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let builder = builder.map_err(Error::export)?.with_root_certificates(roots);
    let Some(identity) = tls.client_cert() else { return Ok(builder.with_no_client_auth()) };
    let chain = identity.certs().iter().map(|it| it.der().to_vec().into()).collect();
    let key = identity.private_key().der().to_vec().try_into().map_err(Error::export)?;
    builder.with_client_auth_cert(chain, key).map_err(Error::export)
}

/// The system's roots and Mozilla's. The latter are included because a container may have none.
fn default_roots(settings: &OtlpBuilder, warnings: &mut Vec<String>) -> Certificates {
    let mut found = rustls_native_certs::load_native_certs().certs;
    found.extend_from_slice(webpki_root_certs::TLS_SERVER_ROOT_CERTS);
    // These variables are shared by every program on the machine, so a stale one is only a warning.
    for folder in settings.root_folders.iter().flat_map(std::env::split_paths) {
        let loaded = rustls_native_certs::load_certs_from_paths(None, Some(&folder));
        if let Some(error) = loaded.errors.first().filter(|_| loaded.certs.is_empty()) {
            warnings.push(format!("a folder in SSL_CERT_DIR is ignored: {error}"));
        }
        found.extend(loaded.certs);
    }
    found.sort_unstable_by(|a, b| a.cmp(b));
    found.dedup();
    let mut all: Vec<_> = found.iter().map(|der| Certificate::from_der(der).to_owned()).collect();
    match settings.root_file.as_ref().map(|path| roots(path, warnings)) {
        Some(Ok(more)) => all.extend(more),
        Some(Err(error)) => warnings.push(format!("SSL_CERT_FILE is ignored: {error}")),
        None => {}
    }
    all
}

/// Reads a bundle of root certificates. It skips damaged ones, with a warning.
fn roots(path: &Path, warnings: &mut Vec<String>) -> Result<Certificates, Error> {
    let (roots, damaged) = certificates(path)?;
    if damaged > 0 {
        let path = path.display();
        warnings.push(format!("{damaged} certificates in {path} are ignored: expected X.509"));
    }
    Ok(roots)
}

fn identity(chain_path: &Path, key_path: &Path) -> Result<ClientCert, Error> {
    let (chain, 0) = certificates(chain_path)? else { return Err(not_certificates(chain_path)) };
    // The client would panic at its first connection if the key did not match the certificate.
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

/// The certificates in a file, of which there is at least one, and how many more are damaged.
fn certificates(path: &Path) -> Result<(Certificates, usize), Error> {
    let items = parse_pem(&read(path)?).collect::<Result<Vec<_>, _>>().unwrap_or_default();
    let only_certificates =
        |item| if let PemItem::Certificate(found) = item { Some(found) } else { None };
    let parses = |found: &Certificate<'_>| RootCertStore::empty().add(found.der().into()).is_ok();
    let (sound, damaged): (Vec<_>, Vec<_>) =
        items.into_iter().filter_map(only_certificates).partition(parses);
    if sound.is_empty() { Err(not_certificates(path)) } else { Ok((sound, damaged.len())) }
}

fn not_certificates(path: &Path) -> Error {
    Error::invalid("certificate file", path, "X.509 certificates in PEM form, as ASCII or UTF-8")
}

/// A clearer message than rustls's, if a connection has failed because the peer does not speak TLS.
pub(super) fn plaintext_peer(cause: &io::Error) -> Option<&'static str> {
    let cause: &rustls::Error = cause.get_ref()?.downcast_ref()?;
    (*cause == InvalidMessage::InvalidContentType.into())
        .then_some("the peer does not speak TLS. If that is intended, begin its URL with `http://`")
}
