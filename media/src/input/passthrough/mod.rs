//! H.264 and H.265 that are coded already, described for the network without decoding them.

mod describe;
mod display_order;
mod framing;
mod inspector;
mod live;
mod packet;
mod parser;

use std::collections::VecDeque;

use ffmpeg_next as av;
use hopcast_common::video::{Codec, MAX_FRAME, StreamFormat, VideoFormat};

use self::describe::describe;
use self::display_order::{DisplayOrder, REORDER_PROBE_FRAMES};
pub(crate) use self::framing::Framing;
use self::inspector::{Inspected, Inspector};
pub(super) use self::live::{LivePacket, open_live};
pub(super) use self::packet::Packet;
pub use self::parser::AccessUnitParser;
use super::demuxer::Demuxer;
use super::frames::Frames;
use super::orientation::Orientation;
use super::timeline::Timeline;
use crate::{Error, Result};

/// The main video track of a file, not decoded.
pub(super) fn open_file(mut demuxer: Demuxer) -> Result<Frames> {
    let path = demuxer.name.clone();
    let refuse = |problem: &str| Error::file(&path, format!("{problem}: leave out --passthrough"));
    let codec = match demuxer.track().parameters().id() {
        av::codec::Id::H264 => Codec::H264,
        av::codec::Id::HEVC => Codec::H265,
        other => return Err(refuse(&format!("it holds {}, not H.264 or H.265", other.name()))),
    };
    if demuxer.orientation() != Orientation::default() {
        return Err(refuse("its pictures must be turned upright"));
    }
    let mut framing =
        Framing::read(codec, demuxer.extradata()).ok_or_else(|| refuse("its codec header is damaged"))?;
    let (frame_rate, pixel_aspect, timeline) =
        (demuxer.frame_rate(), demuxer.pixel_aspect(), demuxer.timeline());
    let packets = std::iter::from_fn(move || {
        let packet = demuxer.next_packet().transpose()?;
        Some(packet.and_then(|packet| {
            let (size, limit) = (packet.size(), MAX_FRAME.as_bytes());
            if size > limit {
                let problem =
                    format!("a frame of {size} bytes is over the limit of {limit}: leave out --passthrough");
                return Err(Error::file(&demuxer.name, problem));
            }
            let units = framing.units(packet.data().unwrap_or_default());
            Ok(Packet { units, nanos: packet.pts().map(|ticks| demuxer.nanos(ticks)), arrived: None })
        }))
    });
    let amend = |video: VideoFormat| VideoFormat {
        frame_rate,
        pixel_aspect: pixel_aspect.unwrap_or(video.pixel_aspect),
        ..video
    };
    open(codec, timeline, packets, amend)
}

/// Reads up to the first key frame and a little past it. `amend` adds what the container knows of the video.
fn open(
    codec: Codec,
    timeline: Timeline,
    packets: impl Iterator<Item = Result<Packet>> + Send + 'static,
    amend: impl FnOnce(VideoFormat) -> VideoFormat,
) -> Result<Frames> {
    let mut inspector = Inspector::new(codec)?;
    let mut inspected =
        packets.filter_map(move |packet| packet.and_then(|packet| inspector.inspect(packet)).transpose());
    let mut ahead: VecDeque<Inspected> =
        inspected.by_ref().take(REORDER_PROBE_FRAMES).collect::<Result<_>>()?;
    let key_frame = ahead.front().ok_or_else(live::no_key_frame)?;
    let (video, declared_depth) = describe(codec, &key_frame.packet.units.concat())?;
    let video = amend(video);
    let reorder_depth = declared_depth.max(display_order::depth_of(ahead.make_contiguous()));
    let clock_map = timeline.clock_map.clone();
    let mut order = DisplayOrder::new(reorder_depth, timeline, video);
    let mut inspected = ahead.into_iter().map(Ok).chain(inspected).fuse();
    let frames = std::iter::from_fn(move || {
        loop {
            if let Some(frame) = order.pop() {
                return Some(Ok(frame));
            }
            match inspected.next() {
                Some(Ok(frame)) => order.push(frame),
                Some(Err(error)) => return Some(Err(error)),
                None => return order.drain().map(Ok),
            }
        }
    });
    Ok(Frames::coded(StreamFormat { codec, video, reorder_depth }, frames).with_clock_map(clock_map))
}
