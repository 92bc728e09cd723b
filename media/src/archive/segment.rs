//! A segment's file: a magic number, a version, and records that each have a CRC. The last is the SHA-256 of the rest.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::Name;
use hopcast_common::video::{Codec, StreamFormat};
use hopcast_common::wire::{Malformed, Reader, Wire, Writer};
use ring::digest::{self, SHA256};

pub(super) const MAGIC: [u8; 8] = *b"HOPCASTA";
pub(super) const VERSION: u8 = 1;
const EXTENSION: &str = "segment";

/// No segment is larger. A writer begins a new one well before.
pub(super) const MAX_SIZE: usize = 16 << 20;

const HEADER: u8 = 1;
const FRAME: u8 = 2;
const LIVE: u8 = 3;
const SEAL: u8 = 4;
const LIVE_NUMBER: u8 = 5;
const SOUND: u8 = 6;

/// Why some bytes are not a whole segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadSegment {
    /// It is in a later version of the format.
    #[error("it is in version {0} of the archive's format: upgrade hopcast")]
    Version(u8),
    /// It is cut short or altered.
    #[error("it is damaged")]
    Damaged,
}

/// What all of a segment's frames have in common.
#[derive(Clone, Debug, PartialEq)]
pub struct Header {
    /// Drawn at random for a folder's first segment.
    pub archive: u64,
    /// Counts the archive's segments, from 0.
    pub number: u64,
    /// The stream's name.
    pub stream: Name,
    /// Its frames' numbers and timestamps count from the start of this.
    pub run: Run,
}

/// Consecutive frames of a source in one format. A restart of the sender begins a new run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Run {
    /// Drawn at random.
    pub id: u64,
    /// Tells the boots of the sender's machine apart. Only [`Frame::uptime`]s of one boot can be compared.
    pub boot: u64,
    /// How the frames are coded.
    pub format: StreamFormat,
}

/// An access unit.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    /// The source's, in decoding order.
    pub number: u64,
    /// Its number among the frames that were given to the live stream, if it was one. This differs from `number` once
    /// the stream's frame rate has been changed.
    pub live_number: Option<u64>,
    /// Its place in display order, less `number`.
    pub display_offset: i8,
    /// When the source shows it.
    pub timestamp: Duration,
    /// How long the machine had been up when the source gave it.
    pub uptime: Duration,
    /// Whether decoding can start here.
    pub is_key: bool,
    /// In Annex B form.
    pub data: Bytes,
}

impl Frame {
    /// Its place in display order.
    pub fn position(&self) -> u64 {
        self.number.saturating_add_signed(self.display_offset.into())
    }

    /// The same among the frames that were given to the live stream.
    pub fn live_position(&self) -> Option<u64> {
        Some(self.live_number?.saturating_add_signed(self.display_offset.into()))
    }
}

/// An Opus packet of 20 ms. It is written after the frame that it goes with, so it may be in a later segment.
#[derive(Clone, Debug, PartialEq)]
pub struct Sound {
    /// When it begins, on the clock of the frames' timestamps.
    pub timestamp: Duration,
    /// The packet.
    pub data: Bytes,
}

/// Where a live stream begins among a run's frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LiveOrigin {
    /// The live stream's.
    pub session: u32,
    /// The [`Frame::live_number`] of the frame that the live stream numbers 0.
    pub number: u64,
}

/// A few seconds of an archive.
#[derive(Clone, Debug, PartialEq)]
pub struct Segment {
    /// Which it is.
    pub header: Header,
    /// In decoding order.
    pub frames: Vec<Frame>,
    /// In order.
    pub sound: Vec<Sound>,
    /// The live streams that ran meanwhile.
    pub origins: Vec<LiveOrigin>,
}

/// As much of a segment as can be read.
pub(super) struct Prefix {
    pub segment: Segment,
    /// Of its intact records, without the seal.
    pub len: usize,
    pub is_sealed: bool,
}

impl Segment {
    /// The segment in `bytes`, if its hash is right.
    pub fn parse(bytes: Bytes) -> Result<Self, BadSegment> {
        let Prefix { segment, is_sealed, .. } = Prefix::parse(bytes)?;
        is_sealed.then_some(segment).ok_or(BadSegment::Damaged)
    }

    /// The bytes of a segment's file, or as many as a segment can have.
    pub fn read_bytes(path: &Path) -> io::Result<Bytes> {
        let file = File::open(path)?;
        let mut bytes = Vec::with_capacity(file.metadata()?.len().min(MAX_SIZE as u64) as usize);
        file.take(MAX_SIZE as u64).read_to_end(&mut bytes)?;
        Ok(bytes.into())
    }

    /// The segment in a file, if that can be read and its hash is right.
    pub(super) fn read(path: &Path) -> Option<Self> {
        Self::parse(Self::read_bytes(path).ok()?).ok()
    }
}

impl Prefix {
    pub fn parse(bytes: Bytes) -> Result<Self, BadSegment> {
        let mut input = Reader(bytes.clone());
        match (input.array("magic number"), input.u8("version")) {
            (Ok(MAGIC), Ok(VERSION)) => {}
            (Ok(MAGIC), Ok(later)) if later > VERSION => return Err(BadSegment::Version(later)),
            _ => return Err(BadSegment::Damaged),
        }
        let Ok((HEADER, body)) = read_record(&mut input) else { return Err(BadSegment::Damaged) };
        let header = Header::decode(body).map_err(|_| BadSegment::Damaged)?;
        let mut segment = Segment { header, frames: Vec::new(), sound: Vec::new(), origins: Vec::new() };
        let mut renumbered = None;
        loop {
            let len = bytes.len() - input.0.len();
            let read = match read_record(&mut input) {
                Ok((FRAME, body)) => Frame::decode(body).map(|frame| {
                    let live_number = renumbered.take().unwrap_or(frame.live_number);
                    segment.frames.push(Frame { live_number, ..frame });
                }),
                Ok((LIVE_NUMBER, body)) => Reader(body.clone())
                    .when(!body.is_empty(), |input| input.varint("live number"))
                    .map(|number| renumbered = Some(number)),
                Ok((SOUND, body)) => Sound::decode(body).map(|sound| segment.sound.push(sound)),
                Ok((LIVE, body)) => LiveOrigin::decode(body).map(|origin| segment.origins.push(origin)),
                Ok((SEAL, hash)) => {
                    let is_sealed =
                        input.is_empty() && digest::digest(&SHA256, &bytes[..len]).as_ref() == hash;
                    return Ok(Self { segment, len, is_sealed });
                }
                // A later release may add kinds of record.
                other => other.map(drop),
            };
            if read.is_err() {
                return Ok(Self { segment, len, is_sealed: false });
            }
        }
    }
}

/// The bytes with which a segment begins.
pub(super) fn opening(header: &Header) -> Vec<u8> {
    [&MAGIC[..], &[VERSION], &record(HEADER, &header.encode())].concat()
}

/// The frame's record, after one for its live number if that is not its own.
pub(super) fn frame_records(frame: &Frame) -> Vec<u8> {
    let own = record(FRAME, &frame.encode());
    if frame.live_number == Some(frame.number) {
        return own;
    }
    let mut number = Writer::default();
    number.when(frame.live_number, Writer::varint);
    [record(LIVE_NUMBER, &number.0), own].concat()
}

pub(super) fn sound_record(sound: &Sound) -> Vec<u8> {
    record(SOUND, &sound.encode())
}

pub(super) fn origin_record(origin: &LiveOrigin) -> Vec<u8> {
    record(LIVE, &origin.encode())
}

/// The record that ends a segment, of which `hash` has seen all the rest.
pub(super) fn seal_record(hash: digest::Context) -> Vec<u8> {
    record(SEAL, hash.finish().as_ref())
}

pub(super) fn record(kind: u8, body: &[u8]) -> Vec<u8> {
    let mut out = Writer::default();
    out.u8(kind).sized(body);
    let crc = crc32fast::hash(&out.0);
    out.u32(crc);
    out.0
}

fn read_record(input: &mut Reader) -> Result<(u8, Bytes), Malformed> {
    let start = input.0.clone();
    let (kind, body) = (input.u8("record's kind")?, input.sized("record")?);
    let crc = crc32fast::hash(&start[..start.len() - input.0.len()]);
    (input.u32("CRC")? == crc).then_some((kind, body)).ok_or(Malformed("CRC"))
}

impl Wire for Header {
    fn write(&self, out: &mut Writer) {
        let Run { id, boot, format } = &self.run;
        out.u64(self.archive).varint(self.number).name(&self.stream).u64(*id).u64(*boot).put(format);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let (archive, number, stream) =
            (input.u64("archive")?, input.varint("number")?, input.name("stream")?);
        let run = Run { id: input.u64("run")?, boot: input.u64("boot")?, format: StreamFormat::read(input)? };
        (run.format.codec != Codec::Depth)
            .then_some(Self { archive, number, stream, run })
            .ok_or(Malformed("codec"))
    }
}

impl Wire for Frame {
    fn write(&self, out: &mut Writer) {
        out.varint(self.number).u8(self.display_offset as u8).span(self.timestamp).span(self.uptime);
        out.flags([self.is_key]).bytes(&self.data);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let number = input.varint("number")?;
        Ok(Self {
            number,
            live_number: Some(number),
            display_offset: input.u8("display offset")? as i8,
            timestamp: input.span("timestamp")?,
            uptime: input.span("uptime")?,
            is_key: input.flags::<1>("frame's flags")?[0],
            data: input.rest(),
        })
    }
}

impl Wire for Sound {
    fn write(&self, out: &mut Writer) {
        out.span(self.timestamp).bytes(&self.data);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let timestamp = input.span("sound's timestamp")?;
        Ok(Self {
            timestamp,
            data: Some(input.rest()).filter(|data| !data.is_empty()).ok_or(Malformed("sound"))?,
        })
    }
}

impl Wire for LiveOrigin {
    fn write(&self, out: &mut Writer) {
        out.u32(self.session).varint(self.number);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        Ok(Self { session: input.u32("session")?, number: input.varint("number")? })
    }
}

/// The file of the segment of this number.
pub fn segment_path(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number:010}.{EXTENSION}"))
}

/// The numbers of a folder's segments, in order. Files with other names are not the archive's.
pub fn list_segments(folder: &Path) -> io::Result<Vec<u64>> {
    let mut numbers = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let number = path.file_stem().and_then(|stem| stem.to_str()?.parse::<u32>().ok()).map(u64::from);
        numbers.extend(number.filter(|number| segment_path(folder, *number) == path));
    }
    numbers.sort_unstable();
    Ok(numbers)
}
