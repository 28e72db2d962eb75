//! The server's answers that their clients have not read yet.
//!
//! If they take too much memory, a new answer waits for room. A client that has stalled loses its answer at
//! once. One that is still reading loses it only when the new answer can wait no longer, because a slow
//! client must not block all others.

use crate::Error;
use hyper::body::{Body, Bytes, Frame, SizeHint};
use parking_lot::Mutex;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

const MOST_BYTES: usize = 32 << 20;
/// This many answers are kept however large they are.
const ALWAYS_KEPT: usize = 4;
/// An answer that has not moved for this long has stalled. One that is being read moves only each time that
/// a third of the socket's buffer is free, which can be over a megabyte.
const STALLED: Duration = Duration::from_secs(2);
const CHECK_EVERY: Duration = Duration::from_millis(5);
/// The connection gets copies of this size, so that it never keeps a whole answer alive.
const CHUNK: usize = 64 << 10;

struct Sending {
    /// `None` once it has been given up.
    bytes: Option<Box<[u8]>>,
    last_moved: Instant,
    client: Option<SocketAddr>,
}

impl Sending {
    fn give_up(&mut self, has_stalled: bool) -> Error {
        self.bytes = None;
        let client = self.client.map_or("a client".into(), |address| address.to_string());
        let why = if has_stalled { "had stopped reading" } else { "was reading too slowly" };
        Error::export(format!(
            "the answer to {client} was cut off, because it {why} and other scrapes needed the memory. \
             Answers with gzip take much less"
        ))
    }
}

/// The body of a response.
pub(super) struct Answer {
    sending: Arc<Mutex<Sending>>,
    sent: usize,
    len: usize,
}

impl Answer {
    pub(super) fn new(bytes: Vec<u8>) -> Self {
        let len = bytes.len();
        let sending =
            Sending { bytes: Some(bytes.into()), last_moved: Instant::now(), client: None };
        Self { sending: Arc::new(Mutex::new(sending)), sent: 0, len }
    }
}

impl Body for Answer {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        if self.is_end_stream() {
            return Poll::Ready(None);
        }
        let range = self.sent..self.len.min(self.sent + CHUNK);
        self.sent = range.end;
        let mut sending = self.sending.lock();
        sending.last_moved = Instant::now();
        Poll::Ready(Some(match &sending.bytes {
            Some(bytes) => Ok(Frame::data(Bytes::copy_from_slice(&bytes[range]))),
            None => Err(io::Error::other("the client read too slowly")),
        }))
    }

    fn is_end_stream(&self) -> bool {
        self.sent == self.len
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact((self.len - self.sent) as u64)
    }
}

#[derive(Default)]
pub(super) struct Unsent(Mutex<Vec<Weak<Mutex<Sending>>>>);

impl Unsent {
    /// Makes room for the `answer` to `client` by `deadline`, and counts it from then on. `tell` is called
    /// for each answer that is given up.
    pub(super) async fn admit(
        &self,
        answer: &Answer,
        client: Option<SocketAddr>,
        deadline: Instant,
        tell: impl Fn(Error),
    ) {
        while let Some(slowest) = self.in_the_way(answer.len) {
            let has_stalled = slowest.lock().last_moved.elapsed() >= STALLED;
            if has_stalled || deadline <= Instant::now() {
                tell(slowest.lock().give_up(has_stalled));
            } else {
                drop(slowest);
                tokio::time::sleep(CHECK_EVERY).await;
            }
        }
        let mut sending = answer.sending.lock();
        sending.last_moved = Instant::now();
        sending.client = client;
        drop(sending);
        self.0.lock().push(Arc::downgrade(&answer.sending));
    }

    /// If there is no room for `len` more bytes, the answer that has not moved for longest.
    fn in_the_way(&self, len: usize) -> Option<Arc<Mutex<Sending>>> {
        let mut list = self.0.lock();
        list.retain(|answer| answer.upgrade().is_some_and(|answer| answer.lock().bytes.is_some()));
        let answers: Vec<_> = list.iter().filter_map(Weak::upgrade).collect();
        let held: usize =
            answers.iter().map(|it| it.lock().bytes.as_ref().map_or(0, |it| it.len())).sum();
        if answers.len() < ALWAYS_KEPT || held + len <= MOST_BYTES {
            return None;
        }
        answers.into_iter().min_by_key(|answer| answer.lock().last_moved)
    }
}
