//! A thread that collects at a fixed interval.

use super::background::Background;
use super::told::Told;
use super::{Collector, Report};
use crate::error::Error;
use crate::instrument::panic_message;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

type AnyError = Box<dyn std::error::Error + Send + Sync>;

/// A destination for the reports of a [`Reporter`].
///
/// ```
/// use shardmeter::{Exporter, Report};
/// use std::{error::Error, fs::File, io::Write};
///
/// struct Log(File);
///
/// impl Exporter for Log {
///     fn export(&mut self, report: &Report) -> Result<(), Box<dyn Error + Send + Sync>> {
///         Ok(writeln!(self.0, "{report}")?)
///     }
/// }
/// ```
///
/// A closure with the signature of [`export`](Self::export) is an exporter too. It has to name its
/// argument's type, as in `|report: &Report|`.
pub trait Exporter: Send + 'static {
    /// Delivers one report.
    ///
    /// # Errors
    /// Whatever kept it from being delivered. The reporter does not offer it again.
    fn export(&mut self, report: &Report) -> Result<(), AnyError>;

    /// Returns the [warnings](Error::Warning) of the last export. A reporter calls this after each
    /// export, and passes each warning to its error handler the first time that it appears. Create
    /// them with [`Error::warning`].
    fn take_warnings(&mut self) -> Vec<Error> {
        Vec::new()
    }

    /// Called once, after the last report.
    ///
    /// # Errors
    /// If something that the exporter held back is lost.
    fn shutdown(&mut self) -> Result<(), AnyError> {
        Ok(())
    }
}

impl<F: FnMut(&Report) -> Result<(), AnyError> + Send + 'static> Exporter for F {
    fn export(&mut self, report: &Report) -> Result<(), AnyError> {
        self(report)
    }
}

/// A background thread that collects at a fixed interval, and passes each report to a closure or an
/// [`Exporter`].
///
/// ```
/// use shardmeter::{Registry, Reporter, Temporality};
/// use std::time::Duration;
///
/// let registry = Registry::new();
/// let collector = registry.collector(Temporality::Delta);
/// let reporter = Reporter::start(collector, Duration::from_secs(10), |report| println!("{report}"))?;
/// reporter.shutdown()?; // Delivers the last interval.
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// Ticks are counted from the start, so they do not drift. If the exporter is slow, ticks are skipped
/// and the samples go into the next report. Nothing is queued, and recording is not affected.
///
/// Dropping the reporter shuts it down. It needs no async runtime, and also works inside one.
#[derive(Debug)]
#[must_use = "a reporter stops when it is dropped"]
pub struct Reporter(Background<Sender<Command>>);

/// Asks the reporter's thread for a report. Each sender waits for its reply, so the channel holds at most one
/// command for each sender.
struct Command {
    last: bool,
    /// `None` sends the outcome to the error handler.
    reply: Option<SyncSender<Result<(), Error>>>,
}

impl Reporter {
    /// Starts a reporter that passes each report to `sink`.
    ///
    /// # Errors
    /// If `interval` is zero, or the thread cannot be started.
    pub fn start(
        collector: Collector,
        interval: Duration,
        mut sink: impl FnMut(&Report) + Send + 'static,
    ) -> Result<Self, Error> {
        Self::builder(collector, interval).start(move |report: &Report| {
            sink(report);
            Ok(())
        })
    }

    /// Returns a builder for a reporter with an exporter that can fail, or with your own error handler.
    pub fn builder(collector: Collector, interval: Duration) -> ReporterBuilder {
        let on_error = Box::new(Error::print);
        ReporterBuilder { collector, interval, on_error }
    }

    /// Collects and exports now, and waits until that is done. The regular ticks are not affected.
    ///
    /// # Errors
    /// If that export fails. Also if the exporter itself calls this, or the reporter was inherited
    /// through a `fork`.
    pub fn flush(&self) -> Result<(), Error> {
        if self.0.is_current() {
            return Err(Error::export(
                "a reporter's own sink cannot wait for it, so do not call `flush` from an exporter",
            ));
        }
        self.ask(false)
    }

    /// Exports one last report, and ends the thread. It waits for as long as the exporter takes.
    ///
    /// # Errors
    /// If the last export or [`Exporter::shutdown`] fails, or if the last report is
    /// [partial](Report::is_partial). In the child of a `fork`, an inherited reporter has no thread, so
    /// this returns an error at once.
    pub fn shutdown(self) -> Result<(), Error> {
        if self.0.is_current() { Ok(()) } else { self.ask(true) }
    }

    fn ask(&self, last: bool) -> Result<(), Error> {
        let (reply, outcome) = mpsc::sync_channel(1);
        let commands = self.0.channel().ok_or_else(|| {
            Error::export(
                "this reporter was started before a `fork`, so its thread runs only in the parent \
                 process. Start a new reporter in the child",
            )
        })?;
        let _ = commands.send(Command { last, reply: Some(reply) });
        outcome.recv().unwrap_or_else(|_| Err(Error::export("the reporter's thread has ended")))
    }
}

/// The settings of a [`Reporter`].
///
/// ```
/// use shardmeter::{Registry, Report, Reporter, Temporality};
/// use std::time::Duration;
///
/// let collector = Registry::new().collector(Temporality::Delta);
/// let reporter = Reporter::builder(collector, Duration::from_secs(10))
///     .on_error(|error| eprintln!("metrics: {error}"))
///     .start(|_: &Report| Err("the disk is full".into()))?;
/// assert_eq!(reporter.shutdown().unwrap_err().to_string(), "the disk is full");
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[must_use]
pub struct ReporterBuilder {
    collector: Collector,
    interval: Duration,
    on_error: Box<dyn FnMut(Error) + Send>,
}

impl ReporterBuilder {
    /// Sets the handler for errors that are not returned to a caller: exports that fail or panic, and
    /// each of [`Report::errors`]. It also gets each warning once. By default all of these are written
    /// to standard error.
    pub fn on_error(mut self, handler: impl FnMut(Error) + Send + 'static) -> Self {
        self.on_error = Box::new(handler);
        self
    }

    /// Starts the thread.
    ///
    /// # Errors
    /// If the interval is zero, or the thread cannot be started.
    pub fn start(self, exporter: impl Exporter) -> Result<Reporter, Error> {
        if self.interval.is_zero() {
            return Err(Error::invalid("interval", self.interval, "more than zero"));
        }
        let (commands, inbox) = mpsc::channel();
        let start = Instant::now();
        let thread = thread::Builder::new()
            .name("shardmeter-reporter".into())
            .spawn(move || self.run(exporter, &inbox, start))
            .map_err(|cause| Error::io("start the reporter's thread", &cause))?;
        Ok(Reporter(Background::new(commands, thread)))
    }

    fn run(mut self, mut exporter: impl Exporter, inbox: &Receiver<Command>, start: Instant) {
        let mut due = self.interval;
        let told = Told::new();
        loop {
            let received = inbox.recv_timeout(due.saturating_sub(start.elapsed()));
            let ticked = start.elapsed() >= due;
            let Command { last, reply } = received.unwrap_or_else(|why| Command {
                last: why == RecvTimeoutError::Disconnected,
                reply: None,
            });
            let report = Report { is_last: last, ..self.collector.collect() };
            for error in report.errors() {
                self.complain(error.clone());
            }
            for warning in told.news(&report, &[]) {
                self.complain(warning);
            }
            let mut outcome = guarded(|| exporter.export(&report));
            let warnings = catch_unwind(AssertUnwindSafe(|| exporter.take_warnings()));
            let news = told.news(&report, &warnings.unwrap_or_default());
            for warning in news {
                self.complain(warning);
            }
            if last && let Err(error) = guarded(|| exporter.shutdown()) {
                // If both the export and the shutdown failed, the caller gets the export's error, and the handler
                // gets the shutdown's.
                match outcome {
                    Ok(()) => outcome = Err(error),
                    Err(_) => self.complain(error),
                }
            }
            if last && report.is_partial() && outcome.is_ok() {
                outcome = Err(Error::export(
                    "the last report is partial: a writer was stalled in a record call, and its \
                     samples were not delivered",
                ));
            }
            match (reply, outcome) {
                (Some(reply), outcome) => drop(reply.send(outcome)),
                (None, Err(error)) => self.complain(error),
                (None, Ok(())) => {}
            }
            if last {
                return;
            }
            if ticked {
                due = next_tick(start.elapsed(), self.interval);
            }
        }
    }

    fn complain(&mut self, error: Error) {
        // If the handler panics, the panic hook has already reported that.
        let _ = catch_unwind(AssertUnwindSafe(|| (self.on_error)(error)));
    }
}

/// The first multiple of `interval` after `now`.
fn next_tick(now: Duration, interval: Duration) -> Duration {
    const SECOND: u128 = 1_000_000_000;
    let nanos = now.as_nanos() % interval.as_nanos();
    let since_tick = Duration::new((nanos / SECOND) as u64, (nanos % SECOND) as u32);
    (now - since_tick).saturating_add(interval)
}

fn guarded(call: impl FnOnce() -> Result<(), AnyError>) -> Result<(), Error> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(outcome) => {
            outcome.map_err(|error| error.downcast().map_or_else(Error::export, |own| *own))
        }
        Err(panic) => {
            Err(Error::export(format!("the exporter panicked: {}", panic_message(&*panic))))
        }
    }
}

impl fmt::Debug for ReporterBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut builder = f.debug_struct("ReporterBuilder");
        builder.field("collector", &self.collector).field("interval", &self.interval);
        builder.finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::{Duration, next_tick};

    #[test]
    fn ticks_keep_their_phase_however_late_a_report_ends() {
        let tick_after = |now| next_tick(Duration::from_millis(now), Duration::from_millis(100));
        assert_eq!(
            [100, 137, 199, 1_234].map(tick_after),
            [200, 200, 200, 1_300].map(Duration::from_millis)
        );
    }
}
