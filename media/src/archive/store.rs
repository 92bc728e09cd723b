//! An archive's folder: appends frames to the newest segment, and drops the oldest to keep within a limit.

use std::collections::VecDeque;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use hopcast_common::Name;
use ring::digest::{self, SHA256};

use super::faults::Faults;
use super::segment::{
    self, BadSegment, Frame, Header, LiveOrigin, Prefix, Run, Segment, Sound, segment_path,
};
use crate::{Error, Result};

/// A segment ends at the first key frame after this. It is the unit of fetching, and of dropping.
pub(super) const SEGMENT_LENGTH: Duration = Duration::from_millis(1990);

/// A camera may make few key frames or none, so a segment ends at any frame after this,
const MAX_SEGMENT_LENGTH: Duration = Duration::from_secs(10);

/// or once it is this large, or takes this share of the limit.
const MAX_SEGMENT_BYTES: u64 = segment::MAX_SIZE as u64 / 2;
const MIN_SEGMENTS: u64 = 4;

/// How many segments [`Contents::recent`] lists.
const MAX_RECENT: usize = 4;

/// What an archive holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Contents {
    /// Drawn at random for the folder's first segment.
    pub archive: u64,
    /// The segments that are whole. Earlier ones have been dropped.
    pub segments: Range<u64>,
    /// What they and the newest take.
    pub bytes: u64,
    /// Of the newest whose frames all went to one live stream: its number, that session, and their numbers there.
    pub recent: VecDeque<(u64, u32, Range<u64>)>,
}

pub(super) struct Store {
    folder: PathBuf,
    stream: Name,
    limit: u64,
    faults: Arc<Faults>,
    /// The folder itself, locked. There is none while the disk is too full to make it.
    lock: Option<File>,
    contents: Contents,
    /// The number and the size of each whole segment, oldest first.
    sealed: VecDeque<(u64, u64)>,
    open: Option<OpenSegment>,
    /// The live stream, and the run whose frames it counts.
    origin: Option<(u64, LiveOrigin)>,
    has_reached_limit: bool,
    /// The size below which a full disk takes no more footage.
    floor: u64,
}

struct OpenSegment {
    file: File,
    len: u64,
    hash: digest::Context,
    run: u64,
    /// The numbers of its frames, and the timestamp of the first.
    frames: Range<u64>,
    start: Duration,
    /// Their live numbers, if any has one.
    live_frames: Option<Range<u64>>,
}

impl Store {
    /// Carries on after the folder's segments. If there are none, the archive is called `new_id`.
    pub fn open(folder: &Path, stream: Name, limit: u64, new_id: u64, faults: Arc<Faults>) -> Result<Self> {
        let mut store = Self {
            folder: folder.to_owned(),
            stream,
            limit,
            faults,
            lock: None,
            contents: Contents { archive: new_id, ..Contents::default() },
            sealed: VecDeque::new(),
            open: None,
            origin: None,
            has_reached_limit: false,
            floor: 0,
        };
        match store.lock() {
            Err(error) if is_full(&error) => Ok(()),
            locked => locked.and_then(|()| store.resume()),
        }
        .map_err(|error| Error::failed(format!("keep an archive in {}", folder.display()), error))?;
        Ok(store)
    }

    pub fn contents(&self) -> Contents {
        let Contents { segments, .. } = &self.contents;
        let first = self.sealed.front().map_or(segments.end, |(number, _)| *number);
        Contents { segments: first..segments.end, ..self.contents.clone() }
    }

    /// After a failure, the segment ends with the last frame that was written whole.
    pub fn add(&mut self, run: &Run, frame: &Frame) -> io::Result<()> {
        let max_len = MAX_SEGMENT_BYTES.min(self.limit / MIN_SEGMENTS);
        if self.open.as_ref().is_some_and(|open| {
            let max_length = if frame.is_key { SEGMENT_LENGTH } else { MAX_SEGMENT_LENGTH };
            open.run != run.id
                || open.len >= max_len
                || frame.timestamp.saturating_sub(open.start) >= max_length
        }) {
            self.seal()?;
        }
        let begun = if self.open.is_none() { self.begin(run, frame) } else { Ok(()) };
        let written = begun.and_then(|()| self.append(&segment::frame_records(frame)));
        match (&written, &mut self.open) {
            (Ok(()), Some(open)) => {
                open.frames.end = frame.number + 1;
                if let Some(number) = frame.live_number {
                    open.live_frames.get_or_insert(number..number).end = number + 1;
                }
            }
            _ => drop(self.seal()),
        }
        written
    }

    /// Sound begins no segment, so while frames are left out it is too.
    pub fn add_sound(&mut self, sound: &Sound) -> io::Result<()> {
        let has_room = self.open.as_ref().is_some_and(|open| open.len < MAX_SEGMENT_BYTES * 3 / 2);
        if has_room { self.append(&segment::sound_record(sound)) } else { Ok(()) }
    }

    /// A live stream has begun, among the frames of this run.
    pub fn set_origin(&mut self, run: u64, origin: LiveOrigin) -> io::Result<()> {
        self.origin = Some((run, origin));
        let is_in_run = self.open.as_ref().is_some_and(|open| open.run == run);
        if is_in_run { self.append(&segment::origin_record(&origin)) } else { Ok(()) }
    }

    /// Ends the newest segment, which can then be fetched. One that cannot be ended is removed.
    pub fn seal(&mut self) -> io::Result<()> {
        let Some(open) = &self.open else { return Ok(()) };
        let (has_frames, seal) = (!open.frames.is_empty(), segment::seal_record(open.hash.clone()));
        let written = if has_frames { self.append(&seal) } else { Ok(()) };
        let Some(OpenSegment { file, len, run, frames, live_frames, .. }) = self.open.take() else {
            return written;
        };
        let (number, written) = (
            self.contents.segments.end,
            written.and_then(|()| file.set_len(len)).and_then(|()| file.sync_data()),
        );
        if written.is_err() || !has_frames {
            self.contents.bytes -= len;
            frames.for_each(|_| self.faults.lose_frame());
            return written.and(fs::remove_file(segment_path(&self.folder, number)));
        }
        self.sealed.push_back((number, len));
        self.contents.segments.end += 1;
        if let (Some((its_run, live)), Some(frames)) = (self.origin, live_frames)
            && its_run == run
            && live.number <= frames.start
        {
            let recent = &mut self.contents.recent;
            recent.push_back((number, live.session, frames.start - live.number..frames.end - live.number));
            recent.drain(..recent.len().saturating_sub(MAX_RECENT));
        }
        self.faults.review();
        Ok(())
    }

    fn lock(&mut self) -> io::Result<()> {
        if self.lock.is_none() {
            self.lock = Some(lock_folder(&self.folder)?);
        }
        Ok(())
    }

    /// Takes stock, and ends the segment that a kill has left open.
    fn resume(&mut self) -> io::Result<()> {
        for number in segment::list_segments(&self.folder)? {
            let len = fs::metadata(segment_path(&self.folder, number))?.len();
            self.sealed.push_back((number, len));
            self.contents.bytes += len;
            self.contents.segments.end = number + 1;
        }
        // A kill just after a file was made leaves it with no header. It was never on offer.
        if let Some((number, 0)) = self.sealed.back().copied() {
            fs::remove_file(segment_path(&self.folder, number))?;
            self.sealed.pop_back();
            self.contents.segments.end = number;
        }
        for (number, len) in self.sealed.clone().into_iter().rev() {
            let path = segment_path(&self.folder, number);
            let bytes = Segment::read_bytes(&path)?;
            let prefix = match Prefix::parse(bytes.clone()) {
                Err(BadSegment::Damaged) => continue,
                read => read.map_err(io::Error::other)?,
            };
            let Header { archive, stream, run, .. } = prefix.segment.header;
            if stream != self.stream {
                return Err(io::Error::other(format!(
                    "it holds the stream {stream}: give each stream its own folder"
                )));
            }
            self.contents.archive = archive;
            if !prefix.is_sealed && number + 1 == self.contents.segments.end {
                let mut hash = digest::Context::new(&SHA256);
                hash.update(&bytes[..prefix.len]);
                let (file, frames) =
                    (File::options().write(true).open(path)?, 0..prefix.segment.frames.len() as u64);
                self.sealed.pop_back();
                self.contents.segments.end = number;
                self.contents.bytes -= len - prefix.len as u64;
                let (len, start) = (prefix.len as u64, Duration::ZERO);
                self.open =
                    Some(OpenSegment { file, len, hash, run: run.id, frames, start, live_frames: None });
                self.seal().or_else(|error| if is_full(&error) { Ok(()) } else { Err(error) })?;
            }
            break;
        }
        Ok(())
    }

    fn begin(&mut self, run: &Run, first: &Frame) -> io::Result<()> {
        self.lock()?;
        let Contents { archive, segments: Range { end: number, .. }, .. } = self.contents;
        let path = segment_path(&self.folder, number);
        let file = self.making_room(|_| File::create(&path))?;
        let (hash, frames) = (digest::Context::new(&SHA256), first.number..first.number);
        self.open = Some(OpenSegment {
            file,
            len: 0,
            hash,
            run: run.id,
            frames,
            start: first.timestamp,
            live_frames: None,
        });
        self.append(&segment::opening(&Header { archive, number, stream: self.stream.clone(), run: *run }))?;
        self.origin.map_or(Ok(()), |(run, origin)| self.set_origin(run, origin))
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        while self.contents.bytes + bytes.len() as u64 > self.limit && self.drop_oldest()? {
            if !std::mem::replace(&mut self.has_reached_limit, true) {
                self.faults
                    .tell("the archive has reached --archive-limit: dropping its oldest footage".into());
            }
        }
        self.making_room(|store| {
            store.open.iter().try_for_each(|open| open.file.write_all_at(bytes, open.len))
        })?;
        if let Some(open) = &mut self.open {
            open.hash.update(bytes);
            open.len += bytes.len() as u64;
            self.contents.bytes += bytes.len() as u64;
        }
        Ok(())
    }

    /// A full disk is one more limit: the oldest segments go until `write` succeeds. But half of the archive stays,
    /// or a program that fills the disk would take all of it.
    fn making_room<T>(&mut self, write: impl Fn(&Self) -> io::Result<T>) -> io::Result<T> {
        loop {
            self.floor = self.floor.max(self.contents.bytes / 2);
            match write(self) {
                Err(error)
                    if is_full(&error) && self.contents.bytes > self.floor && self.drop_oldest()? =>
                {
                    self.faults
                        .raise("the archive's disk is full, so its oldest footage is being dropped", 0);
                }
                outcome => return outcome,
            }
        }
    }

    /// Returns whether there was one.
    fn drop_oldest(&mut self) -> io::Result<bool> {
        let Some(&(number, len)) = self.sealed.front() else { return Ok(false) };
        match fs::remove_file(segment_path(&self.folder, number)) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => self.sealed.pop_front(),
        };
        self.contents.bytes -= len;
        Ok(true)
    }
}

/// Makes a folder if there is none, and holds it against other writers until the result is dropped.
pub fn lock_folder(folder: &Path) -> io::Result<File> {
    fs::create_dir_all(folder).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => io::Error::other("it is a file, and not a folder"),
        _ => error,
    })?;
    let lock = File::open(folder)?;
    match lock.try_lock() {
        Err(TryLockError::WouldBlock) => Err(io::Error::other("another hopcast is writing there")),
        // Some network file systems have no locks.
        _ => Ok(lock),
    }
}

fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}
