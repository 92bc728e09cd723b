//! The frames of any source, raw or coded.

use std::time::Duration;

use hopcast_common::video::{CodedFrame, StreamFormat, VideoFormat};

use super::clock_map::ClockMap;
use crate::{Result, SourceFrame};

/// What a [`Source`](crate::Source)'s frames are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceFormat {
    /// Pictures.
    Raw(VideoFormat),
    /// Coded frames, in decoding order.
    Coded(StreamFormat),
}

impl SourceFormat {
    /// The format of the video.
    pub fn video(&self) -> VideoFormat {
        match self {
            Self::Raw(video) | Self::Coded(StreamFormat { video, .. }) => *video,
        }
    }
}

/// One frame of a [`Source`](crate::Source).
#[derive(Clone, Debug)]
pub enum Captured {
    /// To be encoded.
    Raw(SourceFrame),
    /// To be sent as it is.
    Coded(CodedFrame),
}

impl Captured {
    /// When it is due to be sent, on its timestamps' clock, if frames are about `interval` apart.
    pub fn send_time(&self, interval: Duration) -> Duration {
        match self {
            Self::Raw(frame) => frame.timestamp,
            Self::Coded(frame) => frame.info.decode_timestamp(interval),
        }
    }

    /// Its place among the source's frames, in sending order.
    #[doc(hidden)]
    pub fn number(&self) -> u64 {
        match self {
            Self::Raw(frame) => frame.number,
            Self::Coded(frame) => frame.info.number,
        }
    }

    /// Its number and timestamp.
    pub fn number_and_timestamp_mut(&mut self) -> (&mut u64, &mut Duration) {
        match self {
            Self::Raw(frame) => (&mut frame.number, &mut frame.timestamp),
            Self::Coded(frame) => (&mut frame.info.number, &mut frame.info.timestamp),
        }
    }
}

/// What an [`AccessUnitParser`](crate::AccessUnitParser) has found.
#[derive(Debug)]
pub enum Parsed {
    /// The frames that follow have this format, and are numbered from 0.
    Format(StreamFormat),
    /// The next frame, in decoding order.
    Frame(CodedFrame),
}

enum Iter {
    OneFormat(Box<dyn Iterator<Item = Result<Captured>> + Send>),
    Parsed(Box<dyn Iterator<Item = Result<Parsed>> + Send>),
}

/// A sequence of frames, numbered from 0 in each format.
pub(super) struct Frames {
    /// That of the last frame given, or of the first to come.
    pub format: SourceFormat,
    pub clock_map: ClockMap,
    iter: Iter,
}

impl Frames {
    pub fn raw(
        format: VideoFormat,
        frames: impl Iterator<Item = Result<SourceFrame>> + Send + 'static,
    ) -> Self {
        Self::of(SourceFormat::Raw(format), frames.map(|frame| frame.map(Captured::Raw)))
    }

    pub fn coded(
        format: StreamFormat,
        frames: impl Iterator<Item = Result<CodedFrame>> + Send + 'static,
    ) -> Self {
        Self::of(SourceFormat::Coded(format), frames.map(|frame| frame.map(Captured::Coded)))
    }

    /// Coded frames that begin in `format`, and may change to others.
    pub fn parsed(
        format: StreamFormat,
        parsed: impl Iterator<Item = Result<Parsed>> + Send + 'static,
    ) -> Self {
        Self {
            format: SourceFormat::Coded(format),
            iter: Iter::Parsed(Box::new(parsed)),
            clock_map: ClockMap::default(),
        }
    }

    fn of(format: SourceFormat, frames: impl Iterator<Item = Result<Captured>> + Send + 'static) -> Self {
        Self { format, iter: Iter::OneFormat(Box::new(frames)), clock_map: ClockMap::default() }
    }

    pub fn with_clock_map(self, clock_map: ClockMap) -> Self {
        Self { clock_map, ..self }
    }
}

impl Iterator for Frames {
    type Item = Result<Captured>;

    fn next(&mut self) -> Option<Self::Item> {
        match &mut self.iter {
            Iter::OneFormat(frames) => frames.next(),
            Iter::Parsed(parsed) => loop {
                match parsed.next()? {
                    Ok(Parsed::Format(format)) => self.format = SourceFormat::Coded(format),
                    Ok(Parsed::Frame(frame)) => return Some(Ok(Captured::Coded(frame))),
                    Err(error) => return Some(Err(error)),
                }
            },
        }
    }
}
