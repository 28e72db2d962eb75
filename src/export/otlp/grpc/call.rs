//! One unary call, on a connection that is kept for the next.

use super::connect::{AnyError, Connection, Connector};
use super::status;
use crate::export::otlp::attempt::{Answer, AttemptError, LARGEST_RESPONSE};
use bytes::Bytes;
use h2::client::{ResponseFuture, SendRequest};
use h2::{Reason, SendStream};
use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;
use ureq::http::Request;

/// The header `grpc-timeout` has at most eight digits.
const LONGEST_STATED_TIMEOUT: Duration = Duration::from_millis(99_999_999);

pub(super) struct Caller {
    connector: Arc<Connector>,
    head: Request<()>,
    connection: Option<Connection>,
}

impl Caller {
    pub(super) fn new(connector: Arc<Connector>, head: Request<()>) -> Self {
        Self { connector, head, connection: None }
    }

    /// `size` is the message's before compression.
    pub(super) async fn call(&mut self, message: Bytes, size: usize, timeout: Duration) -> Answer {
        let deadline = Instant::now() + timeout;
        let mut whole = false;
        let exchange = self.exchange(message, size, deadline, &mut whole);
        let cause = match tokio::time::timeout_at(deadline, exchange).await {
            Ok(Ok(answer)) => return answer,
            Ok(Err(cause)) => cause,
            Err(_) => "timeout".into(),
        };
        self.connection = None;
        Err(AttemptError::unanswered(whole && !is_unprocessed(&cause), cause))
    }

    /// Fails if there is no answer. It sets `whole` once all of the request has been sent.
    async fn exchange(
        &mut self,
        message: Bytes,
        size: usize,
        deadline: Instant,
        whole: &mut bool,
    ) -> Result<Answer, AnyError> {
        let mut sender = self.sender().await?;
        let mut head = self.head.clone();
        let left = deadline.saturating_duration_since(Instant::now());
        if left < LONGEST_STATED_TIMEOUT {
            head.headers_mut()
                .insert("grpc-timeout", format!("{}m", left.as_millis() + 1).parse()?);
        }
        let (response, mut stream) = sender.send_request(head, false)?;
        // A receiver may answer before it has read the request, for example to say that it is too large.
        let mut answer = std::pin::pin!(read_answer(response, size));
        tokio::select! {
            answer = &mut answer => return answer,
            is_sent = upload(&mut stream, message) => *whole = is_sent,
        }
        answer.await
    }

    async fn sender(&mut self) -> Result<SendRequest<Bytes>, AnyError> {
        if let Some(connection) = &self.connection
            && let Ok(sender) = connection.sender.clone().ready().await
        {
            return Ok(sender);
        }
        let connection = self.connection.insert(self.connector.connect().await?);
        Ok(connection.sender.clone().ready().await?)
    }
}

/// Whether the receiver has said that it did not process the request. `h2` gives a `GOAWAY` as a stream's error
/// only if the stream is after the last one that the receiver took.
fn is_unprocessed(cause: &AnyError) -> bool {
    cause.downcast_ref::<h2::Error>().is_some_and(|it| {
        it.is_remote()
            && (it.reason() == Some(Reason::REFUSED_STREAM)
                || (it.is_go_away() && it.reason() == Some(Reason::NO_ERROR)))
    })
}

/// Sends as fast as the receiver takes it. Returns whether it took all.
async fn upload(stream: &mut SendStream<Bytes>, mut message: Bytes) -> bool {
    while !message.is_empty() {
        stream.reserve_capacity(message.len());
        let Some(Ok(room)) = poll_fn(|context| stream.poll_capacity(context)).await else {
            return false;
        };
        let part = message.split_to(room.min(message.len()));
        if stream.send_data(part, message.is_empty()).is_err() {
            return false;
        }
    }
    true
}

async fn read_answer(response: ResponseFuture, size: usize) -> Result<Answer, AnyError> {
    let (head, mut body) = response.await?.into_parts();
    if let Some(answer) = status::of_head(&head, size) {
        return Ok(answer);
    }
    let mut message = Vec::new();
    while let Some(part) = body.data().await.transpose()? {
        body.flow_control().release_capacity(part.len())?;
        message.extend_from_slice(&part);
        if message.len() > LARGEST_RESPONSE {
            return Ok(Err(AttemptError::too_long(head.status)));
        }
    }
    let trailers = body.trailers().await?.unwrap_or_default();
    Ok(status::of_call(&trailers, &message, size)
        .ok_or("the answer ended without a gRPC status")?)
}
