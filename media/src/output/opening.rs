//! The first frames of a recording, which decide the size that FFmpeg takes it to have.
//!
//! FFmpeg ignores the container's size: it scales its output to the first frame's, and reports the seventh's.
//! No frame can be hidden in front of those, so any that are smaller than the source are coded again at its size,
//! with all that are predicted from them.

use bytes::Bytes;
use ffmpeg_next as av;
use hopcast_common::video::{Codec, StreamFormat};

use super::timeline::TimedFrame;
use crate::error::ResultExt;
use crate::player::Decoder;
use crate::{Picture, Result, annexb, libav};

/// `has_decode_delay_been_guessed` in libavformat/demux.c.
const PROBED_FRAMES: u64 = 7;

/// Fine enough that the error is over 45 dB down: on H.264's scale, and on MPEG-4's.
const H264_QUANTISER: &str = "14";
const MPEG4_QUANTISER: i32 = 2;

/// The picture of a key frame, which has the size and colour description that its headers give.
pub(super) fn decode_key_frame(codec: Codec, data: &[u8]) -> Option<av::frame::Video> {
    libav::init().ok()?;
    let mut decoder =
        av::codec::Context::new_with_codec(av::decoder::find(libav::codec_id(codec))?).decoder();
    decoder.set_flags(av::codec::Flags::OUTPUT_CORRUPT);
    let (mut decoder, mut picture) = (decoder.video().ok()?, av::frame::Video::empty());
    decoder.send_packet(&av::Packet::copy(data)).and_then(|()| decoder.send_eof()).ok()?;
    decoder.receive_frame(&mut picture).ok().map(|()| picture)
}

/// Passes on the frames of one file.
#[derive(Default)]
pub(super) struct Opening {
    frames: u64,
    upscaler: Option<Upscaler>,
}

impl Opening {
    /// `frame` as the file is to hold it.
    pub fn pass(&mut self, frame: TimedFrame, format: StreamFormat) -> Result<TimedFrame> {
        if frame.parameter_sets.is_some() {
            let may_matter =
                self.frames < PROBED_FRAMES && format.reorder_depth == 0 && format.codec != Codec::H265;
            let is_small = |key: &av::frame::Video| {
                key.width() < format.video.width && key.height() < format.video.height
            };
            let small =
                may_matter.then(|| decode_key_frame(format.codec, &frame.data)).flatten().filter(is_small);
            self.upscaler = small.and_then(|key| {
                let warn = |error: &_| {
                    tracing::warn!("{error}; the recording begins at {}x{}", key.width(), key.height())
                };
                Upscaler::new(format, &key).inspect_err(warn).ok()
            });
        }
        self.frames += 1;
        match &mut self.upscaler {
            Some(upscaler) => upscaler.recode(frame),
            None => Ok(frame),
        }
    }

    /// Whether frames are being coded again, which goes on until a key frame.
    pub fn is_recoding(&self) -> bool {
        self.upscaler.is_some()
    }
}

/// Codes the frames from one key frame on at the source's size.
struct Upscaler {
    codec: Codec,
    decoder: Decoder,
    encoder: av::encoder::video::Encoder,
    /// Repeated for a frame that gives none.
    picture: Picture,
    frames: u64,
}

const ACTION: &str = "bring the recording's first frames to the source's size";

impl Upscaler {
    fn new(format: StreamFormat, key: &av::frame::Video) -> Result<Self> {
        Ok(Self {
            codec: format.codec,
            decoder: Decoder::new(format)?,
            encoder: open_encoder(format, key).or_cannot(ACTION)?,
            picture: Picture::grey(format.video.width, format.video.height),
            frames: 0,
        })
    }

    fn recode(&mut self, frame: TimedFrame) -> Result<TimedFrame> {
        self.decoder.push(&frame.data, Some(self.frames));
        while let Some((_, picture)) = self.decoder.pull() {
            self.picture = picture;
        }
        let picture = if self.codec == Codec::H264 { &self.picture.padded_to_even() } else { &self.picture };
        let (mut input, mut packet) = (libav::frame_of(picture), av::Packet::empty());
        input.set_pts(Some(self.frames as i64));
        self.frames += 1;
        self.encoder
            .send_frame(&input)
            .and_then(|()| self.encoder.receive_packet(&mut packet))
            .or_cannot(ACTION)?;
        let data = Bytes::copy_from_slice(packet.data().unwrap_or_default());
        let parameter_sets = packet.is_key().then(|| annexb::parameter_sets(self.codec, &data));
        Ok(TimedFrame { data, parameter_sets, ..frame })
    }
}

/// An encoder with no delay, that describes its colours as `key`'s headers do.
fn open_encoder(
    format: StreamFormat,
    key: &av::frame::Video,
) -> Result<av::encoder::video::Encoder, av::Error> {
    /// MPEG-4's clock ticks at most this often in a second.
    const MAX_CLOCK_RATE: i32 = 65_535;

    let (video, is_h264) = (format.video, format.codec == Codec::H264);
    let codec = av::encoder::find_by_name(if is_h264 { "libx264" } else { "mpeg4" });
    let mut encoder =
        av::codec::Context::new_with_codec(codec.ok_or(av::Error::EncoderNotFound)?).encoder().video()?;
    let side = |side: u32| if is_h264 { side.next_multiple_of(2) } else { side };
    let rate =
        libav::rational(video.frame_rate).reduce_with_limit(MAX_CLOCK_RATE).unwrap_or_else(|nearest| nearest);
    encoder.set_width(side(video.width));
    encoder.set_height(side(video.height));
    encoder.set_format(av::format::Pixel::YUV420P);
    encoder.set_aspect_ratio(libav::rational(video.pixel_aspect));
    encoder.set_time_base(rate.invert());
    encoder.set_max_b_frames(0);
    encoder.set_gop(250);
    encoder.set_color_range(key.color_range());
    encoder.set_colorspace(key.color_space());
    encoder.set_color_primaries(key.color_primaries());
    encoder.set_color_transfer_characteristic(key.color_transfer_characteristic());
    if !is_h264 {
        encoder.set_qmin(MPEG4_QUANTISER);
        encoder.set_qmax(MPEG4_QUANTISER);
        return encoder.open();
    }
    let options =
        [("preset", "superfast"), ("tune", "zerolatency"), ("qp", H264_QUANTISER), ("threads", "1")];
    encoder.open_with(options.iter().collect())
}
