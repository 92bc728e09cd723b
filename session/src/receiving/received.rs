//! What a reception gives its consumer.

use std::fmt;

use hopcast_common::StreamId;
use hopcast_common::playout::{Playout, ReceivedFrame, Slot, StreamDescription};
use hopcast_common::video::{StreamFormat, VideoFormat};

/// One thing for a consumer to act on.
#[derive(Clone, Debug, PartialEq)]
pub enum Received {
    /// A step of the stream that is playing. The start of one stream ends the one before.
    Video(StreamId, Playout),
    /// A coded map of the depth that goes with it.
    DepthMap(ReceivedFrame),
    /// It is time to show the depth map for this slot.
    DepthSlot(VideoFormat, Slot),
    /// A stream has ended, and none has taken its place.
    Idle,
    /// Something to tell the operator.
    Event(SelectionEvent),
}

/// What became of a stream that reached the node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SelectionEvent {
    /// It is playing.
    Playing(StreamDescription),
    /// It carries on the one that was playing, with new settings or in a new format.
    Changed(StreamDescription),
    /// It is not the one that was asked for.
    Ignored(StreamDescription),
    /// It waits for the one that is playing.
    Waiting(StreamDescription),
    /// The one that was playing has ended.
    Ended,
}

impl fmt::Display for SelectionEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Playing(StreamDescription {
                source,
                name,
                format: StreamFormat { codec, video, .. },
                ..
            }) => {
                write!(f, "playing {name} from {source}: {codec}, {}x{}", video.width, video.height)
            }
            Self::Changed(StreamDescription {
                source,
                name,
                format: StreamFormat { codec, video, .. },
                latency,
                ..
            }) => write!(
                f,
                "{name} from {source} has changed to {codec}, {}x{} at {} frames a second, with a latency of {} ms",
                video.width,
                video.height,
                (video.frame_rate.as_f64() * 100.0).round() / 100.0,
                latency.as_millis()
            ),
            Self::Ignored(StreamDescription { source, name, .. }) => {
                write!(f, "not playing {name} from {source}: it does not match --from or --stream")
            }
            Self::Waiting(StreamDescription { source, name, .. }) => write!(
                f,
                "{name} from {source} waits, as another stream is playing; --from, --stream and --viewpoint say which"
            ),
            Self::Ended => f.write_str("the stream has ended"),
        }
    }
}
