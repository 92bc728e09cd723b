//! Any source as one series of frames.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use hopcast_common::Bitrate;
use hopcast_common::video::{CodedFrame, Fraction, StreamFormat, VideoFormat};

use super::marks::Marks;
use super::sound::OwnSound;
use super::{Generated, SoundSpec, Soundtrack, SourceSpec, VideoFile, live, passthrough};
use crate::{Error, Result, SourceFrame};

/// The test pattern unless another size or rate is asked for.
const TEST_SIZE: (u32, u32) = (640, 360);
const TEST_RATE: Fraction = Fraction::new(30, 1);

/// What to make of a source.
#[derive(Clone, Copy, Debug, Default)]
pub struct SourceOptions {
    /// Width and height to capture at or scale to.
    pub size: Option<(u32, u32)>,
    /// The frame rate to capture at or thin down to. Frames are never repeated to reach it.
    pub frame_rate: Option<Fraction>,
    /// Keep H.264 or H.265 as it is coded. Size and rate then only choose a camera's mode.
    pub passthrough: bool,
    /// Take 16-bit grey from a pipeline, unconverted. Only a [`DepthSource`](crate::depth::DepthSource) asks this.
    pub depth: bool,
    /// Start a file again at its end.
    pub looping: bool,
    /// Ask a live source for its own sound too, for [`Source::soundtrack`].
    pub sound: bool,
}

/// Ends a live source from another thread, even while it has no video. Clones share the request.
#[derive(Clone, Debug, Default)]
pub struct HangUp(Arc<AtomicBool>);

impl HangUp {
    /// Asks the source to end, which it does within about a tenth of a second.
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_requested(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// What a [`Source`]'s frames are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SourceFormat {
    /// Pictures.
    Raw(VideoFormat),
    /// Coded frames, in decoding order.
    Coded(StreamFormat),
}

impl SourceFormat {
    /// The shape and pace of the video.
    pub fn video(&self) -> VideoFormat {
        match self {
            Self::Raw(video) | Self::Coded(StreamFormat { video, .. }) => *video,
        }
    }
}

/// One frame of a [`Source`].
#[derive(Clone, Debug)]
pub enum Captured {
    /// To be encoded.
    Raw(SourceFrame),
    /// To be sent as it is.
    Coded(CodedFrame),
}

impl Captured {
    /// When it is its turn to be sent, if frames are about `interval` apart.
    pub fn turn(&self, interval: Duration) -> Duration {
        match self {
            Self::Raw(frame) => frame.timestamp,
            Self::Coded(CodedFrame { info, .. }) => {
                match interval * info.display_offset.unsigned_abs().into() {
                    lead if info.display_offset > 0 => info.timestamp.saturating_sub(lead),
                    lag => info.timestamp + lag,
                }
            }
        }
    }

    /// Its number and timestamp.
    pub fn place_mut(&mut self) -> (&mut u64, &mut Duration) {
        match self {
            Self::Raw(frame) => (&mut frame.number, &mut frame.timestamp),
            Self::Coded(frame) => (&mut frame.info.number, &mut frame.info.timestamp),
        }
    }
}

/// An open source. Its frames are numbered from 0, and come as soon as the source has them.
pub struct Source {
    format: SourceFormat,
    frames: Box<dyn Iterator<Item = Result<Captured>> + Send>,
    marks: Marks,
    pub(super) sound: OwnSound,
}

impl Source {
    /// Opens a source. For stdin or a live one this waits, without limit, until there is video.
    pub fn open(spec: &SourceSpec, options: SourceOptions) -> Result<Self> {
        Self::open_until(spec, options, HangUp::default())
    }

    /// As [`Source::open`], but a live source ends, or fails to open, on `hang_up`.
    pub fn open_until(spec: &SourceSpec, options: SourceOptions, hang_up: HangUp) -> Result<Self> {
        let mut source = match spec {
            SourceSpec::File(path) if options.looping => {
                let path = path.clone();
                Self::looping(move || Self::file(&path, options))?
            }
            SourceSpec::File(path) => Self::file(path, options)?,
            SourceSpec::Live(spec) => live::open(spec, options, hang_up)?,
            _ if options.passthrough => {
                return Err(Error::Unsupported(
                    "raw video cannot be passed through: leave out --passthrough".into(),
                ));
            }
            SourceSpec::Stdin => Self::decoded(VideoFile::stdin()?, options),
            SourceSpec::Test => {
                let (width, height) = options.size.unwrap_or(TEST_SIZE);
                let format = VideoFormat::new(width, height, options.frame_rate.unwrap_or(TEST_RATE));
                Self::raw(format, Generated::new(format).frames().map(Ok))
            }
        };
        if let SourceSpec::File(path) = spec {
            source.sound = OwnSound::File(path.clone());
        }
        Ok(match (source.format, options.frame_rate) {
            (SourceFormat::Raw(format), Some(rate)) if rate.as_f64() < format.frame_rate.as_f64() => {
                source.thinned(rate)
            }
            _ => source,
        })
    }

    /// A source of these pictures.
    pub fn raw(
        format: VideoFormat,
        frames: impl Iterator<Item = Result<SourceFrame>> + Send + 'static,
    ) -> Self {
        Self::of(SourceFormat::Raw(format), frames.map(|frame| frame.map(Captured::Raw)))
    }

    pub(super) fn coded(
        format: StreamFormat,
        frames: impl Iterator<Item = Result<CodedFrame>> + Send + 'static,
    ) -> Self {
        Self::of(SourceFormat::Coded(format), frames.map(|frame| frame.map(Captured::Coded)))
    }

    fn of(format: SourceFormat, frames: impl Iterator<Item = Result<Captured>> + Send + 'static) -> Self {
        Self { format, frames: Box::new(frames), marks: Marks::default(), sound: OwnSound::None }
    }

    pub(super) fn marked(self, marks: Marks) -> Self {
        Self { marks, ..self }
    }

    /// The sound to go with the frames, coded at `bitrate`. A source that has none says so, and gives `None`.
    pub fn soundtrack(&mut self, spec: &SoundSpec, bitrate: Bitrate) -> Result<Option<Soundtrack>> {
        Soundtrack::open(spec, std::mem::take(&mut self.sound), self.marks.clone(), bitrate)
    }

    /// What the frames are.
    pub fn format(&self) -> SourceFormat {
        self.format
    }

    fn file(path: &Path, options: SourceOptions) -> Result<Self> {
        if options.passthrough {
            passthrough::open_file(path)
        } else {
            Ok(Self::decoded(VideoFile::open(path)?, options))
        }
    }

    fn decoded(mut file: VideoFile, options: SourceOptions) -> Self {
        if let Some((width, height)) = options.size {
            file = file.resized(width, height);
        }
        let marks = file.marks();
        Self::raw(file.format(), file).marked(marks)
    }

    /// What `open` gives, over and over, with numbers and times that run on.
    fn looping(open: impl Fn() -> Result<Self> + Send + 'static) -> Result<Self> {
        let mut lap = open()?;
        let format = lap.format;
        let (mut count, mut start, mut end) = (0, Duration::ZERO, Duration::ZERO);
        let marks = Marks::default();
        let (noted, mut laps) = (marks.clone(), 0);
        let mut next = move || loop {
            if let Some(mut frame) = lap.next().transpose()? {
                let (number, timestamp) = frame.place_mut();
                noted.note(start + *timestamp, laps, lap.marks.locate(*timestamp).1);
                (*number, *timestamp) = (count, start + *timestamp);
                (count, end) = (count + 1, end.max(*timestamp + format.video().frame_interval()));
                return Ok(frame);
            }
            (lap, start, laps) = (open()?, end, laps.wrapping_add(1));
            if lap.format != format {
                return Err(Error::Unsupported(
                    "the file has been replaced by another kind: send it afresh".into(),
                ));
            }
        };
        Ok(Self::of(format, std::iter::from_fn(move || Some(next()))).marked(marks))
    }

    /// The pictures nearest to each tick of `frame_rate`.
    fn thinned(self, frame_rate: Fraction) -> Self {
        let original = self.format.video();
        let format = VideoFormat { frame_rate, ..original };
        let (mut count, mut next_tick) = (0, 0.0);
        let mut keep = move |mut frame: Captured| {
            let (number, timestamp) = frame.place_mut();
            let ticks = (*timestamp + original.frame_interval() / 2).as_secs_f64() * frame_rate.as_f64();
            if ticks < next_tick {
                return None;
            }
            (*number, count, next_tick) = (count, count + 1, ticks.floor() + 1.0);
            Some(frame)
        };
        let frames = self.frames.filter_map(move |frame| frame.map(&mut keep).transpose());
        Self { format: SourceFormat::Raw(format), frames: Box::new(frames), ..self }
    }
}

impl Iterator for Source {
    type Item = Result<Captured>;

    fn next(&mut self) -> Option<Self::Item> {
        self.frames.next()
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::millis;

    use super::*;
    use crate::Picture;

    fn at_50_fps(count: u64) -> Source {
        let frame =
            |number| Ok(SourceFrame { number, timestamp: millis(20 * number), picture: Picture::grey(2, 2) });
        Source::raw(VideoFormat::new(2, 2, Fraction::new(50, 1)), (0..count).map(frame))
    }

    fn places(frames: impl Iterator<Item = Result<Captured>>) -> Vec<(u64, u128)> {
        let place = |mut frame: Captured| (*frame.place_mut().0, frame.place_mut().1.as_millis());
        frames.map(Result::unwrap).map(place).collect()
    }

    #[test]
    fn a_loop_has_no_seam_in_its_numbers_or_times() {
        let looped = Source::looping(|| Ok(at_50_fps(2))).unwrap();
        assert_eq!(places(looped.take(5)), [(0, 0), (1, 20), (2, 40), (3, 60), (4, 80)]);
    }

    #[test]
    fn thinning_keeps_the_frames_nearest_the_new_ticks() {
        assert_eq!(places(at_50_fps(10).thinned(Fraction::new(15, 1))), [(0, 0), (1, 60), (2, 140)]);
    }
}
