//! The server's answers that their clients have not read yet.
//!
//! Waiting for clients to make room would let a slow one block all others. So when the answers take too
//! much memory, the one that has not moved for longest is given up.

use hyper::body::{Body, Bytes, Frame, SizeHint};
use parking_lot::Mutex;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

const MOST_BYTES: usize = 32 << 20;
/// This many answers are kept however large they are.
const ALWAYS_KEPT: usize = 4;
/// A new answer waits for room until another has not moved for this long, and never longer.
const GRACE: Duration = Duration::from_millis(200);
const CHECK_EVERY: Duration = Duration::from_millis(5);
/// The connection gets copies of this size, so that it never keeps a whole answer alive.
const CHUNK: usize = 64 << 10;

struct Sending {
    /// `None` once it has been given up.
    bytes: Option<Box<[u8]>>,
    last_moved: Instant,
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
        let sending = Sending { bytes: Some(bytes.into()), last_moved: Instant::now() };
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
    /// Makes room for `answer`, and counts it from then on.
    pub(super) async fn admit(&self, answer: &Answer) {
        let deadline = Instant::now() + GRACE;
        while let Some(slowest) = self.in_the_way(answer.len) {
            if (slowest.lock().last_moved + GRACE).min(deadline) <= Instant::now() {
                slowest.lock().bytes = None;
            } else {
                drop(slowest);
                tokio::time::sleep(CHECK_EVERY).await;
            }
        }
        answer.sending.lock().last_moved = Instant::now();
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
