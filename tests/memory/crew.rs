//! Threads that stay alive between jobs.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;

type Job = Arc<dyn Fn(usize) + Send + Sync>;

/// Its threads have ended by the time it is dropped.
pub struct Crew(Vec<Worker>);

struct Worker {
    jobs: SyncSender<Job>,
    done: Receiver<()>,
    thread: JoinHandle<()>,
}

impl Crew {
    pub fn new(threads: usize) -> Self {
        let worker = |id| {
            let ((jobs, inbox), (finished, done)) = (sync_channel::<Job>(1), sync_channel(1));
            let thread = std::thread::spawn(move || {
                for job in inbox {
                    job(id);
                    drop(job);
                    finished.send(()).unwrap();
                }
            });
            Worker { jobs, done, thread }
        };
        let crew = Self((0..threads).map(worker).collect());
        // A channel allocates when it is first waited for.
        crew.run(|_| {});
        crew
    }

    /// Has every thread call `job` with its number, and waits for all.
    pub fn run(&self, job: impl Fn(usize) + Send + Sync + 'static) {
        let job: Job = Arc::new(job);
        self.0.iter().for_each(|worker| worker.jobs.send(Arc::clone(&job)).unwrap());
        self.0.iter().for_each(|worker| worker.done.recv().expect("a job panicked"));
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        for Worker { jobs, thread, .. } in self.0.drain(..) {
            drop(jobs);
            let _ = thread.join();
        }
    }
}
