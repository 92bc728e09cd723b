//! One file of a playlist, opened at any time in it.

use std::collections::VecDeque;
use std::path::Path;
use std::time::Duration;

use hopcast_common::video::{Codec, FrameKind};

use crate::frame_decoder::is_h264_idr;
use crate::input::frames::{Captured, Frames, SourceFormat};
use crate::input::{Demuxer, VideoFile, passthrough};
use crate::{Error, Result};

/// A container with no index may put a seek after the key frame that is needed, so it is tried this much earlier.
const SEEK_MARGINS_S: [u64; 4] = [0, 2, 10, 60];

/// The most coded frames that are kept between a key frame and the time that is sought.
const MAX_GOP_FRAMES: usize = 1800;

pub struct Item {
    frames: Frames,
    /// Read already, and not yet given out.
    ahead: VecDeque<Captured>,
    /// The file's own clock at its first frame, in nanoseconds.
    origin: i64,
    pub length: Option<Duration>,
}

impl Item {
    /// Its frames are coded with `passthrough`, and then begin with the last key frame up to `time`.
    pub fn open(path: &Path, passthrough: bool, time: Duration) -> Result<Self> {
        let whole = Self::of(Demuxer::open(path)?, passthrough)?;
        if time.is_zero() {
            return Ok(whole);
        }
        let target = time + whole.format().video().frame_interval() / 2;
        let sought = SEEK_MARGINS_S.into_iter().find_map(|margin| {
            let from = i64::try_from(time.checked_sub(Duration::from_secs(margin))?.as_nanos()).ok()?;
            let demuxer = Demuxer::open_at(path, whole.origin.checked_add(from)?).ok()?;
            let item = Self { origin: whole.origin, ..Self::of(demuxer, passthrough).ok()? };
            (item.time_of(&item.ahead[0]) <= target).then_some(item)
        });
        sought.unwrap_or(whole).skip_to(target)
    }

    fn of(demuxer: Demuxer, passthrough: bool) -> Result<Self> {
        let (name, length) = (demuxer.name.clone(), demuxer.seconds().map(Duration::from_secs_f64));
        let mut frames = match passthrough {
            true => passthrough::open_file(demuxer)?,
            false => VideoFile::of(demuxer)?.into_frames(),
        };
        let first = frames.next().unwrap_or_else(|| Err(Error::file(&name, "it has no frames")))?;
        let mut item = Self { frames, ahead: [first].into(), origin: 0, length };
        item.origin = item.clock_at(&item.ahead[0]);
        Ok(item)
    }

    /// Leaves next the last frame up to `target` that a decoder can start from.
    fn skip_to(mut self, target: Duration) -> Result<Self> {
        let mut kept = VecDeque::new();
        while let Some(frame) = self.next().transpose()? {
            let is_past = self.time_of(&frame) > target;
            if !is_past && self.is_entry_point(&frame) {
                kept.clear();
            }
            kept.push_back(frame);
            if is_past || kept.len() == MAX_GOP_FRAMES {
                break;
            }
        }
        Ok(Self { ahead: kept, ..self })
    }

    fn is_entry_point(&self, frame: &Captured) -> bool {
        match (frame, self.format()) {
            (Captured::Coded(coded), SourceFormat::Coded(format)) if format.codec == Codec::H264 => {
                is_h264_idr(coded)
            }
            (Captured::Coded(coded), _) => coded.info.kind == FrameKind::I,
            (Captured::Raw(_), _) => true,
        }
    }

    pub fn format(&self) -> SourceFormat {
        self.frames.format
    }

    /// The file's own clock when one of its frames is due to be sent, in nanoseconds.
    pub fn clock_at(&self, frame: &Captured) -> i64 {
        self.frames.clock_map.source_time(frame.send_time(self.format().video().frame_interval())).1
    }

    /// How far into the file one of its frames is.
    pub fn time_of(&self, frame: &Captured) -> Duration {
        Duration::from_nanos(self.clock_at(frame).saturating_sub(self.origin).try_into().unwrap_or(0))
    }
}

impl Iterator for Item {
    type Item = Result<Captured>;

    fn next(&mut self) -> Option<Self::Item> {
        self.ahead.pop_front().map(Ok).or_else(|| self.frames.next())
    }
}
