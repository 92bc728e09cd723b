//! One MP4 or Matroska file, written by FFmpeg in fragments that each leave it playable.

use std::io;
use std::path::Path;

use ffmpeg_next as ffmpeg;
use ffmpeg_next::format::context::{self, StreamIo};
use ffmpeg_next::{Dictionary, Rational, Rescale, Rounding, ffi};
use hopcast_common::Instant;
use hopcast_common::video::{Fraction, StreamFormat};

use super::Destination;
use super::opening::decode_key_frame;
use super::sound::TimedSound;
use super::timeline::TimedFrame;
use crate::libav::{self, rational};
use crate::sound::SoundCodec;
use crate::{Error, Result};

const MICROSECOND: Rational = Rational(1, 1_000_000);

const VIDEO_TRACK: usize = 0;
const SOUND_TRACK: usize = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Container {
    Mp4,
    QuickTime,
    Matroska,
}

impl Container {
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "mp4" => Some(Self::Mp4),
            "mov" => Some(Self::QuickTime),
            "mkv" => Some(Self::Matroska),
            _ => None,
        }
    }

    pub fn sound_codec(self) -> SoundCodec {
        if self == Self::QuickTime { SoundCodec::Aac } else { SoundCodec::Opus }
    }

    fn muxer(self) -> &'static str {
        match self {
            Self::Mp4 => "mp4",
            Self::QuickTime => "mov",
            Self::Matroska => "matroska",
        }
    }

    /// Fragments of half a second, which is then the most that a crash can cost.
    fn options(self) -> Dictionary<'static> {
        let own: &[_] = match self {
            Self::Mp4 | Self::QuickTime => &[
                ("movflags", "frag_keyframe+delay_moov+default_base_moof+write_colr"),
                ("frag_duration", "500000"),
            ],
            Self::Matroska => &[("cluster_time_limit", "500")],
        };
        own.iter().chain(&[("flush_packets", "1"), ("max_interleave_delta", "500000")]).collect()
    }
}

pub(crate) struct ContainerFile {
    output: context::Output,
    destination: Destination,
    container: Container,
    format: StreamFormat,
    sound: Option<SoundCodec>,
    /// When its first frame is shown.
    start: Instant,
    last_dts: i64,
    last_sound: i64,
}

impl ContainerFile {
    /// A file whose `first` frame, a key frame, is yet to be written.
    pub fn create(
        destination: Destination,
        container: Container,
        format: StreamFormat,
        sound: Option<SoundCodec>,
        first: &TimedFrame,
    ) -> Result<Self> {
        libav::init()?;
        let file = destination.create()?;
        let begin = || {
            let io = if destination.is_pipe_or_device() {
                StreamIo::from_write(file)?
            } else {
                StreamIo::from_write_seek(file)?
            };
            let mut output = ffmpeg::format::output_to_stream(io, None, Some(container.muxer()))?;
            add_track(&mut output, &format, first)?;
            sound.map_or(Ok(()), |codec| add_sound_track(&mut output, codec))?;
            output.write_header_with(container.options())?;
            Ok(output)
        };
        let output = begin().map_err(|cause| failure(&destination, cause))?;
        Ok(Self {
            output,
            destination,
            container,
            format,
            sound,
            start: first.pts,
            last_dts: i64::MIN,
            last_sound: -1,
        })
    }

    pub fn format(&self) -> StreamFormat {
        self.format
    }

    pub fn sound(&self) -> Option<SoundCodec> {
        self.sound
    }

    pub fn start(&self) -> Instant {
        self.start
    }

    pub fn write(&mut self, frame: &TimedFrame) -> Result<()> {
        self.last_dts = self.ticks(VIDEO_TRACK, frame.dts).max(self.last_dts + 1);
        let mut packet = ffmpeg::Packet::copy(&frame.data);
        packet.set_dts(Some(self.last_dts));
        packet.set_pts(Some(self.ticks(VIDEO_TRACK, frame.pts).max(self.last_dts)));
        packet.set_duration(self.ticks(VIDEO_TRACK, self.start + self.format.video.frame_interval()));
        if frame.parameter_sets.is_some() {
            packet.set_flags(ffmpeg::packet::Flags::KEY);
        }
        self.put(&packet)
    }

    /// Sound from before the file's first picture is left out.
    pub fn write_sound(&mut self, sound: &TimedSound) -> Result<()> {
        let time = self.ticks(SOUND_TRACK, sound.pts);
        if self.sound.is_none() || time <= self.last_sound {
            return Ok(());
        }
        self.last_sound = time;
        let mut packet = ffmpeg::Packet::copy(&sound.data);
        packet.set_stream(SOUND_TRACK);
        packet.set_dts(Some(time));
        packet.set_pts(Some(time));
        packet.set_duration(self.ticks(SOUND_TRACK, self.start + sound.length));
        packet.set_flags(ffmpeg::packet::Flags::KEY);
        self.put(&packet)
    }

    fn put(&mut self, packet: &ffmpeg::Packet) -> Result<()> {
        let written = match self.sound {
            Some(_) => packet.write_interleaved(&mut self.output),
            None => packet.write(&mut self.output).map(drop),
        };
        written.map_err(|cause| failure(&self.destination, cause))
    }

    /// Writes the last fragment, and the index.
    pub fn finish(mut self) -> Result<()> {
        self.output.write_trailer().map_err(|cause| failure(&self.destination, cause))
    }

    fn ticks(&self, track: usize, time: Instant) -> i64 {
        // Matroska counts in milliseconds. FFmpeg's filters pair a frame with the source's newest that is
        // no later, so rounding down would pair it with the one before its own.
        let rounding =
            if self.container == Container::Matroska { Rounding::Up } else { Rounding::NearInfinity };
        let tick = self.output.stream(track).map_or(MICROSECOND, |track| track.time_base());
        (time.as_micros() - self.start.as_micros()).rescale_with(MICROSECOND, tick, rounding)
    }
}

fn add_track(
    output: &mut context::Output,
    format: &StreamFormat,
    first: &TimedFrame,
) -> Result<(), ffmpeg::Error> {
    let video = format.video;
    let mut codec = ffmpeg::codec::Context::new().encoder().video()?;
    codec.set_width(video.width);
    codec.set_height(video.height);
    codec.set_aspect_ratio(rational(video.pixel_aspect));
    codec.set_color_range(if video.colour.full_range {
        ffmpeg::color::Range::JPEG
    } else {
        ffmpeg::color::Range::MPEG
    });
    codec.set_colorspace(libav::colour_space(video.colour));
    // Players believe the container before the bitstream, even where it says "unspecified".
    if let Some(picture) = decode_key_frame(format.codec, &first.data) {
        codec.set_color_primaries(picture.color_primaries());
        codec.set_color_transfer_characteristic(picture.color_transfer_characteristic());
        if picture.color_space() != ffmpeg::color::Space::Unspecified {
            codec.set_colorspace(picture.color_space());
        }
    }

    let mut track = output.add_stream_with(&codec)?;
    track.set_avg_frame_rate(rational(video.frame_rate));
    // About as fine as video's customary 90 kHz, and a whole number of ticks to the frame.
    track.set_time_base(rational(Fraction::new(1, 90_000_u32.next_multiple_of(video.frame_rate.num.max(1)))));

    describe_coding(
        &mut track,
        libav::codec_id(format.codec),
        first.parameter_sets.as_deref().unwrap_or_default(),
    )
}

fn add_sound_track(output: &mut context::Output, codec: SoundCodec) -> Result<(), ffmpeg::Error> {
    let encoder = codec.describe()?.open()?;
    let mut track = output.add_stream_with(&encoder)?;
    track.set_time_base(encoder.time_base());
    describe_coding(&mut track, encoder.id(), codec.extradata())
}

fn describe_coding(
    track: &mut ffmpeg::StreamMut<'_>,
    codec: ffmpeg::codec::Id,
    extradata: &[u8],
) -> Result<(), ffmpeg::Error> {
    #[allow(unsafe_code, reason = "ffmpeg-next has no setters for these fields")]
    // SAFETY: the track and its parameters were just allocated, and belong to `output`. The copy fits in a
    // zeroed buffer with the padding that FFmpeg requires, from its own allocator, and FFmpeg frees it.
    unsafe {
        let track = &mut *track.as_mut_ptr();
        let parameters = &mut *track.codecpar;
        track.sample_aspect_ratio = parameters.sample_aspect_ratio;
        parameters.codec_id = codec.into();
        parameters.initial_padding = 0;
        ffi::av_freep((&raw mut parameters.extradata).cast());
        parameters.extradata =
            ffi::av_mallocz(extradata.len() + ffi::AV_INPUT_BUFFER_PADDING_SIZE as usize).cast();
        if parameters.extradata.is_null() {
            return Err(ffmpeg::Error::Other { errno: ffmpeg::error::ENOMEM });
        }
        parameters.extradata.copy_from_nonoverlapping(extradata.as_ptr(), extradata.len());
        parameters.extradata_size = extradata.len() as i32;
    }
    Ok(())
}

fn failure(destination: &Destination, cause: ffmpeg::Error) -> Error {
    destination.failure(match cause {
        ffmpeg::Error::Other { errno } => io::Error::from_raw_os_error(errno),
        _ => io::Error::other(cause),
    })
}
