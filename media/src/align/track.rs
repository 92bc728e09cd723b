//! All that alignment needs of a video. Signatures are kept in a temporary file, so memory stays flat.

use std::cell::RefCell;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::rc::Rc;
use std::time::Duration;

use wide::bytemuck::{cast_slice, cast_slice_mut};

use super::signature::{Levels, Signature, Thumbnail};
use crate::Result;
use crate::error::ResultExt;

/// Signatures kept in memory: more than a search looks at for one frame.
const CACHE_SIZE: usize = 128;

const USE_FILE: &str = "use a temporary file (TMPDIR chooses its folder)";

/// A video's frames, as times and signatures.
pub(crate) struct Track {
    interval: Duration,
    frames: Vec<Frame>,
    file: File,
    first: Option<Signature>,
    last: Option<Signature>,
    cache: RefCell<[Option<Cached>; CACHE_SIZE]>,
}

/// A frame's index, and its levels.
type Cached = (usize, Rc<Levels>);

struct Frame {
    time: Duration,
    repeats: bool,
    thumbnail: Thumbnail,
}

impl Track {
    /// An empty track of a video with a frame every `interval`.
    pub(crate) fn new(interval: Duration) -> Result<Self> {
        let file = tempfile::tempfile().or_cannot(USE_FILE)?;
        Ok(Self {
            interval,
            frames: Vec::new(),
            file,
            first: None,
            last: None,
            cache: [const { None }; CACHE_SIZE].into(),
        })
    }

    /// Adds the next frame. A time that runs backwards is clamped to the previous one.
    pub(crate) fn push(&mut self, time: Duration, signature: Signature) -> Result<()> {
        self.file.write_all(cast_slice(signature.cells())).or_cannot(USE_FILE)?;
        self.frames.push(Frame {
            time: self.frames.last().map_or(time, |last| last.time.max(time)),
            repeats: self.last.as_ref() == Some(&signature),
            thumbnail: signature.thumbnail(),
        });
        self.first.get_or_insert_with(|| signature.clone());
        self.last = Some(signature);
        Ok(())
    }

    pub(crate) fn len(&self) -> usize {
        self.frames.len()
    }

    pub(super) fn interval(&self) -> Duration {
        self.interval
    }

    /// When a frame is shown. For the one after the last, when the video ends.
    pub(super) fn time(&self, index: usize) -> Duration {
        let end = || self.frames.last().map_or(Duration::ZERO, |last| last.time + self.interval);
        self.frames.get(index).map_or_else(end, |frame| frame.time)
    }

    /// The frame on the screen at `time`, allowing for rounded timestamps.
    pub(super) fn frame_at(&self, time: Duration) -> Option<usize> {
        self.frames.partition_point(|frame| frame.time <= time + self.interval / 4).checked_sub(1)
    }

    /// Whether a frame is a copy of the one before.
    pub(super) fn repeats(&self, index: usize) -> bool {
        self.frames[index].repeats
    }

    /// Whether the last frame is a copy of the first.
    pub(super) fn ends_as_it_begins(&self) -> bool {
        self.first == self.last
    }

    /// The frames that are not copies.
    pub(super) fn distinct(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(|&index| !self.repeats(index))
    }

    pub(super) fn thumbnail(&self, index: usize) -> &Thumbnail {
        &self.frames[index].thumbnail
    }

    pub(super) fn levels(&self, index: usize) -> Result<Rc<Levels>> {
        let slot = &mut self.cache.borrow_mut()[index % CACHE_SIZE];
        if let Some((_, levels)) = slot.as_ref().filter(|(cached, _)| *cached == index) {
            return Ok(levels.clone());
        }
        let mut cells = vec![0u16; self.last.as_ref().map_or(0, |last| last.cells().len())];
        let bytes = cast_slice_mut(&mut cells);
        self.file.read_exact_at(bytes, (index * bytes.len()) as u64).or_cannot(USE_FILE)?;
        Ok(slot.insert((index, Rc::new(Levels::of(&cells)))).1.clone())
    }
}
