//! Choosing gRPC, and reaching its receiver.

use super::receiver::start;
use crate::delivery::Setup;
use crate::receiver::Receiver;
use crate::settings::from;
use shardmeter::export::otlp::{OtlpBuilder, Protocol};
use shardmeter_interop::common::assert_refused;
use std::net::SocketAddr;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::{RootCertStore, ServerConfig, server::WebPkiClientVerifier};

/// Building connects to nothing.
#[test]
fn the_variables_and_the_code_choose_the_protocol_and_the_endpoint() {
    let grpc = ("…_PROTOCOL", "GRPC");
    let cases = [
        (from(&[grpc]), "http://localhost:4317", "Grpc"),
        (from(&[]).protocol(Protocol::Grpc), "http://localhost:4317", "Grpc"),
        (from(&[grpc, ("…_ENDPOINT", "http://otel.example:1")]), "http://otel.example:1", "Grpc"),
        (from(&[grpc, ("…_ENDPOINT", "otel.example:1")]), "https://otel.example:1", "Grpc"),
        (
            from(&[grpc, ("…_ENDPOINT", "otel.example:1"), ("…_INSECURE", "true")]),
            "http://otel.example:1",
            "Grpc",
        ),
        (
            from(&[grpc, ("…_ENDPOINT", "https://otel.example"), ("…_INSECURE", "true")]),
            "https://otel.example",
            "Grpc",
        ),
        (from(&[grpc]).endpoint("http://otel.example:1"), "http://otel.example:1", "Grpc"),
        (
            from(&[grpc]).endpoint("http://otel.example/v1/metrics"),
            "http://otel.example/v1/metrics",
            "HttpProtobuf",
        ),
        (
            from(&[grpc, ("…_METRICS_PROTOCOL", "http/protobuf")]),
            "http://localhost:4318/v1/metrics",
            "HttpProtobuf",
        ),
        (
            from(&[grpc]).protocol(Protocol::HttpProtobuf),
            "http://localhost:4318/v1/metrics",
            "HttpProtobuf",
        ),
    ];
    for (settings, endpoint, protocol) in cases {
        let text = format!("{settings:?}");
        assert!(
            text.contains(&format!("endpoint: {endpoint:?}, protocol: Some({protocol})")),
            "{text}"
        );
        assert_eq!(settings.build().unwrap().warnings(), [""; 0]);
    }
    assert_refused(from(&[grpc]).header("connection", "close").build(), &["connection", "gRPC"]);
    assert_refused(from(&[grpc, ("…_ENDPOINT", "unix:///run/otel")]).build(), &["http or https"]);
    let doubtful = from(&[grpc, ("…_ENDPOINT", "http://otel.example:4318")]).build().unwrap();
    assert!(doubtful.warnings()[0].contains("4318 is usually HTTP's"));
}

/// A certificate and its key, also as files.
struct Identity {
    made: rcgen::CertifiedKey<rcgen::KeyPair>,
    files: [tempfile::NamedTempFile; 2],
}

impl Identity {
    fn new() -> Self {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".into(), "otel.example".into()])
            .unwrap();
        let files = [made.cert.pem(), made.signing_key.serialize_pem()].map(|pem| {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, pem).unwrap();
            file
        });
        Self { made, files }
    }

    /// With a `client`, only that one is let in.
    fn acceptor(&self, protocol: &str, client: Option<&Self>) -> TlsAcceptor {
        let crypto = Arc::new(tokio_rustls::rustls::crypto::aws_lc_rs::default_provider());
        let builder = ServerConfig::builder_with_provider(crypto.clone())
            .with_safe_default_protocol_versions()
            .unwrap();
        let builder = match client {
            None => builder.with_no_client_auth(),
            Some(client) => {
                let mut roots = RootCertStore::empty();
                roots.add(client.made.cert.der().clone()).unwrap();
                let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), crypto)
                    .build()
                    .unwrap();
                builder.with_client_cert_verifier(verifier)
            }
        };
        let key = self.made.signing_key.serialize_der().try_into().unwrap();
        let mut config = builder.with_single_cert(vec![self.made.cert.der().clone()], key).unwrap();
        config.alpn_protocols = vec![protocol.into()];
        Arc::new(config).into()
    }
}

#[test]
fn tls_verifies_the_server_and_presents_a_client_certificate() {
    let [server, client] = [(); 2].map(|()| Identity::new());
    let receiver = Receiver::of(Protocol::Grpc, [], Some(server.acceptor("h2", Some(&client))));
    let anonymous = receiver.exporter().endpoint(receiver.address.to_string());
    let trusting = anonymous.clone().certificate(server.files[0].path());
    for (settings, words) in [(anonymous, "certificate"), (trusting.clone(), "no answer")] {
        let mut setup = Setup::new(settings.timeout(Duration::from_secs(1)));
        let error = setup.export(1).unwrap_err();
        assert!(error.contains(words) && setup.lost() == 0, "{error}");
    }
    assert!(receiver.take().is_empty());
    Setup::new(trusting.client_identity(client.files[0].path(), client.files[1].path()))
        .export(1)
        .unwrap();
    assert_eq!(receiver.take().len(), 1);
}

#[test]
fn tls_to_a_plaintext_receiver_names_the_remedy() {
    for (protocol, scheme) in [(Protocol::Grpc, ""), (Protocol::HttpProtobuf, "https://")] {
        let receiver = Receiver::of(protocol, [], None);
        let settings = receiver.exporter().endpoint(format!("{scheme}{}", receiver.address));
        let mut setup = Setup::new(settings.timeout(Duration::from_secs(2)));
        let error = setup.export(1).unwrap_err();
        assert!(error.contains("does not speak TLS") && error.contains("`http://`"), "{error}");
        assert_eq!((receiver.take().len(), setup.lost()), (0, 0));
    }
}

/// Connects a client that has credentials to `receiver`, whichever host it asks for.
async fn tunnel(
    client: impl AsyncRead + AsyncWrite + Unpin,
    receiver: SocketAddr,
    heads: mpsc::Sender<String>,
) {
    let mut client = BufReader::new(client);
    let mut head = String::new();
    while client.read_line(&mut head).await.unwrap() > 2 {}
    let is_allowed = head.contains("proxy-authorization");
    let _ = heads.send(head);
    let answer = if is_allowed {
        "HTTP/1.1 200 OK\r\n\r\n"
    } else {
        "HTTP/1.1 407 No\r\ncontent-length: 0\r\n\r\n"
    };
    client.write_all(answer.as_bytes()).await.unwrap();
    let _ = tokio::io::copy_bidirectional(
        &mut client,
        &mut TcpStream::connect(receiver).await.unwrap(),
    )
    .await;
}

#[test]
fn a_proxy_is_asked_for_a_tunnel_with_or_without_tls() {
    let identity = Identity::new();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    for scheme in ["http", "https"] {
        let tls = |protocol| (scheme == "https").then(|| identity.acceptor(protocol, None));
        let receiver = Receiver::of(Protocol::Grpc, [], tls("h2"));
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let proxy = listener.local_addr().unwrap();
        let (sender, heads) = mpsc::channel();
        let (acceptor, target) = (tls("http/1.1"), receiver.address);
        runtime.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                match &acceptor {
                    Some(tls) => tokio::spawn(tunnel(
                        tls.accept(stream).await.unwrap(),
                        target,
                        sender.clone(),
                    )),
                    None => tokio::spawn(tunnel(stream, target, sender.clone())),
                };
            }
        });
        let through = |user: &str| -> OtlpBuilder {
            let settings = from(&[("ALL_PROXY", &format!("{scheme}://{user}{proxy}"))])
                .protocol(Protocol::Grpc);
            settings
                .endpoint(format!("{scheme}://otel.example:4317"))
                .certificate(identity.files[0].path())
        };
        Setup::new(through("us%40er:a%2Fb@")).export(1).unwrap();
        let head = heads.recv().unwrap();
        assert!(
            head.starts_with("CONNECT otel.example:4317 ") && head.contains("Basic dXNAZXI6YS9i"),
            "{head}"
        );
        assert!(!receiver.take()[0].headers.contains_key("proxy-authorization"));

        let error = Setup::new(through("").timeout(Duration::from_secs(1))).export(1).unwrap_err();
        assert!(error.contains("through the proxy 127.0.0.1: the proxy answered 407"), "{error}");
    }
}

#[test]
fn a_password_in_the_url_becomes_a_header() {
    let receiver = start([]);
    Setup::new(
        receiver.exporter().endpoint(format!("http://us%40er:a%2Fb@{}/ignored", receiver.address)),
    )
    .export(1)
    .unwrap();
    assert_eq!(receiver.take()[0].headers["authorization"], "Basic dXNAZXI6YS9i");
}
