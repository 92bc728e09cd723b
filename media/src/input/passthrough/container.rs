//! Coded frames out of a file, as Annex B.

use std::path::Path;

use bytes::{Buf, Bytes};
use ffmpeg_next as av;
use hopcast_common::video::{Codec, VideoFormat};

use super::Packet;
use crate::input::Source;
use crate::input::demuxer::Demuxer;
use crate::input::orientation::Orientation;
use crate::{Error, Result, annexb};

/// The main video track of a file, not decoded.
pub(in crate::input) fn open_file(path: &Path) -> Result<Source> {
    let refuse = |problem: &str| Error::file(path, format!("{problem}: leave out --passthrough"));
    let mut demuxer = Demuxer::open(path)?;
    let codec = match demuxer.track().parameters().id() {
        av::codec::Id::H264 => Codec::H264,
        av::codec::Id::HEVC => Codec::H265,
        other => return Err(refuse(&format!("it holds {}, not H.264 or H.265", other.name()))),
    };
    if demuxer.orientation() != Orientation::default() {
        return Err(refuse("its pictures must be turned upright"));
    }
    let mut framing =
        Framing::read(codec, demuxer.codec_setup()).ok_or_else(|| refuse("its codec header is damaged"))?;
    let (frame_rate, pixel_aspect, timeline) =
        (demuxer.frame_rate(), demuxer.pixel_aspect(), demuxer.timeline());
    let packets = std::iter::from_fn(move || {
        let packet = demuxer.next_packet().transpose()?;
        Some(packet.map(|packet| Packet {
            units: framing.units(packet.data().unwrap_or_default()),
            nanos: packet.pts().map(|ticks| demuxer.nanos(ticks)),
        }))
    });
    let amend = |video: VideoFormat| VideoFormat {
        frame_rate,
        pixel_aspect: pixel_aspect.unwrap_or(video.pixel_aspect),
        ..video
    };
    super::open(codec, timeline, packets, amend)
}

/// How a container marks off NAL units.
pub(crate) struct Framing {
    /// The size of the length before each; `None` if they have start codes.
    length_size: Option<usize>,
    /// From the container's header, until they have been given out.
    parameter_sets: Vec<Bytes>,
}

impl Framing {
    /// Reads a decoder configuration record of ISO/IEC 14496-15, or parameter sets with start codes.
    pub fn read(codec: Codec, mut setup: &[u8]) -> Option<Self> {
        if matches!(setup, [] | [0, 0, 1, ..] | [0, 0, 0, 1, ..]) {
            return Some(Self {
                length_size: None,
                parameter_sets: annexb::nal_units(&Bytes::copy_from_slice(setup)),
            });
        }
        let is_h264 = codec == Codec::H264;
        setup = setup.get(if is_h264 { 4 } else { 21 }..)?;
        let length_size = usize::from(setup.try_get_u8().ok()? & 3) + 1;
        let lists = if is_h264 { 2 } else { setup.try_get_u8().ok()? };
        let mut parameter_sets = Vec::new();
        for list in 0..lists {
            let first = setup.try_get_u8().ok()?;
            let count = match (is_h264, list) {
                (true, 0) => u16::from(first & 0x1F),
                (true, _) => u16::from(first),
                (false, _) => setup.try_get_u16().ok()?,
            };
            for _ in 0..count {
                parameter_sets.push(take_unit(&mut setup, 2)?);
            }
        }
        Some(Self { length_size: Some(length_size), parameter_sets })
    }

    pub fn units(&mut self, mut frame: &[u8]) -> Vec<Bytes> {
        let mut units = std::mem::take(&mut self.parameter_sets);
        match self.length_size {
            Some(size) => units.extend(std::iter::from_fn(|| take_unit(&mut frame, size))),
            None => units.extend(annexb::nal_units(&Bytes::copy_from_slice(frame))),
        }
        units
    }
}

/// Takes a unit that follows its length, and gives it a start code instead.
fn take_unit(data: &mut &[u8], length_size: usize) -> Option<Bytes> {
    let length = data.try_get_uint(length_size).ok()?;
    Some([&[0, 0, 0, 1], data.split_off(..length as usize)?].concat().into())
}
