//! Other people's parsers, as commands.

use shardmeter::export::prometheus::Format;
use std::io::Write;
use std::process::{Command, Stdio};

fn pipe(command: &mut Command, input: &[u8]) -> Result<Vec<u8>, String> {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(input).unwrap();
    let output = child.wait_with_output().unwrap();
    if output.status.success() {
        Ok(output.stdout)
    } else {
        Err(String::from_utf8_lossy(&output.stderr).into())
    }
}

/// Has `promtool` parse and lint a scrape in the text format.
pub fn promtool(body: &[u8]) -> Result<Vec<u8>, String> {
    pipe(Command::new("promtool").args(["check", "metrics"]), body)
}

/// The samples that Python's `prometheus-client` reads, as JSON.
pub fn python(format: Format, body: &[u8]) -> Result<Vec<u8>, String> {
    script("parse.py", &[&format!("{format:?}")], body)
}

/// Runs one of this package's Python scripts, and returns its output.
pub fn script(name: &str, arguments: &[&str], input: &[u8]) -> Result<Vec<u8>, String> {
    pipe(python_script(name).args(arguments), input)
}

/// The command that runs one of this package's Python scripts.
pub fn python_script(name: &str) -> Command {
    let python = std::env::var("SHARDMETER_PYTHON").expect("SHARDMETER_PYTHON names a Python");
    let mut command = Command::new(python);
    command.arg(std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(name));
    command
}

/// Has `promtool` test the alerts on a page of the manual. Each series of `scrape` grows by its own value every
/// minute, and each `expected` alert must then fire with exactly the given labels.
pub fn alerts_fire(
    page: &str,
    scrape: &str,
    expected: &[(&str, String)],
) -> Result<Vec<u8>, String> {
    let mut tests =
        String::from("rule_files: [alerts.yml]\ntests:\n  - interval: 1m\n    input_series:\n");
    for line in scrape.lines().filter(|line| !line.starts_with('#')) {
        let (name, value) = line.rsplit_once(' ').unwrap();
        tests += &format!("      - {{series: '{name}', values: '0+{value}x30'}}\n");
    }
    tests += "    alert_rule_test:\n";
    for (name, labels) in expected {
        tests += &format!(
            "      - {{eval_time: 30m, alertname: {name}, exp_alerts: [{{exp_labels: {{{labels}}}}}]}}\n"
        );
    }
    let folder = tempfile::tempdir().unwrap();
    let rules = page.split_once("```yaml\ngroups:").unwrap().1.split_once("```").unwrap().0;
    std::fs::write(folder.path().join("alerts.yml"), format!("groups:{rules}")).unwrap();
    std::fs::write(folder.path().join("tests.yml"), tests).unwrap();
    pipe(Command::new("promtool").args(["test", "rules", "tests.yml"]).current_dir(&folder), &[])
}
