//! A real Prometheus, and queries to it.

use serde_json::Value;
use std::process::{Child, Command};
use std::time::{Duration, Instant};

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
        let address =
            std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let mut command = Command::new("prometheus");
        command.args(["--config.file=config.yml", "--storage.tsdb.path=data", "--log.level=warn"]);
        command.args(["--web.listen-address", &address]).args(flags);
        Self {
            address,
            _process: Process(command.current_dir(&folder).spawn().unwrap()),
            _folder: folder,
        }
    }

    /// The first result, if there is one.
    pub fn query(&self, promql: &str) -> Option<Value> {
        self.ask("query", promql)?["result"].get(0).cloned()
    }

    pub fn ask(&self, route: &str, promql: &str) -> Option<Value> {
        let mut response = ureq::get(format!("http://{}/api/v1/{route}", self.address))
            .query("query", promql)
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
            assert!(
                start.elapsed() < Duration::from_secs(90),
                "{promql} is {:?}",
                self.number(promql)
            );
            std::thread::sleep(Duration::from_millis(200));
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
