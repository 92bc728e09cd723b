//! A received stream as fragmented MP4 for Media Source Extensions: a fragment for each frame, never coded again.
//!
//! At a gap in decode times, a browser stalls and discards everything up to the next key frame, and hopcast makes
//! none unasked. So each frame begins where the one before ended, and lasts until its own true end. FFmpeg's muxer
//! cannot do that without holding a frame back. Sound is a track apart, as it can pause while the picture goes on.

mod boxes;
mod coding;
#[cfg(test)]
mod tests;

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::playout::ReceivedFrame;
use hopcast_common::sound::SoundFrame;
use hopcast_common::video::{Codec, StreamFormat};
use hopcast_common::{Instant, millis};

use self::boxes::{Sample, TIMESCALE};
use crate::annexb::payloads;
use crate::{CodedStream, TimedFrame};

/// A longer gap is cut out of the track's time, since the player has stood still through it.
const MAX_GAP: Duration = millis(400);

/// A player can join the sound at every this many frames.
const SOUND_HEADER_EVERY: u32 = 10;

/// One frame of video or sound.
pub struct Fragment {
    /// Where decoding can start: the MIME type, and the initialisation segment.
    pub header: Option<(String, Vec<u8>)>,
    /// The media segment.
    pub data: Vec<u8>,
    /// When it is played, on its track's clock.
    pub time: Duration,
    /// When it is played, from the stream's timestamp zero.
    pub timestamp: Duration,
}

/// Packs one stream.
pub struct Fragmenter {
    format: StreamFormat,
    stream: CodedStream,
    video: Option<TrackClock>,
    frames: u32,
    sound_frames: u32,
}

struct TrackClock {
    /// The stream's time at which the track's is zero.
    origin: Instant,
    /// Where the last frame ended, in ticks.
    end: u64,
}

impl Fragmenter {
    /// Whether browsers can decode this codec, on some machine at least.
    pub fn takes(codec: Codec) -> bool {
        matches!(codec, Codec::H264 | Codec::H265)
    }

    /// For a stream that may be joined anywhere. Video comes from its next key frame on.
    pub fn new(format: StreamFormat) -> Self {
        Self { format, stream: CodedStream::new(format), video: None, frames: 0, sound_frames: 0 }
    }

    /// The frame, after placeholders for those that were lost.
    pub fn video(&mut self, frame: &ReceivedFrame) -> Vec<Fragment> {
        self.stream.take(frame).into_iter().map(|frame| self.pack(frame)).collect()
    }

    /// A frame of sound. The track's time leaves out any pause.
    pub fn sound(&mut self, frame: &SoundFrame) -> Fragment {
        let number = self.sound_frames;
        self.sound_frames = number.wrapping_add(1);
        let (time, duration) = (SoundFrame::LENGTH * number, ticks(SoundFrame::LENGTH) as u32);
        let sample = Sample {
            data: &frame.data,
            decode_time: ticks(time),
            duration,
            composition_offset: 0,
            is_sync: true,
        };
        let header = || (r#"audio/mp4; codecs="opus""#.to_owned(), boxes::opus_header());
        let header = number.is_multiple_of(SOUND_HEADER_EVERY).then(header);
        Fragment {
            header,
            data: boxes::fragment(self.sound_frames, &sample),
            time,
            timestamp: frame.timestamp(),
        }
    }

    fn pack(&mut self, TimedFrame { data, pts, dts, parameter_sets }: TimedFrame) -> Fragment {
        let StreamFormat { codec, video, reorder_depth } = self.format;
        let clock = self.video.get_or_insert(TrackClock { origin: dts, end: 0 });
        let end = Duration::from_micros(clock.end * 1_000_000 / u64::from(TIMESCALE));
        if dts.since(clock.origin + end) > MAX_GAP {
            clock.origin = dts - end;
        }
        let (decode_time, time) = (clock.end, pts.since(clock.origin));
        clock.end = ticks(dts.since(clock.origin) + video.frame_interval()).max(decode_time + 1);
        let units = payloads(&data).map(|unit| [&(unit.len() as u32).to_be_bytes()[..], &unit].concat());
        let sample = Sample {
            data: &units.collect::<Vec<_>>().concat(),
            decode_time,
            duration: (clock.end - decode_time) as u32,
            composition_offset: if reorder_depth > 0 {
                ticks(time).saturating_sub(decode_time) as u32
            } else {
                0
            },
            is_sync: parameter_sets.is_some(),
        };
        // The source's size, whatever is coded now: decoders go by the SPS.
        let header = parameter_sets
            .and_then(|sets| coding::describe(codec, &Bytes::from(sets), (video.width, video.height)))
            .map(|(name, segment)| (format!(r#"video/mp4; codecs="{name}""#), segment));
        self.frames = self.frames.wrapping_add(1);
        let timestamp = pts.since(Instant::ZERO) + video.frame_interval() * reorder_depth.into();
        Fragment { header, data: boxes::fragment(self.frames, &sample), time, timestamp }
    }
}

fn ticks(time: Duration) -> u64 {
    (time.as_secs_f64() * f64::from(TIMESCALE)).round() as u64
}
