//! Reports from a file of JSON lines, which may still be growing.

use shardmeter::Report;
use std::io::Read;

const LONGEST_LINE: usize = 256 << 20;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

type Visit<'a> = dyn FnMut(Report) -> Result<(), String> + 'a;

pub struct Reader<R> {
    input: R,
    /// The line that is being read.
    pending: Vec<u8>,
    /// How to decode two bytes, if the file began with the byte-order mark of UTF-16.
    utf16: Option<fn([u8; 2]) -> u16>,
    /// The number of lines before the pending one.
    lines: usize,
    /// The number of a line that ended too early. That is damage only if more follows.
    cut_line: Option<usize>,
}

impl<R: Read> Reader<R> {
    pub fn new(input: R) -> Self {
        Self { input, pending: Vec::new(), utf16: None, lines: 0, cut_line: None }
    }

    pub fn input(&mut self) -> &mut R {
        &mut self.input
    }

    pub fn cut_line(&self) -> Option<usize> {
        self.cut_line
    }

    /// Visits each report that is new. Unless the input `is_complete`, a last line without an ending is
    /// kept for the next call. The error names the line.
    pub fn read(&mut self, is_complete: bool, visit: &mut Visit<'_>) -> Result<(), String> {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let len = self.input.read(&mut buffer).map_err(|cause| cause.to_string())?;
            if len == 0 {
                return if is_complete { self.end_line(visit) } else { Ok(()) };
            }
            for &byte in &buffer[..len] {
                self.pending.push(byte);
                match (self.lines, &self.pending[..]) {
                    (0, [0xFF, 0xFE]) => self.utf16 = Some(u16::from_le_bytes),
                    (0, [0xFE, 0xFF]) => self.utf16 = Some(u16::from_be_bytes),
                    _ if self.has_line_feed() => self.end_line(visit)?,
                    _ => {}
                }
            }
            if self.pending.len() > LONGEST_LINE {
                return Err(format!(
                    "line {} is longer than {} MiB",
                    self.lines + 1,
                    LONGEST_LINE >> 20
                ));
            }
        }
    }

    fn has_line_feed(&self) -> bool {
        match (self.utf16, &self.pending[..]) {
            (Some(decode), &[.., a, b]) => {
                self.pending.len().is_multiple_of(2) && decode([a, b]) == 10
            }
            (_, pending) => self.utf16.is_none() && pending.ends_with(b"\n"),
        }
    }

    fn end_line(&mut self, visit: &mut Visit<'_>) -> Result<(), String> {
        self.lines += 1;
        let mut line = std::mem::take(&mut self.pending);
        if let Some(decode) = self.utf16 {
            let units: Vec<_> = line.as_chunks().0.iter().copied().map(decode).collect();
            line = String::from_utf16_lossy(&units).into_bytes();
        }
        // Files that were joined can have a mark on any line.
        let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&line).trim_ascii();
        if let Some(cut) = self.cut_line.filter(|_| !line.is_empty()) {
            return Err(format!("line {cut} is cut short. Each report must be on one line"));
        }
        for report in serde_json::Deserializer::from_slice(line).into_iter() {
            match report {
                Ok(report) => {
                    visit(report).map_err(|cause| format!("line {}: {cause}", self.lines))?
                }
                Err(cause) if cause.is_eof() => self.cut_line = Some(self.lines),
                Err(cause) => {
                    // The parser has seen only this line.
                    let cause = cause.to_string().replace(" at line 1 column", " at column");
                    return Err(format!("line {}: {cause}", self.lines));
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::Reader;
    use shardmeter::{Counter, Registry, Temporality};
    use std::collections::VecDeque;

    /// Three lines, without endings, whose counters are 1, 2 and 3.
    fn lines() -> [String; 3] {
        let registry = Registry::new();
        let jobs = registry.register("jobs", "Tâches 🛠.", Counter::new()).unwrap();
        let mut collector = registry.collector(Temporality::Delta);
        [1, 2, 3].map(|amount| {
            jobs.add(amount);
            serde_json::to_string(&collector.collect()).unwrap()
        })
    }

    /// Reads a file that grows by `step` bytes at a time. Returns the counters, and any cut line.
    fn read(file: &[u8], step: usize) -> Result<(Vec<u64>, Option<usize>), String> {
        let mut reader = Reader::new(VecDeque::new());
        let mut counts = Vec::new();
        for piece in file.chunks(step).chain([&[][..]]) {
            reader.input().extend(piece);
            reader.read(piece.is_empty(), &mut |report| {
                counts.extend(report.total::<Counter>("jobs", &[]));
                Ok(())
            })?;
        }
        Ok((counts, reader.cut_line()))
    }

    #[test]
    fn a_file_is_read_however_it_was_saved_and_however_it_grows() {
        let [a, b, c] = lines();
        let windows = format!("\u{feff}{a}\r\n\r\n \t\r\n{b}\r\n{c}\r\n\r\n");
        let files: [Vec<u8>; 6] = [
            format!("{a}\n{b}\n{c}").into(),
            format!("{a}\r{b}\r{c}\r").into(),
            format!("\u{feff}{a}\n\u{feff}{b}\n{c}\n").into(),
            windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            windows.into(),
        ];
        for file in &files {
            for step in [1, 7, 100_000] {
                assert_eq!(read(file, step), Ok((vec![1, 2, 3], None)));
            }
        }
    }

    #[test]
    fn a_line_may_be_cut_anywhere_but_only_the_last() {
        let [a, b, c] = lines();
        for len in 1..b.len() {
            let cut = [a.as_bytes(), b"\n", &b.as_bytes()[..len]].concat();
            for ending in ["", "\r\n\n"] {
                assert_eq!(read(&[&cut, ending.as_bytes()].concat(), 64), Ok((vec![1], Some(2))));
            }
            let error = read(&[&cut[..], b"\n", c.as_bytes()].concat(), 64).unwrap_err();
            assert!(error.starts_with("line 2 is cut short"), "{error}");
        }
    }

    #[test]
    fn other_damage_is_named_by_its_line() {
        let [a, b, c] = lines();
        for (damaged, words) in
            [("done".into(), "column 1"), (b.replace("\"2\"", "\"two\""), "two")]
        {
            let error = read(format!("{a}\n\n{damaged}\n{c}\n").as_bytes(), 64).unwrap_err();
            assert!(error.starts_with("line 3: ") && error.contains(words), "{error}");
        }
    }
}
