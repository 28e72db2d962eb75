//! A handle of a background thread, which is safe to use and to drop in the child of a `fork`.

use std::mem::ManuallyDrop;
use std::thread::{self, JoinHandle};

/// A thread, and the channel that controls it. Dropping this drops the channel and joins the thread.
///
/// The child of a `fork` inherits the handle but not the thread, and the channel may have been
/// locked at that moment. So in the child neither is ever touched.
#[derive(Debug)]
pub(crate) struct Background<Channel> {
    parts: ManuallyDrop<Option<(Channel, JoinHandle<()>)>>,
    process: u32,
}

impl<Channel> Background<Channel> {
    pub(crate) fn new(channel: Channel, thread: JoinHandle<()>) -> Self {
        Self { parts: ManuallyDrop::new(Some((channel, thread))), process: std::process::id() }
    }

    /// `None` in the child of a `fork`.
    pub(crate) fn channel(&self) -> Option<&Channel> {
        self.parts.as_ref().filter(|_| self.process == std::process::id()).map(|parts| &parts.0)
    }

    /// Whether the caller is the background thread itself.
    pub(crate) fn is_current(&self) -> bool {
        self.parts.as_ref().is_some_and(|parts| parts.1.thread().id() == thread::current().id())
    }
}

impl<Channel> Drop for Background<Channel> {
    fn drop(&mut self) {
        let is_ours = self.channel().is_some();
        let is_current = self.is_current();
        let Some((channel, thread)) = self.parts.take_if(|_| is_ours) else { return };
        drop(channel);
        if !is_current {
            let _ = thread.join();
        }
    }
}
