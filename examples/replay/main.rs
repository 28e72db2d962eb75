//! Draws a run that was saved as JSON lines, with one delta report on each line. The example
//! `load_shedding` saves such a run.

mod chart;
mod reader;
mod run;

use reader::Reader;
use run::Run;
use std::fs::File;
use std::io::{self, IsTerminal, Seek, Write};
use std::process::ExitCode;
use std::time::Duration;

const USAGE: &str = "\
usage: replay [--follow] [--metric NAME] [--label NAME=VALUE]... FILE [OTHER_FILE]

Draws the rate, p50, p99 and maximum of one histogram or summary over time. With two files, it
compares them.

  --follow    Go on drawing while the files grow. End it with Ctrl-C
  --metric    The metric to draw. The default is the first histogram or summary with samples
  --label     Only the series that have this label. The default is all series together";

#[derive(Default)]
struct Options {
    follow: bool,
    metric: Option<String>,
    labels: Vec<(String, String)>,
    paths: Vec<String>,
}

/// `None` if the arguments do not fit the usage.
fn options(mut arguments: impl Iterator<Item = String>) -> Option<Options> {
    let mut options = Options::default();
    while let Some(argument) = arguments.next() {
        match argument.as_str() {
            "--follow" => options.follow = true,
            "--metric" => options.metric = Some(arguments.next()?),
            "--label" => {
                let label = arguments.next()?;
                let (name, value) = label.split_once('=')?;
                options.labels.push((name.into(), value.into()));
            }
            flag if flag.starts_with('-') => return None,
            _ => options.paths.push(argument),
        }
    }
    (1..=2).contains(&options.paths.len()).then_some(options)
}

/// A file, and what has been read from it so far.
struct Source {
    path: String,
    reader: Reader<File>,
    run: Run,
}

impl Source {
    fn open(path: &str) -> Result<Self, String> {
        let file = File::open(path).map_err(|cause| format!("cannot open {path}: {cause}"))?;
        Ok(Self { path: path.into(), reader: Reader::new(file), run: Run::default() })
    }

    /// Reads what is new, and returns whether there was anything.
    fn catch_up(&mut self, follow: bool) -> Result<bool, String> {
        // A file that has shrunk is being written again from the start.
        let length = std::fs::metadata(&self.path).map(|it| it.len());
        if let (Ok(length), Ok(position)) = (length, self.reader.input().stream_position())
            && length < position
        {
            *self = Self::open(&self.path)?;
        }
        let mut is_new = false;
        let outcome = self.reader.read(!follow, &mut |report| {
            is_new = true;
            self.run.add(report)
        });
        outcome.map(|()| is_new).map_err(|damage| format!("{}: {damage}", self.path))
    }
}

fn replay(options: &Options) -> Result<(), String> {
    let mut sources =
        options.paths.iter().map(|path| Source::open(path)).collect::<Result<Vec<_>, _>>()?;
    let labels: Vec<_> = options.labels.iter().map(|(name, value)| (&**name, &**value)).collect();
    let mut is_stale = true;
    loop {
        for source in &mut sources {
            is_stale |= source.catch_up(options.follow)?;
            if let Some(line) = source.reader.cut_line().filter(|_| !options.follow) {
                eprintln!("replay: {}: line {line} is cut short, and is left out", source.path);
            }
        }
        if std::mem::take(&mut is_stale) {
            let runs: Vec<_> = sources.iter().map(|source| (&*source.path, &source.run)).collect();
            let picture = match chart::draw(&runs, options.metric.as_deref(), &labels) {
                Ok(picture) => picture,
                Err(lack) if options.follow => format!("waiting: {lack}\n"),
                Err(lack) => return Err(lack),
            };
            let clear =
                if options.follow && io::stdout().is_terminal() { "\x1b[H\x1b[2J" } else { "" };
            if write!(io::stdout(), "{clear}{picture}").is_err() {
                // Whoever was reading, such as `head`, has had enough.
                return Ok(());
            }
        }
        if !options.follow {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(200));
    }
}

fn main() -> ExitCode {
    let Some(options) = options(std::env::args().skip(1)) else {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    };
    if let Err(problem) = replay(&options) {
        // The message may quote the file, which must not control the terminal.
        eprintln!("replay: {}", problem.replace(char::is_control, " "));
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
