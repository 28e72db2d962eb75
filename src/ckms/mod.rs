//! A mergeable sketch for targeted quantiles, after Cormode, Korn, Muthukrishnan and Srivastava.
//! `docs/summary-proof.md` has the invariant and its proof.

mod batch;
mod sketch;
mod sort;
mod tally;
mod targets;
mod tuples;
mod window;

pub(crate) use batch::Batch;
pub use sketch::Sketch;
pub(crate) use targets::Targets;
pub use tuples::RankedValue;
pub(crate) use tuples::{Tuple, Tuples};
pub(crate) use window::Slices;
pub use window::{ManualClock, Window};

/// The kind of [`Summary`](crate::Summary).
///
/// ```
/// use shardmeter::{Recorder, Summary, kind};
/// let recorder: Recorder<kind::Quantiles> = Summary::new(&[(0.5, 0.05)])?.recorder();
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Quantiles {
    pub(crate) targets: Targets,
    pub(crate) window: Option<Window>,
}

impl Quantiles {
    pub(crate) fn no_slices(&self) -> Slices {
        Slices::new(self.window.as_ref().map_or(1, Window::slices))
    }
}
