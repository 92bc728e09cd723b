//! A video file's frames, as a player would show them.

use std::path::Path;
use std::time::Duration;

use ffmpeg_next as av;
use hopcast_common::video::{Fraction, VideoFormat};

use super::colour;
use super::demuxer::Demuxer;
use super::frames::Frames;
use super::orientation::Orientation;
use super::size::{resized, size_problem};
use super::timeline::Timeline;
use crate::libav::Scaler;
use crate::{Error, Picture, Result, SourceFrame, libav};

/// Larger pictures are decoded on several threads. For smaller ones that costs more than it saves.
const MAX_SINGLE_THREAD_PIXELS: i64 = 1280 * 720;

/// The thread count that leaves the choice to FFmpeg.
const THREAD_FOR_EACH_CORE: usize = 0;

/// The frames of a file in display order, as fast as they are asked for.
///
/// Each is upright, 8-bit 4:2:0, and the size of the first. Edit lists are applied and time starts at
/// zero. Interlaced frames keep both fields. Damage is concealed or passed over, as players do.
pub struct VideoFile {
    demuxer: Demuxer,
    decoder: av::decoder::Video,
    /// Decoded to learn the format, and not yet given out.
    first: Option<av::frame::Video>,
    format: VideoFormat,
    orientation: Orientation,
    /// Made for the first frame, by when the size is settled.
    scaler: Option<Scaler>,
    timeline: Timeline,
    next_number: u64,
    failed: bool,
}

impl VideoFile {
    /// Opens the main video track of a file in any format that FFmpeg decodes.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_with_threads(path, THREAD_FOR_EACH_CORE)
    }

    /// As [`open`](Self::open), for a caller with other work for some of the cores.
    pub(crate) fn open_with_threads(path: &Path, threads: usize) -> Result<Self> {
        Self::starting(path, Demuxer::open(path)?, threads)
    }

    /// The frames from wherever `demuxer` stands.
    pub(super) fn of(demuxer: Demuxer) -> Result<Self> {
        Self::starting(&demuxer.name.clone(), demuxer, THREAD_FOR_EACH_CORE)
    }

    /// Opens a file of bare I420 frames, such as the `.yuv` test sequences.
    pub fn open_raw(path: &Path, format: VideoFormat) -> Result<Self> {
        let VideoFormat { width, height, .. } = format;
        if path.metadata().is_ok_and(|file| file.len() % Picture::byte_len(width, height) as u64 != 0) {
            let problem =
                format!("not a whole number of 8-bit 4:2:0 frames of {width}x{height}: check the size");
            return Err(Error::file(path, problem));
        }
        Self::starting(path, Demuxer::open_raw(path, format)?, 1)
    }

    /// Decodes the first frame, to learn the true format.
    fn starting(path: &Path, demuxer: Demuxer, threads: usize) -> Result<Self> {
        let mut file = Self::decoding(demuxer, threads)?.checked()?;
        let first =
            file.decode()?.ok_or_else(|| Error::file(path, "no frame of its video can be decoded"))?;
        let stored = VideoFormat {
            width: first.width(),
            height: first.height(),
            frame_rate: file.format.frame_rate,
            pixel_aspect: file
                .demuxer
                .pixel_aspect()
                .or(libav::fraction(first.aspect_ratio()))
                .unwrap_or(Fraction::ONE),
            colour: colour::after_scaling(first.format(), first.color_range(), first.color_space()),
        };
        file.format = file.orientation.apply_to_format(stored);
        file.first = Some(first);
        file.checked()
    }

    /// Reads Y4M from stdin. It returns once the header has come, and gives each frame as soon as that has.
    pub fn stdin() -> Result<Self> {
        Self::decoding(Demuxer::stdin()?, 1)?.checked()
    }

    /// Starts a decoder, with the format as the container has it.
    fn decoding(demuxer: Demuxer, threads: usize) -> Result<Self> {
        let parameters = demuxer.track().parameters();
        let codec = parameters.id().name();
        let decoder = open_decoder(parameters, threads).map_err(|error| {
            Error::file(&demuxer.name, format!("FFmpeg cannot decode its {codec} video: {error}"))
        })?;
        let format = VideoFormat {
            width: decoder.width(),
            height: decoder.height(),
            frame_rate: demuxer.frame_rate(),
            pixel_aspect: demuxer.pixel_aspect().unwrap_or(Fraction::ONE),
            colour: colour::after_scaling(decoder.format(), decoder.color_range(), decoder.color_space()),
        };
        Ok(Self {
            orientation: demuxer.orientation(),
            timeline: demuxer.timeline(),
            demuxer,
            decoder,
            first: None,
            format,
            scaler: None,
            next_number: 0,
            failed: false,
        })
    }

    fn checked(self) -> Result<Self> {
        match size_problem(&self.format) {
            Some(problem) => Err(Error::file(&self.demuxer.name, problem)),
            None => Ok(self),
        }
    }

    /// The format of every frame.
    pub fn format(&self) -> VideoFormat {
        self.format
    }

    pub(super) fn into_frames(self) -> Frames {
        let clock_map = self.timeline.clock_map.clone();
        Frames::raw(self.format, self).with_clock_map(clock_map)
    }

    /// About how many frames there are, if the container says how long it is.
    pub fn frames_hint(&self) -> Option<u64> {
        self.demuxer.seconds().map(|seconds| (seconds * self.format.frame_rate.as_f64()).round() as u64)
    }

    /// Gives the remaining frames scaled to `width` by `height`. The pixel aspect keeps their shape.
    pub fn resized(mut self, width: u32, height: u32) -> Self {
        self.format = resized(self.format, width, height);
        self.scaler = None;
        self
    }

    /// Gives the remaining frames converted to full or to limited range.
    pub fn in_range(mut self, full_range: bool) -> Self {
        self.format.colour.full_range = full_range;
        self
    }

    fn decode(&mut self) -> Result<Option<av::frame::Video>> {
        let mut frame = av::frame::Video::empty();
        loop {
            match self.decoder.receive_frame(&mut frame) {
                Ok(()) => return Ok(Some(frame)),
                Err(av::Error::Eof) => return Ok(None),
                Err(_) => {}
            }
            // A packet that the decoder refuses is damage: the frames after it may still be good.
            match self.demuxer.next_packet()? {
                Some(packet) => drop(self.decoder.send_packet(&packet)),
                None => drop(self.decoder.send_eof()),
            }
        }
    }

    /// The next frame as the decoder leaves it, and its time.
    pub(crate) fn next_decoded(&mut self) -> Result<Option<(Duration, av::frame::Video)>> {
        let frame = self.first.take().map_or_else(|| self.decode(), |first| Ok(Some(first)))?;
        Ok(frame.map(|frame| {
            (self.timeline.next_timestamp(frame.timestamp().map(|ticks| self.demuxer.nanos(ticks))), frame)
        }))
    }

    fn next_frame(&mut self) -> Result<Option<SourceFrame>> {
        let Some((timestamp, frame)) = self.next_decoded()? else { return Ok(None) };
        let stored = self.orientation.apply_to_format(self.format);
        let mut picture =
            self.scaler.get_or_insert_with(|| Scaler::to(stored.width, stored.height)).picture_of(&frame)?;
        let full_range = stored.colour.full_range;
        if colour::after_scaling(frame.format(), frame.color_range(), frame.color_space()).full_range
            != full_range
        {
            picture = colour::change_range(&picture, full_range);
        }
        self.next_number += 1;
        Ok(Some(SourceFrame {
            number: self.next_number - 1,
            timestamp,
            picture: self.orientation.apply(picture).with_colour_tags(colour::tags_of_frame(&frame)),
        }))
    }
}

impl Iterator for VideoFile {
    type Item = Result<SourceFrame>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.failed {
            return None;
        }
        self.next_frame().inspect_err(|_| self.failed = true).transpose()
    }
}

fn open_decoder(parameters: av::codec::Parameters, threads: usize) -> Result<av::decoder::Video, av::Error> {
    let mut context = av::codec::Context::from_parameters(parameters)?;
    // SAFETY: the context is valid, and not yet open.
    #[allow(unsafe_code)]
    let pixels = unsafe { i64::from((*context.as_ptr()).width) * i64::from((*context.as_ptr()).height) };
    if pixels > MAX_SINGLE_THREAD_PIXELS {
        context.set_threading(av::threading::Config {
            kind: av::threading::Type::Frame,
            ..av::threading::Config::count(threads)
        });
    }
    context.decoder().video()
}
