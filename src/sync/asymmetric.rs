//! A pair of fences, of which the writer's is free and the reader's is a system call.

use parking_lot::Mutex;
use std::sync::atomic::{AtomicBool, Ordering, compiler_fence};

/// Without the feature the test for a light shard compiles away.
pub(crate) const BUILT: bool = cfg!(all(feature = "membarrier", target_os = "linux"));

/// Set once the kernel has accepted the process. It publishes no memory, so it is relaxed.
static ENABLED: AtomicBool = AtomicBool::new(false);

/// The number of heavy fences so far. The lock is held during each.
static HEAVY_FENCES: Mutex<u64> = Mutex::new(0);

/// Makes recording faster by taking its one locked instruction out, for the shards made from now
/// on. Call it early in `main`: with other threads running it takes some milliseconds.
///
/// In return a collection makes a `membarrier` system call, which briefly interrupts every CPU
/// that is running a thread of this process. If a sandbox forbids that call later on, collections
/// time out on writers that have gone idle, and are [partial](crate::Snapshot::is_partial).
///
/// ```
/// if let Err(error) = shardmeter::enable_membarrier() {
///     eprintln!("recording with the portable fence: {error}");
/// }
/// ```
///
/// # Errors
/// If this is not Linux 4.14 or later, or a sandbox refuses. Everything then works as before.
#[cfg(feature = "membarrier")]
pub fn enable_membarrier() -> Result<(), crate::Error> {
    let accepted = membarrier(true).and_then(|()| membarrier(false));
    accepted.map_err(|cause| crate::Error::io("use membarrier", &cause))?;
    ENABLED.store(true, Ordering::Relaxed);
    Ok(())
}

#[cfg(all(feature = "membarrier", target_os = "linux"))]
fn membarrier(register: bool) -> std::io::Result<()> {
    use rustix::thread::MembarrierCommand::{PrivateExpedited, RegisterPrivateExpedited};
    Ok(rustix::thread::membarrier(if register {
        RegisterPrivateExpedited
    } else {
        PrivateExpedited
    })?)
}

#[cfg(not(all(feature = "membarrier", target_os = "linux")))]
fn membarrier(_: bool) -> std::io::Result<()> {
    Err(std::io::ErrorKind::Unsupported.into())
}

pub(crate) fn is_enabled() -> bool {
    BUILT && ENABLED.load(Ordering::Relaxed)
}

/// Acts as a SeqCst fence towards a [`heavy_fence`].
#[inline(always)]
pub(crate) fn light_fence() {
    compiler_fence(Ordering::SeqCst);
}

/// Marks a moment, for [`heavy_fence`].
pub(crate) fn ticket() -> u64 {
    *HEAVY_FENCES.lock()
}

/// Makes sure that every thread has run a fence since `ticket` was taken, so that one system call
/// serves all the shards of a collection. Returns false if the kernel refuses.
pub(crate) fn heavy_fence(ticket: u64) -> bool {
    let mut fences = HEAVY_FENCES.lock();
    if *fences == ticket && membarrier(false).is_ok() {
        *fences += 1;
    }
    *fences > ticket
}
