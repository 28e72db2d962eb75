//! A real Prometheus, and queries to it.

use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant, UNIX_EPOCH};

const PATIENCE: Duration = Duration::from_secs(90);
const PAUSE: Duration = Duration::from_millis(200);

/// A child that is killed when this is dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

pub struct Prometheus {
    address: String,
    _process: Process,
    _folder: tempfile::TempDir,
}

impl Prometheus {
    /// `jobs` are the lines of `scrape_configs`.
    pub fn start(jobs: &str, flags: &[&str]) -> Self {
        let (folder, global) = (
            tempfile::tempdir().unwrap(),
            "global: {scrape_interval: 500ms, scrape_timeout: 500ms}",
        );
        std::fs::write(
            folder.path().join("config.yml"),
            format!("{global}\nscrape_configs:\n{jobs}"),
        )
        .unwrap();
        let mut command = Command::new("prometheus");
        command.args(["--config.file=config.yml", "--storage.tsdb.path=data"]);
        // Prometheus chooses the port itself. Another test could take one that was chosen for it.
        command.arg("--web.listen-address=127.0.0.1:0").args(flags);
        let mut process =
            Process(command.current_dir(&folder).stderr(Stdio::piped()).spawn().unwrap());
        let log = BufReader::new(process.0.stderr.take().unwrap());
        let (listening, address) = mpsc::channel();
        std::thread::spawn(move || {
            for line in log.lines().map_while(Result::ok) {
                if let Some((_, address)) = line.split_once(r#"msg="Listening on" address="#) {
                    let _ = listening.send(address.to_owned());
                } else if !line.contains("level=info") {
                    eprintln!("{line}");
                }
            }
        });
        let address = address.recv_timeout(PATIENCE).expect("Prometheus logs its address");
        Self { address, _process: process, _folder: folder }
    }

    /// The first result, if there is one.
    pub fn query(&self, promql: &str) -> Option<Value> {
        self.ask("query", promql)?["result"].get(0).cloned()
    }

    /// The answer at a moment when the latest scrape of every target had succeeded. `None` if Prometheus
    /// is not ready, or refuses the query.
    ///
    /// On a busy machine a scrape can time out, and that target's series then vanish until its next scrape.
    /// A scrape has the time of its start, so one that is in progress can still change what is known of the
    /// moment. That is why the targets are checked both before the query and after it.
    pub fn ask(&self, route: &str, promql: &str) -> Option<Value> {
        let start = Instant::now();
        loop {
            let moment = format!("{:.3}", UNIX_EPOCH.elapsed().unwrap().as_secs_f64());
            let failing =
                || Some(self.ask_at("query", "up == 0", &moment)?["result"].get(0).cloned());
            let before = failing()?;
            let answer = self.ask_at(route, promql, &moment);
            let Some(target) = before.or(failing()?) else { return answer };
            assert!(start.elapsed() < PATIENCE, "scrapes keep failing: {target}");
            std::thread::sleep(PAUSE);
        }
    }

    fn ask_at(&self, route: &str, promql: &str, moment: &str) -> Option<Value> {
        let mut response = ureq::get(format!("http://{}/api/v1/{route}", self.address))
            .query("query", promql)
            .query("time", moment)
            .call()
            .ok()?;
        let body: Value = serde_json::from_str(&response.body_mut().read_to_string().ok()?).ok()?;
        body.get("data").cloned()
    }

    pub fn number(&self, promql: &str) -> Option<f64> {
        self.query(promql)?["value"][1].as_str()?.parse().ok()
    }

    pub fn wait_for(&self, promql: &str, expected: f64) {
        let start = Instant::now();
        while self.number(promql) != Some(expected) {
            assert!(start.elapsed() < PATIENCE, "{promql} is {:?}", self.number(promql));
            std::thread::sleep(PAUSE);
        }
    }

    /// A native histogram's buckets, as lower edge, upper edge and count.
    pub fn buckets(&self, promql: &str) -> Vec<[f64; 3]> {
        let result = self.query(promql).unwrap_or_else(|| panic!("{promql} has no result"));
        assert!(result["histogram"].is_array(), "{promql} is not native: {result}");
        let buckets = result["histogram"][1]["buckets"].as_array().into_iter().flatten();
        buckets
            .map(|bucket| [1, 2, 3].map(|at| bucket[at].as_str().unwrap().parse().unwrap()))
            .collect()
    }
}
