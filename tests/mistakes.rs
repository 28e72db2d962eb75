//! What the compiler says of mistakes in a declaration or a look-up.
//!
//! Each case changes one piece of a program that compiles. Its first error must have the words
//! that name the mistake: this crate's own or the user's, as the compiler's change between versions.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

const PROGRAM: &str = r#"
use shardmeter::{Counter, Family, Histogram, Unit};
shardmeter::declare! {
    pub struct Metrics {
        /** Jobs done. */ pub jobs: Counter,
        /// Time to answer.
        #[unit(Unit::Nanoseconds)]
        pub wait: Histogram = Histogram::with_sigbits(5)?,
        /// Answers.
        pub answers: Family<Counter, 2> = Family::new(["method", "status"], Counter::new),
    }
}
pub enum Verb { Get }
pub fn answer(metrics: &Metrics) {
    metrics.answers.with(("GET", 200)).inc();
}
"#;

const MISTAKES: &[(&str, &str, &str)] = &[
    ("/** Jobs done. */", "", "metric `jobs` needs a doc comment"),
    ("#[unit(", "#[units(", "metric `wait` cannot have `#[units"),
    ("unit(Unit::Nanoseconds)", "unit = \"ns\"", "expected a doc comment, `#[unit(Unit::..)]`"),
    ("(Unit::Nanoseconds)", "(\"ns\")", "#[unit(\"ns\")]"),
    ("jobs: Counter", "jobs: u64", "`u64` is not a metric"),
    ("jobs: Counter,", "jobs: Counter;", "jobs: Counter;"),
    ("pub jobs", "pub wait", "`wait`"),
    ("(5)?", "(5)", "Histogram::with_sigbits(5)"),
    ("\"method\", ", "", "[\"status\"]"),
    ("(\"GET\", 200)", "(\"GET\", 200, true)", "for each of this family's 2 label names"),
    ("(\"GET\", 200)", "(\"GET\", 0.5f32)", "implement `shardmeter::LabelValue`"),
    ("(\"GET\", 200)", "([\"GET\", \"200\"])", "for an array of strings, use `get`"),
    (
        "pub enum",
        "fn slow() { Family::new([\"id\"], || Histogram::with_sigbits(5)); } enum",
        "use `Family::try_new`",
    ),
    (
        "pub enum",
        "struct Any(shardmeter::EnumFamily<Counter, u16>); enum",
        "not known at compile time",
    ),
    (
        "pub enum",
        "fn read(it: &shardmeter::Report) { it.get::<shardmeter::HistogramSnapshot>(\"wait\", &[]); } enum",
        "name the instrument",
    ),
    (
        "pub enum",
        "fn read(it: &shardmeter::Report) { it.total::<u64>(\"jobs\", &[]); } enum",
        "name the instrument",
    ),
    ("(\"GET\", 200)", "(Verb::Get, 200)", "`Verb` is not a label value"),
];

/// Checks `source` against a library that is built already, and returns the first error.
fn first_error(library: &Path, source: &str) -> Option<String> {
    let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()))
        .args(["-", "--edition=2024", "--crate-type=lib", "--emit=metadata", "--color=never"])
        .args(["-Awarnings", "--out-dir", env!("CARGO_TARGET_TMPDIR")])
        .arg(format!("--extern=shardmeter={}", library.display()))
        .arg(format!("-Ldependency={}", library.parent().unwrap().display()))
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    rustc.stdin.take().unwrap().write_all(source.as_bytes()).unwrap();
    let output = rustc.wait_with_output().unwrap();
    let errors = String::from_utf8(output.stderr).unwrap();
    (!output.status.success()).then(|| errors.split("\n\n").next().unwrap().into())
}

/// The builds of the library that lie beside this test, the newest first.
fn libraries() -> Vec<PathBuf> {
    let beside = std::env::current_exe().unwrap().parent().unwrap().read_dir().unwrap();
    let is_library = |name: &str| name.starts_with("libshardmeter-") && name.ends_with(".rlib");
    let mut files: Vec<_> = beside.map(Result::unwrap).collect();
    files.retain(|file| file.file_name().to_str().is_some_and(is_library));
    files.sort_by_key(|file| file.metadata().unwrap().modified().unwrap());
    files.iter().rev().map(|file| file.path()).collect()
}

#[test]
fn the_first_error_names_the_mistake() {
    // Another compiler may have built some.
    let mut refusals = Vec::new();
    let usable =
        |library: &PathBuf| first_error(library, PROGRAM).map(|it| refusals.push(it)).is_none();
    let library = libraries().into_iter().find(usable).unwrap_or_else(|| panic!("{refusals:#?}"));
    for (right, wrong, words) in MISTAKES {
        let error = first_error(&library, &PROGRAM.replacen(right, wrong, 1)).expect(wrong);
        println!("{error}\n");
        assert!(error.contains(words), "`{words}` is not in the error above");
    }
}
