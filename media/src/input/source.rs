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
    originals: Originals,
    sound: OwnSound,
}

/// The frames in the size and at the rate that a source was opened with.
enum Originals {
    Unwanted,
    /// Neither has changed, so they are the stream's frames.
    Same,
    Apart(Box<Conformer>),
}

/// What one read of a source gave. Either frame may have been left out for its frame rate, and both in a pause.
#[doc(hidden)]
#[derive(Default)]
pub struct Reading {
    /// The stream's frame.
    pub frame: Option<Captured>,
    /// The same picture as [`Source::keep_originals`] gives it, and its format.
    pub original: Option<(SourceFormat, Captured)>,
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
        let mut source = Self { supply, conformer, originals: Originals::Unwanted, sound };
        source.set_shape(options.size, options.frame_rate);
        Ok(source)
    }

    /// A source of these pictures.
    pub fn raw(
        format: VideoFormat,
        frames: impl Iterator<Item = Result<SourceFrame>> + Send + 'static,
    ) -> Self {
        let supply = Supply::Other(Frames::raw(format, frames));
        Self { supply, conformer: None, originals: Originals::Unwanted, sound: OwnSound::None }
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

    /// Has [`Source::read`] also give each frame in the present size and at the present rate, whatever shape is set
    /// later. Call it before the first read. The test pattern is from then on scaled, as any other source is.
    #[doc(hidden)]
    pub fn keep_originals(&mut self) {
        self.originals = Originals::Same;
        if let Supply::Test(frames) = &self.supply {
            let video = frames.format.video();
            self.supply =
                Supply::Other(test_pattern(Some((video.width, video.height)), Some(video.frame_rate)));
            self.conformer = Some(Conformer::new(video, false));
        }
    }

    /// Changes [`SourceOptions::size`] and [`SourceOptions::frame_rate`] for the coming pictures. A camera keeps
    /// its mode, and the test pattern starts again.
    #[doc(hidden)]
    pub fn set_shape(&mut self, size: Option<(u32, u32)>, frame_rate: Option<Fraction>) {
        if let Supply::Test(frames) = &mut self.supply {
            *frames = test_pattern(size, frame_rate);
        }
        let Some(conformer) = &mut self.conformer else { return };
        if let Originals::Same = self.originals {
            let fork = conformer.fork();
            self.originals = Originals::Apart(std::mem::replace(conformer, fork).into());
        }
        conformer.set_shape(size, frame_rate);
    }

    /// Its controls, if it plays files.
    #[doc(hidden)]
    pub fn transport(&self) -> Option<Transport> {
        if let Supply::Files(player) = &self.supply { player.transport() } else { None }
    }

    /// As [`Iterator::next`], but it also returns when it has left a frame out, or has slept while paused.
    #[doc(hidden)]
    pub fn read(&mut self) -> Result<Option<Reading>> {
        let apart =
            if let Originals::Apart(conformer) = &mut self.originals { Some(&mut **conformer) } else { None };
        let (mut conformers, mut as_given) = ([self.conformer.as_mut(), apart], None);
        if !conformers.iter().flatten().any(|conformer| conformer.has_pending()) {
            match self.supply.poll_frame()? {
                Poll::Pending => return Ok(Some(Reading::default())),
                Poll::Ready(None) => return Ok(None),
                Poll::Ready(Some(Captured::Raw(frame))) if conformers[0].is_some() => {
                    let from = self.supply.format().video();
                    conformers.iter_mut().flatten().try_for_each(|it| it.push(frame.clone(), from))?;
                }
                Poll::Ready(frame) => as_given = frame,
            }
        }
        let [conformed, apart] = conformers.map(|conformer| conformer?.pop().map(Captured::Raw));
        let frame = as_given.or(conformed);
        let original = match &self.originals {
            Originals::Unwanted => None,
            Originals::Same => frame.clone().map(|frame| (self.format(), frame)),
            Originals::Apart(conformer) => apart.map(|frame| (SourceFormat::Raw(conformer.format()), frame)),
        };
        Ok(Some(Reading { frame, original }))
    }
}

impl Iterator for Source {
    type Item = Result<Captured>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(frame) = self.read().transpose()?.map(|reading| reading.frame).transpose() {
                return Some(frame);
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
