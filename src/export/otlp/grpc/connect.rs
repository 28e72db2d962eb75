//! Opening an HTTP/2 connection: directly or through a proxy, with or without TLS.

use crate::Error;
use crate::export::otlp::route::{Route, bare, basic_authorization};
use crate::export::otlp::tls;
use bytes::Bytes;
use h2::client::SendRequest;
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use std::sync::Arc;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio_rustls::TlsConnector;
use ureq::http::{Request, Uri, header};

pub(super) type AnyError = Box<dyn std::error::Error + Send + Sync>;

/// The most bytes of headers in an answer.
const LARGEST_HEADERS: u32 = 64 << 10;

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// The receiver, or a proxy.
struct Peer {
    /// An IPv6 address has its brackets.
    host: String,
    port: u16,
    tls: Option<Arc<ClientConfig>>,
}

impl Peer {
    fn new(url: &Uri, tls: &ClientConfig, protocol: &str) -> Self {
        let is_encrypted = url.scheme_str() == Some("https");
        let mut tls = tls.clone();
        tls.alpn_protocols = vec![protocol.into()];
        Self {
            host: url.host().unwrap_or_default().to_owned(),
            port: url.port_u16().unwrap_or(if is_encrypted { 443 } else { 80 }),
            tls: is_encrypted.then(|| Arc::new(tls)),
        }
    }

    async fn dial(&self) -> Result<Box<dyn Stream>, AnyError> {
        let stream = TcpStream::connect((self.host.trim_matches(['[', ']']), self.port)).await?;
        stream.set_nodelay(true)?;
        self.encrypt(Box::new(stream)).await
    }

    async fn encrypt(&self, stream: Box<dyn Stream>) -> Result<Box<dyn Stream>, AnyError> {
        let Some(tls) = &self.tls else { return Ok(stream) };
        let name = ServerName::try_from(bare(&self.host).to_owned())?;
        match TlsConnector::from(Arc::clone(tls)).connect(name, stream).await {
            Ok(stream) => Ok(Box::new(stream)),
            Err(cause) => Err(tls::plaintext_peer(&cause).map_or_else(|| cause.into(), Into::into)),
        }
    }
}

pub(super) struct Connector {
    receiver: Peer,
    /// With the value of its header `Proxy-Authorization`.
    proxy: Option<(Peer, Option<String>)>,
}

/// Dropping it closes the socket.
pub(super) struct Connection {
    pub(super) sender: SendRequest<Bytes>,
    _tasks: JoinSet<Result<(), AnyError>>,
}

impl Connector {
    pub(super) fn new(route: &Route) -> Result<Self, Error> {
        let tls = tls::for_rustls(&route.tls)?;
        let proxy = route
            .proxy
            .as_ref()
            .map(|it| (Peer::new(it.uri(), &tls, "http/1.1"), basic_authorization(it.uri())));
        Ok(Self { receiver: Peer::new(&route.url, &tls, "h2"), proxy })
    }

    pub(super) async fn connect(&self) -> Result<Connection, AnyError> {
        let stream = match &self.proxy {
            None => self.receiver.dial().await?,
            Some((proxy, authorization)) => {
                let tunnel = self.tunnel(proxy.dial().await?, authorization.as_deref()).await?;
                self.receiver.encrypt(tunnel).await?
            }
        };
        let mut settings = h2::client::Builder::new();
        settings.enable_push(false).max_header_list_size(LARGEST_HEADERS);
        let (sender, mut connection) = settings.handshake(stream).await?;

        // The handshake does not wait for the peer. If that does not speak HTTP/2, or refuses our certificate, a
        // request would seem to have been sent, and its deltas could not be kept.
        let mut pings = connection.ping_pong().ok_or("no pings are available")?;
        tokio::select! {
            biased;
            ended = &mut connection => return Err(ended.map_or_else(Into::into, |()| "the connection was closed".into())),
            pong = pings.ping(h2::Ping::opaque()) => pong?,
        };
        let mut tasks = JoinSet::new();
        tasks.spawn(async { Ok(connection.await?) });
        Ok(Connection { sender, _tasks: tasks })
    }

    async fn tunnel(
        &self,
        to_proxy: Box<dyn Stream>,
        authorization: Option<&str>,
    ) -> Result<Box<dyn Stream>, AnyError> {
        let address = format!("{}:{}", self.receiver.host, self.receiver.port);
        let mut request = Request::connect(&address).header(header::HOST, &address);
        if let Some(authorization) = authorization {
            request = request.header(header::PROXY_AUTHORIZATION, authorization);
        }
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(to_proxy)).await?;
        // The task ends when the tunnel is open, or when this is dropped.
        let mut task = JoinSet::new();
        task.spawn(connection.with_upgrades());
        let response = sender.send_request(request.body(String::new())?).await?;
        if !response.status().is_success() {
            return Err(format!("the proxy answered {}", response.status()).into());
        }
        Ok(Box::new(TokioIo::new(hyper::upgrade::on(response).await?)))
    }
}
