//! One packet's share of a frame.

use bytes::Bytes;

use crate::video::{FrameInfo, FrameKind};
use crate::wire::{Malformed, Reader, Wire, Writer};

/// What every fragment repeats about its frame, since any of them may be the only one to arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameHeader {
    /// Which frame it is.
    pub info: FrameInfo,
    /// How many reference frames were sent before it, wrapping.
    pub references_before: u16,
    /// The number in the stream of its first packet. Parity is not numbered.
    pub first_packet: u64,
    /// How many packets it was cut into.
    pub packets: u16,
    /// How many packets of parity follow them.
    pub parity: u8,
}

/// A piece of a frame, or parity over all its pieces.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fragment {
    /// The frame.
    pub header: FrameHeader,
    /// Its place in the frame. From `header.packets` on, it is parity.
    pub index: u16,
    /// A byte of the flags below, then the piece; or parity.
    pub body: Bytes,
}

impl Fragment {
    /// The piece begins where a unit begins.
    pub const OPENS_UNIT: u8 = 1;
    /// The piece ends where a unit ends.
    pub const CLOSES_UNIT: u8 = 2;
    /// Before the piece comes the frame's side information, after one byte of length.
    pub const HAS_SIDE_INFO: u8 = 4;

    /// The longest body of a piece: a full slice and its flags.
    pub const MAX_BODY: usize = crate::video::MAX_SLICE.as_bytes() + 1;

    /// The most packets in a frame: enough for the largest, in pieces half full.
    pub const MAX_PACKETS: u16 = 8192;
}

const KINDS: [FrameKind; 3] = [FrameKind::I, FrameKind::P, FrameKind::B];

impl Wire for Fragment {
    fn write(&self, out: &mut Writer) {
        let FrameHeader { info, references_before, first_packet, packets, parity } = self.header;
        out.u8(info.kind as u8 | u8::from(info.is_reference) << 2)
            .varint(info.number)
            .u8(info.display_offset as u8)
            .span(info.timestamp)
            .u16(references_before)
            .varint(first_packet)
            .varint(packets.into())
            .u8(parity)
            .varint(self.index.into())
            .bytes(&self.body);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let kind = input.u8("frame's kind")?;
        let header = FrameHeader {
            info: FrameInfo {
                kind: *KINDS.get(usize::from(kind & 3)).ok_or(Malformed("frame's kind"))?,
                is_reference: kind & 4 != 0,
                number: input.varint("frame's number")?,
                display_offset: input.u8("display offset")? as i8,
                timestamp: input.span("timestamp")?,
            },
            references_before: input.u16("reference count")?,
            first_packet: input.varint("first packet")?,
            packets: input.varint("packet count")?,
            parity: input.u8("parity count")?,
        };
        if !(1..=Self::MAX_PACKETS).contains(&header.packets) {
            return Err(Malformed("packet count"));
        }
        let index = input.varint("fragment's index")?;
        if index >= header.packets + u16::from(header.parity) {
            return Err(Malformed("fragment's index"));
        }
        if input.is_empty() {
            return Err(Malformed("fragment's body"));
        }
        Ok(Self { header, index, body: input.rest() })
    }
}
