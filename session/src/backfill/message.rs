//! The messages of backfill. A segment is named by its stream and its number, and never by a path.

use std::ops::Range;

use bytes::Bytes;
use hopcast_common::wire::{Malformed, Packet, Reader, Service, ServiceMessage, Wire, Writer};
use hopcast_common::{Instant, Name, NodeId};
use hopcast_relay::Node;

const VERSION: u8 = 1;

/// The bytes of a segment in each [`Chunk`] but the last. The longest header fits beside them in one packet.
pub(super) const CHUNK_SIZE: usize = 1056;

/// The largest segment that is fetched. An archive's are smaller.
pub(super) const MAX_SEGMENT_SIZE: usize = 16 << 20;

/// The most segments that a viewer fetches at once, and so that either end holds in memory for it.
pub(super) const MAX_WANTS: usize = 4;

/// The most runs of missing chunks that a [`Want`] lists.
pub(super) const MAX_HOLES: usize = 32;

/// A message, and the backfill that it belongs to.
#[derive(Clone, Debug, PartialEq)]
pub struct Envelope {
    /// Drawn at random by the viewer, for each backfill that it starts.
    pub token: u32,
    /// What is said.
    pub message: Message,
}

/// What a viewer and a sender say to each other.
#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    /// The viewer's only message.
    Request(Request),
    /// The answer to a request, and whether that said that the viewer was finished.
    Catalogue(Catalogue, bool),
    /// The stream is sent, and has no archive.
    NoArchive,
    /// A part of a segment.
    Chunk(Chunk),
    /// The segment of this number has been dropped, or cannot be read.
    Missing(u64),
}

/// All that a viewer wants now. It replaces the request before, so any may be lost.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub viewer: Name,
    pub stream: Name,
    /// The viewer stays after the stream's end until it has everything.
    pub waits: bool,
    /// It has everything of a closed archive, or is leaving.
    pub is_finished: bool,
    /// How many segments it holds.
    pub held: u64,
    /// How many more it knows of.
    pub left: u64,
    /// The [`Catalogue::archive`] that the wants refer to.
    pub archive: u64,
    /// That of the chunk that came last, or zero.
    pub last_sequence: u64,
    /// Most urgent first.
    pub wants: Vec<Want>,
}

/// The chunks that a viewer lacks of one segment.
#[derive(Clone, Debug, PartialEq)]
pub struct Want {
    pub segment: u64,
    /// It has none from this one on.
    pub from: u16,
    /// The first of those that it lacks before that.
    pub holes: Vec<Range<u16>>,
}

/// What an archive holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Catalogue {
    /// Stays the same when the sender restarts, and changes if its folder is emptied.
    pub archive: u64,
    /// The segments that can be fetched. Earlier ones have been dropped.
    pub segments: Range<u64>,
    /// The source has ended, so there will be no more.
    pub is_closed: bool,
    /// Where the newest segments fall in the live stream.
    pub recent: Vec<LiveSpan>,
}

/// The live frames that a segment holds.
#[derive(Clone, Debug, PartialEq)]
pub struct LiveSpan {
    /// The segment's number.
    pub segment: u64,
    /// That of the live stream.
    pub session: u32,
    /// Their numbers there.
    pub frames: Range<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Chunk {
    /// Counts the chunks sent to this viewer, from 1. A retransmission takes a new one.
    pub sequence: u64,
    pub segment: u64,
    /// Of the whole segment.
    pub size: usize,
    pub index: u16,
    pub data: Bytes,
}

/// Where the chunk of this index lies in a segment of this size.
pub(super) fn chunk_range(index: u16, size: usize) -> Range<usize> {
    let start = usize::from(index) * CHUNK_SIZE;
    start..size.min(start + CHUNK_SIZE)
}

impl Envelope {
    /// The one that `packet` carries.
    pub fn of(packet: &Packet) -> Option<Self> {
        Self::decode(ServiceMessage::of(packet).filter(|it| it.service == Service::Backfill)?.body).ok()
    }

    /// Returns whether the node took it.
    ///
    /// All that goes the way of the video is bulk. A link that carries messages ahead of video keeps a smaller window
    /// for their sake, which costs a picture on a narrow route a whole dB.
    pub fn send(&self, now: Instant, node: &mut Node, to: NodeId) -> bool {
        match self.message {
            Message::Request(_) => node.send_message(now, to, Service::Backfill, self.encode()),
            _ => node.send_bulk(now, to, Service::Backfill, self.encode()),
        }
    }
}

impl Wire for Envelope {
    fn write(&self, out: &mut Writer) {
        out.u8(VERSION).u32(self.token);
        match &self.message {
            Message::Request(request) => out.u8(0).put(request),
            Message::Catalogue(Catalogue { archive, segments, is_closed, recent }, is_finished) => {
                write_range(out.u8(1).flags([*is_closed, *is_finished]).u64(*archive), segments)
                    .list(recent, |out, span| {
                        write_range(out.varint(span.segment).u32(span.session), &span.frames)
                    })
            }
            Message::NoArchive => out.u8(2),
            Message::Chunk(Chunk { sequence, segment, size, index, data }) => {
                out.u8(3).varint(*sequence).varint(*segment).varint(*size as u64).u16(*index).bytes(data)
            }
            Message::Missing(segment) => out.u8(4).varint(*segment),
        };
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let [VERSION] = input.array("version")? else { return Err(Malformed("version")) };
        let token = input.u32("token")?;
        let message = match input.u8("kind")? {
            0 => Message::Request(Request::read(input)?),
            1 => {
                let [is_closed, is_finished] = input.flags("catalogue's flags")?;
                let (archive, segments) = (input.u64("archive")?, read_range(input, "segments")?);
                let recent = input.list("live spans", |input| {
                    let (segment, session) = (input.varint("segment")?, input.u32("session")?);
                    Ok(LiveSpan { segment, session, frames: read_range(input, "live frames")? })
                })?;
                Message::Catalogue(Catalogue { archive, segments, is_closed, recent }, is_finished)
            }
            2 => Message::NoArchive,
            3 => Message::Chunk(read_chunk(input)?),
            4 => Message::Missing(input.varint("segment")?),
            _ => return Err(Malformed("kind")),
        };
        Ok(Self { token, message })
    }
}

impl Wire for Request {
    fn write(&self, out: &mut Writer) {
        out.name(&self.viewer).name(&self.stream).flags([self.waits, self.is_finished]);
        out.varint(self.held).varint(self.left).u64(self.archive).varint(self.last_sequence);
        out.list(&self.wants, |out, want| {
            out.varint(want.segment)
                .u16(want.from)
                .list(&want.holes, |out, hole| out.u16(hole.start).u16(hole.end))
        });
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let (viewer, stream) = (input.name("viewer")?, input.name("stream")?);
        let [waits, is_finished] = input.flags("request's flags")?;
        let (held, left) = (input.varint("segments held")?, input.varint("segments left")?);
        let (archive, last_sequence) = (input.u64("archive")?, input.varint("last sequence")?);
        let wants: Vec<Want> = input.list("wants", |input| {
            let (segment, from) = (input.varint("segment")?, input.u16("first chunk")?);
            let holes = input.list("holes", |input| Ok(input.u16("hole")?..input.u16("hole")?))?;
            Ok(Want { segment, from, holes })
        })?;
        let is_ordered = |want: &Want| {
            want.holes.iter().flat_map(|hole| [hole.start, hole.end]).chain([want.from]).is_sorted()
        };
        if wants.len() > MAX_WANTS || !wants.iter().all(is_ordered) {
            return Err(Malformed("wants"));
        }
        Ok(Self { viewer, stream, waits, is_finished, held, left, archive, last_sequence, wants })
    }
}

fn read_chunk(input: &mut Reader) -> Result<Chunk, Malformed> {
    let (sequence, segment) = (input.varint("sequence")?, input.varint("segment")?);
    let (size, index, data) = (input.varint("segment's size")?, input.u16("chunk's index")?, input.rest());
    if size > MAX_SEGMENT_SIZE || data.is_empty() || data.len() != chunk_range(index, size).len() {
        return Err(Malformed("chunk"));
    }
    Ok(Chunk { sequence, segment, size, index, data })
}

fn write_range<'a>(out: &'a mut Writer, range: &Range<u64>) -> &'a mut Writer {
    out.varint(range.start).varint(range.end)
}

fn read_range(input: &mut Reader, field: &'static str) -> Result<Range<u64>, Malformed> {
    Some(input.varint(field)?..input.varint(field)?).filter(|it| it.start <= it.end).ok_or(Malformed(field))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(name: &str, number: u64, wants: Vec<Want>) -> Message {
        Message::Request(Request {
            viewer: name.parse().unwrap(),
            stream: name.parse().unwrap(),
            waits: true,
            is_finished: false,
            held: number,
            left: number,
            archive: 9,
            last_sequence: number,
            wants,
        })
    }

    fn chunk(number: u64, size: usize, index: u16, data: &[u8]) -> Message {
        Message::Chunk(Chunk { sequence: number, segment: number, size, index, data: data.to_vec().into() })
    }

    fn encoded(message: Message) -> Bytes {
        Envelope { token: 7, message }.encode()
    }

    #[test]
    fn each_message_has_these_bytes() {
        let want = Want { segment: 5, from: 8, holes: vec![1..2, 4..6] };
        let recent = vec![LiveSpan { segment: 3, session: 6, frames: 50..100 }];
        let catalogue = Catalogue { archive: 9, segments: 2..4, is_closed: true, recent };
        let messages: [(_, &[u8]); 5] = [
            (
                request("v", 3, vec![want]),
                b"\0\x01v\x01v\x01\x03\x03\0\0\0\0\0\0\0\x09\x03\x01\x05\0\x08\x02\0\x01\0\x02\0\x04\0\x06",
            ),
            (
                Message::Catalogue(catalogue, false),
                b"\x01\x01\0\0\0\0\0\0\0\x09\x02\x04\x01\x03\0\0\0\x06\x32\x64",
            ),
            (Message::NoArchive, b"\x02"),
            (chunk(5, CHUNK_SIZE + 2, 1, b"ab"), b"\x03\x05\x05\xa2\x08\0\x01ab"),
            (Message::Missing(5), b"\x04\x05"),
        ];
        for (message, body) in messages {
            let bytes = Bytes::from([b"\x01\0\0\0\x07", body].concat());
            assert_eq!(encoded(message.clone()), bytes);
            assert_eq!(Envelope::decode(bytes), Ok(Envelope { token: 7, message }));
        }
    }

    #[test]
    fn the_longest_messages_fit_one_packet() {
        let want = Want { segment: u64::MAX, from: 1, holes: vec![0..1; MAX_HOLES] };
        let longest = [
            request(&"x".repeat(Name::MAX_BYTES), u64::MAX, vec![want; MAX_WANTS]),
            chunk(u64::MAX, MAX_SEGMENT_SIZE, 0, &[0; CHUNK_SIZE]),
        ];
        assert!(longest.into_iter().all(|message| encoded(message).len() <= ServiceMessage::MAX_BODY));
    }

    #[test]
    fn a_chunk_outside_its_segment_and_holes_that_overlap_are_refused() {
        let overlapping = Want { segment: 0, from: 9, holes: vec![0..5, 2..6] };
        let bad = [
            chunk(1, 2, 1, b"ab"),
            chunk(1, 3, 0, b"ab"),
            chunk(1, MAX_SEGMENT_SIZE + 1, 0, &[0; CHUNK_SIZE]),
            request("v", 0, vec![overlapping]),
        ];
        assert!(bad.into_iter().all(|message| Envelope::decode(encoded(message)).is_err()));
    }
}
