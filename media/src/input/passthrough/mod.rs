//! H.264 and H.265 that are coded already, described for the network without decoding them.

mod container;
mod inspector;
mod order;

use std::collections::VecDeque;

use bytes::Bytes;
use ffmpeg_next as av;
use hopcast_common::video::{Codec, Fraction, StreamFormat, VideoFormat};

pub(crate) use self::container::Framing;
pub(super) use self::container::open_file;
use self::inspector::{Inspected, Inspector};
use self::order::DisplayOrder;
use super::timeline::Timeline;
use super::{Source, colour};
use crate::error::Attempt;
use crate::{Error, Result, libav};

/// How many frames are looked at for B frames, in case the stream's headers do not own up to them.
const REORDER_SAMPLE: usize = 6;

/// One frame as its source gives it.
pub(super) struct Packet {
    /// Its NAL units, each with its start code.
    pub units: Vec<Bytes>,
    /// When it is shown, on the source's clock.
    pub nanos: Option<i64>,
}

/// Reads up to the first key frame and a little past it. `amend` adds what the container knows of the video.
pub(super) fn open(
    codec: Codec,
    timeline: Timeline,
    packets: impl Iterator<Item = Result<Packet>> + Send + 'static,
    amend: impl FnOnce(VideoFormat) -> VideoFormat,
) -> Result<Source> {
    let mut inspector = Inspector::new(codec)?;
    let mut inspected =
        packets.filter_map(move |packet| packet.and_then(|packet| inspector.inspect(packet)).transpose());
    let mut ahead: VecDeque<Inspected> = inspected.by_ref().take(REORDER_SAMPLE).collect::<Result<_>>()?;
    let key_frame = ahead.front().ok_or_else(|| {
        Error::Unsupported("the video has no key frame to start from: leave out --passthrough".into())
    })?;
    let (video, declared_depth) = describe(codec, &key_frame.packet.units.concat())?;
    let video = amend(video);
    if let Some(problem) = super::size_problem(&video) {
        return Err(Error::Unsupported(problem));
    }
    let reorder_depth = declared_depth.max(order::depth_of(ahead.make_contiguous()));
    let marks = timeline.marks.clone();
    let frames =
        DisplayOrder::new(ahead.into_iter().map(Ok).chain(inspected), reorder_depth, timeline, video);
    Ok(Source::coded(StreamFormat { codec, video, reorder_depth }, frames).marked(marks))
}

/// What a decoder learns from a key frame: the video's shape, and how far its frames may be out of order.
fn describe(codec: Codec, key_frame: &[u8]) -> Result<(VideoFormat, u8)> {
    const ACTION: &str = "read the video's first key frame";
    let found =
        av::decoder::find(libav::codec_id(codec)).ok_or(av::Error::DecoderNotFound).or_cannot(ACTION)?;
    let mut decoder = av::codec::Context::new_with_codec(found).decoder().video().or_cannot(ACTION)?;
    decoder.send_packet(&av::Packet::copy(key_frame)).or_cannot(ACTION)?;
    if decoder.width() == 0 {
        return Err(Error::failed(ACTION, "it does not give the size"));
    }
    let video = VideoFormat {
        pixel_aspect: libav::fraction(decoder.aspect_ratio()).unwrap_or(Fraction::ONE),
        colour: colour::after_scaling(decoder.format(), decoder.color_range(), decoder.color_space()),
        ..VideoFormat::new(decoder.width(), decoder.height(), Fraction::ONE)
    };
    // SAFETY: the decoder is open. ffmpeg-next gives this field only as a flag.
    #[allow(unsafe_code)]
    let depth = unsafe { (*decoder.as_ptr()).has_b_frames };
    Ok((video, depth as u8))
}
