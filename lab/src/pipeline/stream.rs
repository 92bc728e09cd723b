//! The settings that a stream's camera and its viewers share.

use std::ops::Range;
use std::sync::Arc;

use hopcast_common::Instant;
use hopcast_common::video::{Codec, StreamFormat};
use hopcast_media::Preference;
use serde::{Deserialize, Serialize};

use super::{Clip, Ladder};

/// How a run's video is coded and scored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Every frame is encoded, decoded and compared with its source.
    Full,
    /// Frame sizes are replayed, and scores are estimated.
    Fast,
}

/// One stream's clip, coding and scored frames.
pub(crate) struct StreamVideo {
    pub clip: Arc<Clip>,
    pub ladder: Arc<Ladder>,
    pub mode: Mode,
    pub codec: Codec,
    /// How the full mode lowers the size and the frame rate, if it does.
    pub preference: Option<Preference>,
    /// When frame 0 is captured.
    pub start: Instant,
    /// The frames that count. The stream ends with them.
    pub scored: Range<u64>,
}

impl StreamVideo {
    pub fn format(&self) -> StreamFormat {
        StreamFormat { codec: self.codec, video: self.clip.format, reorder_depth: 0 }
    }
}
