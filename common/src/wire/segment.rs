//! What carries IP packets and bulk messages between two nodes.

use std::time::Duration;

use bytes::Bytes;

use super::{Malformed, Reader, ServiceMessage, Wire, Writer};
use crate::millis;

const NO_VIDEO: u8 = u8::MAX;

/// The body of a [`super::Service::Segment`] message: parts of messages, packed to fill a packet.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Segment {
    /// The queueing delay of the video that passes its sender, if any does. Bulk in the other direction yields to it.
    pub video_delay: Option<Duration>,
    /// There are none if it is sent only for that.
    pub chunks: Vec<Chunk>,
}

/// A message, or a part of one.
#[derive(Clone, Debug, PartialEq)]
pub struct Chunk {
    /// Messages keep their order within a flow, and no flow waits for another.
    pub flow: u8,
    /// Counts the flow's chunks from 0.
    pub number: u64,
    /// It begins a message.
    pub opens: bool,
    /// It ends one.
    pub closes: bool,
    /// The bytes.
    pub data: Bytes,
}

impl Segment {
    /// The bytes that its chunks may take.
    pub const ROOM: usize = ServiceMessage::MAX_BODY - 1;
}

impl Chunk {
    /// The most that a chunk of this number takes besides its data.
    pub fn overhead(number: u64) -> usize {
        1 + (number << 2 | 3).ilog2() as usize / 7 + 1 + 2
    }
}

impl Wire for Segment {
    fn write(&self, out: &mut Writer) {
        out.u8(self
            .video_delay
            .map_or(NO_VIDEO, |delay| delay.as_millis().min(u128::from(NO_VIDEO - 1)) as u8));
        for Chunk { flow, number, opens, closes, data } in &self.chunks {
            out.u8(*flow).varint(number << 2 | u64::from(*closes) << 1 | u64::from(*opens)).sized(data);
        }
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let video_delay = Some(input.u8("segment's video delay")?).filter(|&delay| delay != NO_VIDEO);
        let mut chunks = Vec::new();
        while !input.is_empty() {
            let (flow, tag) = (input.u8("chunk's flow")?, input.varint::<u64>("chunk's number")?);
            let data = input.sized("chunk's data")?;
            chunks.push(Chunk { flow, number: tag >> 2, opens: tag & 1 != 0, closes: tag & 2 != 0, data });
        }
        Ok(Self { video_delay: video_delay.map(|delay| millis(delay.into())), chunks })
    }
}
