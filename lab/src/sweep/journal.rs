//! The runs that are done, on disk: a folder with one file of JSON lines for each shard.
//!
//! Each line stands alone and is only ever appended, so shards need not know of each other, and a
//! process may die at any moment.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::fingerprint::builds_differ;
use super::{Outcome, RunRecord, Shard, SweepError, VERSION};

const PREFIX: &str = "shard-";
const EXTENSION: &str = "jsonl";

#[derive(Serialize, Deserialize)]
struct Line {
    version: u32,
    /// The sweep's fingerprint.
    sweep: String,
    /// How many runs the whole sweep has.
    runs: usize,
    #[serde(flatten)]
    record: RunRecord,
}

/// One shard's file, locked for as long as this lives.
pub struct Journal {
    path: PathBuf,
    file: File,
    sweep: String,
    runs: usize,
}

impl Journal {
    /// Opens `shard`'s file in `folder`, and reads what any shard there has done of the sweep with
    /// this fingerprint and this many runs.
    pub fn open(
        folder: &Path,
        sweep: &str,
        runs: usize,
        shard: Shard,
    ) -> Result<(Self, Vec<Outcome>), SweepError> {
        Self::open_detailed(folder, sweep, runs, shard).map(|(journal, done)| (journal, outcomes(done)))
    }

    /// The same, with all that was kept of each run.
    pub fn open_detailed(
        folder: &Path,
        sweep: &str,
        runs: usize,
        shard: Shard,
    ) -> Result<(Self, Vec<RunRecord>), SweepError> {
        fs::create_dir_all(folder).map_err(|error| cannot("make", folder, error))?;
        let lines = read_all(&[folder.to_owned()])?;
        if let Some(other) = lines.iter().find(|line| line.sweep != sweep) {
            let problem = if builds_differ(&other.sweep, sweep) {
                "runs of another build of hopcast, whose results may differ: choose another folder, or read them with --merge"
            } else {
                "a different sweep: choose another folder"
            };
            return Err(SweepError::Refused(format!("{} holds {problem}", folder.display())));
        }
        let path = folder.join(format!("{PREFIX}{}-of-{}.{EXTENSION}", shard.number, shard.count));
        let file = open_for_lines(&path).map_err(|error| cannot("write", &path, error))?;
        Ok((Self { path, file, sweep: sweep.to_owned(), runs }, distinct(lines)))
    }

    /// Adds one run.
    pub fn record(&mut self, outcome: &Outcome) -> Result<(), SweepError> {
        self.record_detailed(&outcome.clone().into())
    }

    /// The same, with all that is kept of it.
    pub fn record_detailed(&mut self, record: &RunRecord) -> Result<(), SweepError> {
        let line =
            Line { version: VERSION, sweep: self.sweep.clone(), runs: self.runs, record: record.clone() };
        let text = serde_json::to_string(&line).expect("an outcome is plain data") + "\n";
        self.file.write_all(text.as_bytes()).map_err(|error| cannot("write", &self.path, error))
    }

    /// Every run of one sweep, from its shards' files or folders.
    pub fn merge(paths: &[PathBuf]) -> Result<Vec<Outcome>, SweepError> {
        Self::merge_detailed(paths).map(outcomes)
    }

    /// The same, with all that was kept of each.
    pub fn merge_detailed(paths: &[PathBuf]) -> Result<Vec<RunRecord>, SweepError> {
        let lines = read_all(paths)?;
        let refuse = |problem: String| Err(SweepError::Refused(problem));
        let Some(Line { sweep, runs, .. }) = lines.first() else {
            return refuse("there are no runs there: name the folders that the shards were given".into());
        };
        if lines.iter().any(|line| builds_differ(&line.sweep, sweep)) {
            return refuse("these were run by different builds of hopcast: run every shard with one".into());
        }
        if lines.iter().any(|line| line.sweep != *sweep) {
            return refuse("these are parts of different sweeps: merge the shards of just one".into());
        }
        match (*runs, distinct(lines)) {
            (runs, done) if done.len() < runs => refuse(format!(
                "only {} of the {runs} runs are there: run the missing shards, or the sweep without --shard",
                done.len()
            )),
            (_, done) => Ok(done),
        }
    }
}

fn open_for_lines(path: &Path) -> io::Result<File> {
    let file = File::options().create(true).append(true).open(path)?;
    // Some network file systems have no locks, which is no reason to stop.
    if let Err(TryLockError::WouldBlock) = file.try_lock() {
        return Err(io::Error::other("another process is running this shard"));
    }
    file.set_len(whole_lines(&fs::read(path)?).len() as u64)?;
    Ok(file)
}

/// Leaves out a last line that was cut short, or is still being written.
fn whole_lines(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |at| at + 1)]
}

fn read_all(paths: &[PathBuf]) -> Result<Vec<Line>, SweepError> {
    let mut lines = Vec::new();
    for path in paths {
        for file in files_at(path).map_err(|error| cannot("read", path, error))? {
            let bytes = fs::read(&file).map_err(|error| cannot("read", &file, error))?;
            for (number, text) in (1..).zip(String::from_utf8_lossy(whole_lines(&bytes)).lines()) {
                let line = serde_json::from_str(text).ok().filter(|line: &Line| line.version == VERSION);
                lines.push(line.ok_or_else(|| {
                    let file = file.display();
                    SweepError::Refused(format!("{file}, line {number}: not a run that this hopcast wrote"))
                })?);
            }
        }
    }
    Ok(lines)
}

fn files_at(path: &Path) -> io::Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut files = fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    files.retain(|file| {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with(PREFIX) && name.ends_with(EXTENSION)
    });
    Ok(files)
}

/// Each run once, in order.
fn distinct(lines: Vec<Line>) -> Vec<RunRecord> {
    let by_run: BTreeMap<_, _> =
        lines.into_iter().map(|line| (line.record.outcome.run, line.record)).collect();
    by_run.into_values().collect()
}

fn outcomes(records: Vec<RunRecord>) -> Vec<Outcome> {
    records.into_iter().map(|record| record.outcome).collect()
}

fn cannot(action: &str, path: &Path, error: io::Error) -> SweepError {
    SweepError::Refused(format!("cannot {action} {}: {error}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outcome(run: usize) -> Outcome {
        let measures = [("psnr".to_owned(), 41.2345)].into();
        Outcome { run, scenario: "s".into(), values: Vec::new(), seed: u64::MAX, measures }
    }

    #[test]
    fn a_line_cut_short_is_forgotten_and_the_rest_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        let open = || Journal::open(folder.path(), "abc", 2, Shard::WHOLE).unwrap();
        let (mut journal, _) = open();
        journal.record(&outcome(1)).unwrap();
        journal.file.write_all(b"{\"version\":1,\"sw").unwrap();
        drop(journal);

        let (mut journal, done) = open();
        assert_eq!(done, [outcome(1)]);
        let merge = || Journal::merge(&[folder.path().to_owned()]);
        assert!(merge().unwrap_err().to_string().starts_with("only 1 of the 2 runs"));
        journal.record(&outcome(0)).unwrap();
        assert_eq!(merge().unwrap(), [outcome(0), outcome(1)]);
    }

    #[test]
    fn a_folder_serves_one_sweep_and_a_file_one_process() {
        let folder = tempfile::tempdir().unwrap();
        let open = |sweep| Journal::open(folder.path(), sweep, 2, Shard::WHOLE).map_err(|it| it.to_string());
        let (mut journal, _) = open("abc").unwrap();
        journal.record(&outcome(0)).unwrap();
        assert!(open("abc").err().unwrap().contains("another process"));
        assert!(open("xyz").err().unwrap().contains("a different sweep"));
    }
}
