//! Plays a playlist as one sequence of frames, whose numbers and timestamps run on through every pause and jump.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::task::Poll;
use std::time::{Duration, Instant};

use super::item::Item;
use super::list::Playlist;
use super::transport::Transport;
use crate::input::clock_map::ClockMap;
use crate::input::frames::{Captured, SourceFormat};
use crate::input::options::SourceOptions;
use crate::input::sound::{Cue, Cues};
use crate::{Error, Picture, Result, SourceFrame};

/// How often coded video that is paused looks whether it is to resume.
const RESUME_POLL_INTERVAL: Duration = Duration::from_millis(20);

pub struct FilePlayer {
    files: Files,
    index: usize,
    item: Item,
    /// `None` after a jump, until the next frame.
    run: Option<Run>,
    /// Counts the runs. The sound is cued anew for each.
    pass: u32,
    count: u64,
    /// The frames that must have been given before the display order has no gap.
    count_to_complete: u64,
    /// When the last frame leaves the screen.
    end: Duration,
    last_picture: Option<Picture>,
    pub clock_map: ClockMap,
    pub cues: Cues,
}

/// A stretch with no jump in it.
#[derive(Clone, Copy)]
enum Run {
    /// The file's timestamp `first` is given as `start`.
    Playing {
        start: Duration,
        first: Duration,
    },
    Paused {
        since: Instant,
    },
}

/// Opens the files of a playlist, and passes over those that cannot be read.
struct Files {
    path: PathBuf,
    passthrough: bool,
    transport: Transport,
    /// Those whose fault has been told, which a loop does not repeat.
    faulty: BTreeSet<usize>,
}

impl Files {
    fn path_of(&self, index: usize) -> &Path {
        &self.transport.files()[index]
    }

    /// The first readable file from `index` on, at `time` if it is that one. `None` if the list ends first.
    fn open(&mut self, mut index: usize, mut time: Duration) -> Result<Option<(usize, Item)>> {
        for _ in self.transport.clone().files() {
            let path = self.path_of(index);
            // Opening a pipe would wait for its writer.
            let opened = match self.transport.is_list() && path.exists() && !path.is_file() {
                true => Err(Error::file(path, "it is not a regular file")),
                false => Item::open(path, self.passthrough, time),
            };
            match opened {
                Ok(item) => return Ok(Some((index, item))),
                Err(error) => self.skip(index, error, "skipping")?,
            }
            let Some(next) = self.transport.index_after(index) else { return Ok(None) };
            (index, time) = (next, Duration::ZERO);
        }
        Err(self.none_readable())
    }

    /// A single file's fault is the source's.
    fn skip(&mut self, index: usize, error: Error, action: &str) -> Result<()> {
        let error = match error {
            _ if !self.transport.is_list() => return Err(error),
            Error::File { .. } => error,
            other => Error::file(self.path_of(index), other),
        };
        if self.faulty.insert(index) {
            tracing::warn!("{action} {error}");
        }
        Ok(())
    }

    fn none_readable(&self) -> Error {
        Error::file(&self.path, "none of its files can be played")
    }
}

impl FilePlayer {
    /// Opens the first file that can be read.
    pub fn open(Playlist { path, files, is_list }: Playlist, options: SourceOptions) -> Result<Self> {
        let transport = Transport::new(files.into(), is_list, options.looping);
        let mut files = Files { path, passthrough: options.passthrough, transport, faulty: [].into() };
        let (index, item) = files.open(0, Duration::ZERO)?.ok_or_else(|| files.none_readable())?;
        files.transport.report(index, Duration::ZERO, item.length);
        let player = Self {
            cues: Cues::new((!is_list).then(|| files.path.clone())),
            files,
            index,
            item,
            run: None,
            pass: 0,
            count: 0,
            count_to_complete: 0,
            end: Duration::ZERO,
            last_picture: None,
            clock_map: ClockMap::default(),
        };
        player.announce();
        Ok(player)
    }

    /// That of the last frame given, or of the first to come.
    pub fn format(&self) -> SourceFormat {
        self.item.format()
    }

    /// `None` for a named pipe, which cannot be read again.
    pub fn transport(&self) -> Option<Transport> {
        (self.files.transport.is_list() || self.files.path.is_file()).then(|| self.files.transport.clone())
    }

    /// Pending, after a short sleep, while coded video is paused.
    pub fn poll_frame(&mut self) -> Result<Poll<Option<Captured>>> {
        let format = self.format();
        // Coded video is cut only where no B frame is still to come.
        if self.count >= self.count_to_complete {
            if let Some((index, time)) = self.files.transport.take_jump()
                && !self.go_to(index, time)?
            {
                return Ok(Poll::Ready(None));
            }
            // A paused stream shows the picture that it has jumped to. Coded video needs its key frame for that.
            if self.files.transport.position().is_paused && self.run.is_some() {
                return Ok(self.hold().map_or(Poll::Pending, |frame| Poll::Ready(Some(frame))));
            }
        }
        let frame = loop {
            match self.item.next() {
                Some(Ok(frame)) => break frame,
                Some(Err(error)) => self.files.skip(self.index, error, "skipping the rest of")?,
                None => {}
            }
            match self.files.transport.index_after(self.index) {
                Some(next) if self.go_to(next, Duration::ZERO)? => {}
                _ => return Ok(Poll::Ready(None)),
            }
        };
        if matches!(format, SourceFormat::Coded(_)) && self.format() != format {
            (self.count, self.count_to_complete) = (0, 0);
        }
        Ok(Poll::Ready(Some(self.stamp(frame))))
    }

    /// Returns whether there is anything left to play from there.
    fn go_to(&mut self, index: usize, time: Duration) -> Result<bool> {
        let Some((index, item)) = self.files.open(index, time)? else { return Ok(false) };
        self.end_pause();
        (self.item, self.run) = (item, None);
        if std::mem::replace(&mut self.index, index) != index {
            self.announce();
        }
        Ok(true)
    }

    fn announce(&self) {
        if self.files.transport.is_list() {
            let (count, video) = (self.files.transport.files().len(), self.format().video());
            tracing::info!(
                "playing file {} of {count}, {}: {}x{} at {} frames a second",
                self.index + 1,
                self.files.path_of(self.index).display(),
                video.width,
                video.height,
                (video.frame_rate.as_f64() * 100.0).round() / 100.0
            );
        }
    }

    /// The last picture again, if the video is raw.
    fn hold(&mut self) -> Option<Captured> {
        if !matches!(self.run, Some(Run::Paused { .. })) {
            self.begin(Run::Paused { since: Instant::now() }, None);
            self.clock_map.record(self.end, self.pass, 0);
        }
        let Some(picture) = self.last_picture.clone() else {
            std::thread::sleep(RESUME_POLL_INTERVAL);
            return None;
        };
        let frame = SourceFrame { number: self.count, timestamp: self.end, picture };
        (self.count, self.end) = (self.count + 1, self.end + self.format().video().frame_interval());
        Some(Captured::Raw(frame))
    }

    /// Coded video has no frames to fill a pause, so its timestamps take a step of that length.
    fn end_pause(&mut self) {
        if let (Some(Run::Paused { since }), SourceFormat::Coded(_)) = (self.run, self.format()) {
            self.end += since.elapsed();
        }
    }

    fn begin(&mut self, run: Run, cue: Option<Cue>) {
        (self.run, self.pass) = (Some(run), self.pass.wrapping_add(1));
        self.cues.add(self.pass, cue);
    }

    fn stamp(&mut self, mut frame: Captured) -> Captured {
        let interval = self.format().video().frame_interval();
        let (send_time, clock, time) =
            (frame.send_time(interval), self.item.clock_at(&frame), self.item.time_of(&frame));
        let (start, first) = match self.run {
            Some(Run::Playing { start, first }) => (start, first),
            _ => {
                self.end_pause();
                let path = self.files.path_of(self.index).to_owned();
                let cue = Cue { path, from: (!time.is_zero()).then_some(clock) };
                self.begin(Run::Playing { start: self.end, first: send_time }, Some(cue));
                (self.end, send_time)
            }
        };
        self.clock_map.record(start + send_time.saturating_sub(first), self.pass, clock);
        self.files.transport.report(self.index, time, self.item.length);
        match &frame {
            Captured::Raw(raw) => self.last_picture = Some(raw.picture.clone()),
            Captured::Coded(coded) => {
                let position = self.count.saturating_add_signed(coded.info.display_offset.into());
                self.count_to_complete = self.count_to_complete.max(position + 1);
            }
        }
        let (number, timestamp) = frame.number_and_timestamp_mut();
        (*number, *timestamp) = (self.count, start + timestamp.saturating_sub(first));
        (self.count, self.end) = (self.count + 1, self.end.max(*timestamp + interval));
        frame
    }
}
