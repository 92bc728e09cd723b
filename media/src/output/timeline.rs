//! Puts the coded frames of one stream after another on a single clock, as containers and RTP need them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::Instant;
use hopcast_common::playout::{Playout, ReceivedFrame};
use hopcast_common::video::StreamFormat;

use super::files::MAX_LEAD_IN;
use super::sound::{SoundQueue, TimedSound};
use crate::Result;
use crate::conceal::{AccessUnit, Concealer, DisplayTime, Fill, UnitKind};
use crate::sound::SoundCodec;

/// A coded frame and its two times.
pub struct TimedFrame {
    /// The access unit.
    pub data: Bytes,
    /// When it is shown.
    pub pts: Instant,
    /// When it is decoded: no later, and in rising order.
    pub dts: Instant,
    /// For a key frame, the headers that it needs.
    pub parameter_sets: Option<Vec<u8>>,
}

pub(super) struct Timeline {
    fill: Fill,
    sound_codec: SoundCodec,
    sound: Option<SoundQueue>,
    stream: Option<CodedStream>,
    /// Where the next stream may begin.
    end: Instant,
}

/// The frames of one stream as any decoder takes them: losses concealed, each with a PTS and a DTS.
pub struct CodedStream {
    format: StreamFormat,
    concealer: Concealer,
    /// Where its timestamp zero falls.
    origin: Option<Instant>,
    decode_times: DecodeTimes,
}

/// Gives frames their DTS, from the PTS values that have not yet been used as one.
#[derive(Default)]
pub(crate) struct DecodeTimes(BinaryHeap<Reverse<Instant>>);

impl DecodeTimes {
    /// For frames of this format, of which the first is shown at `start`.
    pub fn new(format: &StreamFormat, start: Instant) -> Self {
        let ahead = 1..=u32::from(format.reorder_depth);
        Self(ahead.map(|frames| Reverse(start - format.video.frame_interval() * frames)).collect())
    }

    /// The DTS of the next frame in decoding order.
    pub fn next(&mut self, pts: Instant) -> Instant {
        self.0.push(Reverse(pts));
        self.0.pop().map_or(pts, |Reverse(earliest)| earliest)
    }
}

impl Timeline {
    pub fn new(fill: Fill, sound_codec: SoundCodec) -> Self {
        Self { fill, sound_codec, sound: None, stream: None, end: Instant::ZERO }
    }

    /// The frames that a step adds.
    pub fn take(&mut self, step: &Playout) -> Vec<TimedFrame> {
        if let Playout::Start(stream) = step {
            self.stream = Some(CodedStream::with_fill(stream.format, self.fill));
        }
        let Some(stream) = &mut self.stream else { return Vec::new() };
        let mut units = match step {
            Playout::Decode(frame) => stream.concealer.conceal(frame),
            Playout::End { frames } => stream.concealer.end(*frames),
            Playout::Start(_) | Playout::Show(_) | Playout::Sound(_) => Vec::new(),
        };
        if let ([first], None, Fill::Every) = (&units[..], stream.origin, self.fill) {
            units.splice(..0, stream.lead_in(first));
        }
        let frames: Vec<_> = units.into_iter().map(|unit| stream.stamp(unit, self.end)).collect();
        for frame in &frames {
            self.end = self.end.max(frame.pts + stream.format.video.frame_interval());
        }
        frames
    }

    /// The sound that a step adds or releases. Ask after [`Timeline::take`].
    pub fn take_sound(&mut self, step: &Playout) -> Result<Vec<TimedSound>> {
        match (step, &mut self.sound) {
            (Playout::Start(stream), sound) => {
                *sound = stream.sound.then(|| SoundQueue::new(self.sound_codec, self.end)).transpose()?;
            }
            (Playout::Sound(frame), Some(sound)) => sound.add(frame.clone()),
            _ => {}
        }
        // A file's sound waits for its pictures, so that both are cut at the same time.
        let until = (self.fill == Fill::Every).then_some(self.end);
        match (&mut self.sound, self.stream.as_ref().and_then(|stream| stream.origin)) {
            (Some(sound), Some(origin)) => sound.take(origin, until),
            _ => Ok(Vec::new()),
        }
    }

    /// The codec of the newest stream's sound, if it has any.
    pub fn sound(&self) -> Option<SoundCodec> {
        self.sound.as_ref().map(|_| self.sound_codec)
    }

    /// Leaves a pause before the next stream.
    pub fn pause(&mut self, span: Duration) {
        self.end += span;
    }

    /// The format of the newest stream.
    pub fn format(&self) -> Option<StreamFormat> {
        self.stream.as_ref().map(|stream| stream.format)
    }

    /// When the last frame leaves the screen.
    pub fn end(&self) -> Instant {
        self.end
    }
}

impl CodedStream {
    /// A stream whose timestamp zero falls at [`Instant::ZERO`].
    pub fn new(format: StreamFormat) -> Self {
        Self::with_fill(format, Fill::Needed)
    }

    /// The frames that a received one adds: itself, after placeholders for those that were lost.
    pub fn take(&mut self, frame: &ReceivedFrame) -> Vec<TimedFrame> {
        let units = self.concealer.conceal(frame);
        let start = Instant::ZERO + units.first().map(|unit| unit.time.timestamp).unwrap_or_default();
        units.into_iter().map(|unit| self.stamp(unit, start)).collect()
    }

    fn with_fill(format: StreamFormat, fill: Fill) -> Self {
        Self {
            format,
            concealer: Concealer::new(format, fill),
            origin: None,
            decode_times: DecodeTimes::default(),
        }
    }

    /// No placeholder can come before the first key frame, so that frame itself fills a short gap there.
    fn lead_in(&self, first: &AccessUnit) -> Vec<AccessUnit> {
        if !(1..=MAX_LEAD_IN).contains(&first.time.position) || self.format.reorder_depth > 0 {
            return Vec::new();
        }
        let times = [DisplayTime::default()].into_iter().chain(DisplayTime::default().until(first.time));
        times.map(|time| AccessUnit { time, ..first.clone() }).collect()
    }

    fn stamp(&mut self, unit: AccessUnit, start: Instant) -> TimedFrame {
        let origin = *self.origin.get_or_insert_with(|| {
            self.decode_times = DecodeTimes::new(&self.format, start);
            start - unit.time.timestamp
        });
        let pts = origin + unit.time.timestamp;
        let dts = self.decode_times.next(pts);
        let parameter_sets = (unit.kind == UnitKind::Key).then(|| self.concealer.parameter_sets());
        TimedFrame { data: unit.data, pts, dts, parameter_sets }
    }
}
