//! The video of a run: cameras that film a clip, and viewers that score what reaches them.
//!
//! `full` codes and decodes every frame. `fast` replays what the codec did on a `ladder` of
//! bitrates, and estimates what loss does to the picture.

mod clip;
mod fast;
mod film;
mod full;
mod ladder;
mod reel;
#[cfg(test)]
mod tests;
mod watch;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use hopcast_common::Instant;
use hopcast_common::video::{Codec, StreamFormat};
use hopcast_media::Result;
use serde::Serialize;

use crate::scenario::VideoSpec;
pub(crate) use clip::Clip;
pub(crate) use film::Film;
use reel::Reel;
pub use watch::Recorder;
pub(crate) use watch::Watch;

/// How a run's video is coded and scored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Every frame is encoded, decoded and compared with its source.
    Full,
    /// Frame sizes are replayed, and scores are estimated.
    Fast,
}

/// What a stream's camera and its viewers agree on.
pub(crate) struct Shoot {
    pub clip: Arc<Clip>,
    pub mode: Mode,
    pub codec: Codec,
    /// When frame 0 is captured.
    pub start: Instant,
    /// The frames that count. The stream ends with them.
    pub scored: Range<u64>,
}

impl Shoot {
    pub fn format(&self) -> StreamFormat {
        StreamFormat { codec: self.codec, video: self.clip.format, reorder_depth: 0 }
    }
}

/// How many clips stay decoded. A sweep finishes with one before it starts on the next.
const CLIPS_KEPT: usize = 2;

/// Keeps clips decoded, and their ladders coded, from one run to the next. Threads may share one.
#[derive(Default)]
pub struct Studio {
    clips: Mutex<VecDeque<(VideoSpec, Duration, Arc<Clip>)>>,
}

impl Studio {
    /// As much of `video` as a stream that lasts `length` shows.
    pub(crate) fn clip(&self, video: &VideoSpec, length: Duration) -> Result<Arc<Clip>> {
        let mut clips = self.clips.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((.., clip)) = clips.iter().find(|kept| kept.0 == *video && kept.1 == length) {
            return Ok(clip.clone());
        }
        clips.truncate(CLIPS_KEPT - 1);
        let clip = Arc::new(Clip::load(video, length)?);
        clips.push_front((video.clone(), length, clip.clone()));
        Ok(clip)
    }
}
