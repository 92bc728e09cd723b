//! `--stats`: the status, again and again, as lines of JSON.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, FileTypeExt};
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail};
use serde::Serialize;

use super::registry::Monitor;
use super::status::Status;
use crate::config::NodeConfig;
use crate::line_writer::{Entry, FLUSH_TIMEOUT, LineWriter};
use crate::stop::Stop;

/// How a [`Line`] begins.
const LINE_START: &[u8] = br#"{"unix_time_s":"#;

/// How much may wait for the file: a minute of a large mesh's lines.
const MAX_QUEUED_BYTES: usize = 4 << 20;

/// Lines added to a key or a video, named by mistake, would ruin it.
fn holds_something_else(path: &Path) -> bool {
    let mut start = Vec::new();
    let read = |file: File| file.take(LINE_START.len() as u64).read_to_end(&mut start);
    let is_read = path.is_file() && File::open(path).and_then(read).is_ok();
    // The first line may have been cut short.
    let first_line = start.split(|byte| *byte == b'\n').next().unwrap_or_default();
    is_read && (start.starts_with(b"\n") || !LINE_START.starts_with(first_line))
}

pub struct StatsFile {
    appender: Appender,
    interval: Duration,
}

#[derive(Serialize)]
struct Line {
    unix_time_s: f64,
    #[serde(flatten)]
    status: Status,
}

impl StatsFile {
    /// Opens the file that a node's settings ask for, if they ask for one.
    pub fn of_node(config: &NodeConfig) -> Result<Option<Self>> {
        let Some(path) = config.stats.clone() else { return Ok(None) };
        if holds_something_else(&path) {
            bail!("{} exists and does not hold statistics: choose another name for --stats", path.display());
        }
        // Opening a pipe waits for its reader.
        let is_pipe = path.metadata().is_ok_and(|found| found.file_type().is_fifo());
        let file = (!is_pipe).then(|| open(&path)).transpose();
        let file = file.with_context(|| format!("cannot write statistics to {}", path.display()))?;
        Ok(Some(Self { appender: Appender { path, file, failed: 0 }, interval: config.stats_interval }))
    }

    /// Starts writing what `monitor` sees. A full disk or a stalled pipe is said once, and stops nothing.
    pub fn write_from(self, monitor: Monitor) -> Result<StatsWriter> {
        let (Self { mut appender, interval }, stop) = (self, Stop::default());
        let (path, stopped) = (appender.path.clone(), stop.clone());
        let lines = LineWriter::start("stats file", MAX_QUEUED_BYTES, move |entry| appender.take(entry))?;
        let thread = thread::Builder::new().name("stats".into()).spawn(move || {
            let (mut is_last, mut had_room, mut last_event) = (false, true, 0);
            while !is_last {
                is_last = stopped.wait_for(interval);
                let Some(line) = monitor.status().map(|status| line_of(status, &mut last_event)) else {
                    continue;
                };
                if std::mem::replace(&mut had_room, lines.push(line)) && !had_room {
                    tracing::warn!("{} is not taking the statistics: leaving lines out", path.display());
                }
            }
            if !lines.flush(FLUSH_TIMEOUT) {
                tracing::warn!("{} has not taken the last lines of statistics", path.display());
            }
        })?;
        Ok(StatsWriter { stop, thread: Some(thread) })
    }
}

/// One line, with only the events that no earlier line had.
fn line_of(mut status: Status, last_event: &mut u64) -> Vec<u8> {
    status.events.retain(|event| event.id > *last_event);
    *last_event = status.events.last().map_or(*last_event, |event| event.id);
    let unix_time_s = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as f64 / 1e3;
    (serde_json::to_string(&Line { unix_time_s, status }).expect("a status is plain data") + "\n").into()
}

fn open(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}

struct Appender {
    path: PathBuf,
    /// A pipe or a device stays open. A file is opened for each line, so that it can be rotated.
    file: Option<File>,
    /// The lines that could not be written since the last that could.
    failed: u64,
}

impl Appender {
    fn take(&mut self, entry: Entry) {
        let lost = match entry {
            Entry::Lost(count) => count,
            Entry::Line(line) => match self.append(&line) {
                Ok(()) => std::mem::take(&mut self.failed),
                Err(error) => {
                    self.failed += 1;
                    if self.failed == 1 {
                        tracing::warn!("cannot write statistics to {}: {error}", self.path.display());
                    }
                    0
                }
            },
        };
        if lost > 0 {
            tracing::warn!("{lost} lines of statistics are missing from {}", self.path.display());
        }
    }

    fn append(&mut self, line: &[u8]) -> io::Result<()> {
        let mut file = self.file.take().map_or_else(|| open(&self.path), Ok)?;
        let found = file.metadata()?;
        // A full disk or a power cut leaves half a line, which must not spoil this one.
        if found.is_file() && found.len() > 0 {
            let mut last = [b'\n'];
            let _ = File::open(&self.path).and_then(|file| file.read_at(&mut last, found.len() - 1));
            file.write_all(if last == [b'\n'] { b"" } else { b"\n" })?;
        }
        file.write_all(line)?;
        self.file = (!found.is_file()).then_some(file);
        Ok(())
    }
}

/// Writes until it is dropped, and then one last line.
pub struct StatsWriter {
    stop: Stop,
    thread: Option<JoinHandle<()>>,
}

impl Drop for StatsWriter {
    fn drop(&mut self) {
        self.stop.request();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
