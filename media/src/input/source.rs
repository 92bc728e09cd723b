//! Opens any kind of source, and gives its frames and its sound.

use std::task::Poll;

use hopcast_common::Bitrate;
use hopcast_common::video::{Fraction, VideoFormat};

use super::conform::Conformer;
use super::frames::{Captured, Frames, SourceFormat};
use super::playlist::{FilePlayer, Playlist, Transport};
use super::sound::OwnSound;
use super::{CancelToken, Generated, SoundSpec, Soundtrack, SourceOptions, SourceSpec, VideoFile, live};
use crate::{Error, Result, SourceFrame};

/// The test pattern unless another size or rate is asked for.
const TEST_SIZE: (u32, u32) = (640, 360);
const TEST_RATE: Fraction = Fraction::new(30, 1);

/// An open source. Its frames are numbered from 0, and come as soon as the source has them.
pub struct Source {
    supply: Supply,
    /// `None` if the frames are given as they are.
    conformer: Option<Conformer>,
    sound: OwnSound,
}

enum Supply {
    Files(Box<FilePlayer>),
    /// It is made at whatever size and rate are asked for.
    Test(Frames),
    Other(Frames),
    /// It has ended or failed, in this format.
    Ended(SourceFormat),
}

impl Source {
    /// Opens a source. For stdin or a live one this waits, without limit, until there is video.
    ///
    /// A folder or an M3U list gives its files one after another.
    pub fn open(spec: &SourceSpec, options: SourceOptions) -> Result<Self> {
        Self::open_until(spec, options, CancelToken::default())
    }

    /// As [`Source::open`], but a live source ends, or fails to open, once `cancel` is cancelled.
    pub fn open_until(spec: &SourceSpec, options: SourceOptions, cancel: CancelToken) -> Result<Self> {
        let mut is_list = false;
        let (supply, sound) = match spec {
            SourceSpec::File(path) => {
                let playlist = Playlist::read(path)?;
                is_list = playlist.is_list;
                let player = FilePlayer::open(playlist, options)?;
                let sound = OwnSound::Files(player.cues.clone());
                (Supply::Files(Box::new(player)), sound)
            }
            SourceSpec::Live(spec) => {
                let (frames, sound) = live::open(spec, options, cancel)?;
                (Supply::Other(frames), sound)
            }
            _ if options.passthrough => {
                return Err(Error::Unsupported(
                    "raw video cannot be passed through: leave out --passthrough".into(),
                ));
            }
            SourceSpec::Stdin => (Supply::Other(VideoFile::stdin()?.into_frames()), OwnSound::None),
            SourceSpec::Test => (Supply::Test(test_pattern(None, None)), OwnSound::None),
        };
        let conformer = match (&supply, supply.format()) {
            (Supply::Test(_), _) | (_, SourceFormat::Coded(_)) => None,
            (_, SourceFormat::Raw(native)) => Some(Conformer::new(native, is_list)),
        };
        let mut source = Self { supply, conformer, sound };
        source.set_shape(options.size, options.frame_rate);
        Ok(source)
    }

    /// A source of these pictures.
    pub fn raw(
        format: VideoFormat,
        frames: impl Iterator<Item = Result<SourceFrame>> + Send + 'static,
    ) -> Self {
        Self { supply: Supply::Other(Frames::raw(format, frames)), conformer: None, sound: OwnSound::None }
    }

    /// The sound to go with the frames, coded at `bitrate`. A source that has none says so, and gives `None`.
    pub fn soundtrack(&mut self, spec: &SoundSpec, bitrate: Bitrate) -> Result<Option<Soundtrack>> {
        let clock_map = match &self.supply {
            Supply::Files(player) => player.clock_map.clone(),
            Supply::Test(frames) | Supply::Other(frames) => frames.clock_map.clone(),
            Supply::Ended(_) => Default::default(),
        };
        Soundtrack::open(spec, std::mem::take(&mut self.sound), clock_map, bitrate)
    }

    /// What the frames are.
    ///
    /// A live source or a list that is passed through may change its codec or size. From its first frame in the
    /// new format, which is a key frame and is numbered 0, this gives that format.
    pub fn format(&self) -> SourceFormat {
        self.conformer.as_ref().map_or(self.supply.format(), |it| SourceFormat::Raw(it.format()))
    }

    /// The format of its pictures before they are scaled or left out, if they are.
    #[doc(hidden)]
    pub fn native_format(&self) -> Option<VideoFormat> {
        self.conformer.as_ref().map(Conformer::native)
    }

    /// Changes [`SourceOptions::size`] and [`SourceOptions::frame_rate`] for the coming pictures. A camera keeps
    /// its mode, and the test pattern starts again.
    #[doc(hidden)]
    pub fn set_shape(&mut self, size: Option<(u32, u32)>, frame_rate: Option<Fraction>) {
        if let Supply::Test(frames) = &mut self.supply {
            *frames = test_pattern(size, frame_rate);
        }
        self.conformer.iter_mut().for_each(|conformer| conformer.set_shape(size, frame_rate));
    }

    /// Its controls, if it plays files.
    #[doc(hidden)]
    pub fn transport(&self) -> Option<Transport> {
        if let Supply::Files(player) = &self.supply { player.transport() } else { None }
    }

    /// As [`Iterator::next`], but pending if it has left a frame out, or has slept while paused.
    #[doc(hidden)]
    pub fn poll_frame(&mut self) -> Result<Poll<Option<Captured>>> {
        if let Some(frame) = self.conformer.as_mut().and_then(Conformer::pop) {
            return Ok(Poll::Ready(Some(Captured::Raw(frame))));
        }
        match (self.supply.poll_frame()?, &mut self.conformer) {
            (Poll::Ready(Some(Captured::Raw(frame))), Some(conformer)) => {
                conformer.push(frame, self.supply.format().video())?;
                Ok(conformer.pop().map_or(Poll::Pending, |frame| Poll::Ready(Some(Captured::Raw(frame)))))
            }
            (other, _) => Ok(other),
        }
    }
}

impl Iterator for Source {
    type Item = Result<Captured>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            match self.poll_frame() {
                Ok(Poll::Pending) => {}
                Ok(Poll::Ready(frame)) => return frame.map(Ok),
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

impl Supply {
    fn format(&self) -> SourceFormat {
        match self {
            Self::Files(player) => player.format(),
            Self::Test(frames) | Self::Other(frames) => frames.format,
            Self::Ended(format) => *format,
        }
    }

    fn poll_frame(&mut self) -> Result<Poll<Option<Captured>>> {
        match self {
            Self::Files(player) => {
                let polled = player.poll_frame();
                if matches!(polled, Err(_) | Ok(Poll::Ready(None))) {
                    *self = Self::Ended(player.format());
                }
                polled
            }
            Self::Test(frames) | Self::Other(frames) => frames.next().transpose().map(Poll::Ready),
            Self::Ended(_) => Ok(Poll::Ready(None)),
        }
    }
}

fn test_pattern(size: Option<(u32, u32)>, frame_rate: Option<Fraction>) -> Frames {
    let (width, height) = size.unwrap_or(TEST_SIZE);
    let format = VideoFormat::new(width, height, frame_rate.unwrap_or(TEST_RATE));
    Frames::raw(format, Generated::new(format).frames().map(Ok))
}
