//! The playout steps of the live streams, kept in a temporary file until there is a reference to score them by.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;
use std::sync::Mutex;
use std::thread::{self, JoinHandle};

use bytes::Bytes;
use hopcast_common::playout::{Playout, ReceivedFrame, Slot, StreamDescription};
use hopcast_common::video::{FrameInfo, FrameKind};
use hopcast_common::wire::{Malformed, Reader, Writer};

use super::queue;
use crate::error::ResultExt;
use crate::{Error, Result};

const ACTION: &str = "keep the live stream for its score";

/// How much may wait for the disk.
const MAX_UNWRITTEN: usize = 64 << 20;

/// The most streams that are kept, as in a reception's report.
const MAX_STREAMS: usize = 10_000;

const KINDS: [FrameKind; 3] = [FrameKind::I, FrameKind::P, FrameKind::B];

/// Takes steps from any thread, and never waits.
pub struct JournalWriter {
    /// There is none once a step has been lost, or the journal is finished.
    steps: Mutex<Option<queue::Sender<(u32, Playout)>>>,
}

/// The thread that writes a journal.
pub struct Journal(JoinHandle<io::Result<JournalFile>>);

/// A finished journal. Its file has no name, and goes when this does.
pub struct JournalFile {
    file: BufReader<File>,
    /// Each stream, with its session.
    streams: Vec<(u32, StreamDescription)>,
}

impl Journal {
    /// Starts one on the disk of `folder`.
    pub fn start(folder: &Path) -> Result<(Self, JournalWriter)> {
        let (file, (sender, steps)) =
            (tempfile::tempfile_in(folder).or_cannot(ACTION)?, queue::bounded(MAX_UNWRITTEN));
        let thread = thread::Builder::new().name("journal".into()).spawn(move || write(steps, file));
        Ok((Self(thread.or_cannot("start a thread")?), JournalWriter { steps: Mutex::new(Some(sender)) }))
    }

    /// Waits for the rest to be written, and fails if any step was lost.
    pub fn finish(self, writer: &JournalWriter) -> Result<JournalFile> {
        let gauge = writer.steps.lock().ok().and_then(|mut steps| Some(steps.take()?.gauge()));
        let written = gauge.clone().unwrap_or_default().join(self.0).transpose().or_cannot(ACTION)?;
        written.filter(|_| gauge.is_some()).ok_or_else(|| Error::failed(ACTION, "the disk is too slow"))
    }
}

impl JournalWriter {
    /// Adds a step of the stream of this session.
    pub fn add(&self, session: u32, step: &Playout) {
        let size = match step {
            Playout::Sound(_) => return,
            Playout::Decode(frame) => frame.data.len(),
            _ => 0,
        };
        if let Ok(mut steps) = self.steps.lock() {
            steps.take_if(|steps| !steps.push((session, step.clone()), size));
        }
    }
}

fn write(steps: queue::Receiver<(u32, Playout)>, file: File) -> io::Result<JournalFile> {
    let (mut file, mut streams, mut out) = (BufWriter::new(file), Vec::new(), Writer::default());
    // How many frames the stream is known to have, until it has ended.
    let mut frames = None;
    let mut put = |out: &mut Writer| {
        file.write_all(&(out.0.len() as u32).to_be_bytes()).and_then(|()| file.write_all(&out.0))?;
        out.0.clear();
        io::Result::Ok(())
    };
    for (session, step) in steps {
        match step {
            Playout::Start(_) if streams.len() == MAX_STREAMS => break,
            Playout::Start(stream) => {
                frames.replace(0).map_or(Ok(()), |frames| put(out.u8(0).varint(frames)))?;
                streams.push((session, stream));
            }
            Playout::End { frames: all } => frames.take().map_or(Ok(()), |_| put(out.u8(0).varint(all)))?,
            Playout::Show(Slot { number, timestamp, on_time }) => {
                frames = frames.max(number.checked_add(1));
                put(out.u8(1).varint(number).span(timestamp).flags([on_time]))?;
            }
            Playout::Decode(ReceivedFrame { info, data, complete, references_lost, side_info }) => {
                frames = frames.max(info.number.checked_add(1));
                out.u8(2).varint(info.number).span(info.timestamp).flags([info.is_reference, complete]);
                out.u8(info.display_offset as u8).u8(info.kind as u8).u32(references_lost);
                put(out.sized(&side_info).bytes(&data))?;
            }
            Playout::Sound(_) => {}
        }
    }
    frames.map_or(Ok(()), |frames| put(out.u8(0).varint(frames)))?;
    let mut file = file.into_inner()?;
    file.rewind()?;
    Ok(JournalFile { file: BufReader::new(file), streams })
}

impl JournalFile {
    /// The streams, in order, each with its session.
    pub(super) fn streams(&self) -> Vec<(u32, StreamDescription)> {
        self.streams.clone()
    }

    /// The next step. Each stream's last is its end.
    pub(super) fn next_step(&mut self) -> Result<Playout> {
        let mut len = [0; 4];
        self.file.read_exact(&mut len).or_cannot(ACTION)?;
        let mut bytes = Vec::new();
        self.file.by_ref().take(u32::from_be_bytes(len).into()).read_to_end(&mut bytes).or_cannot(ACTION)?;
        read_step(&mut Reader(Bytes::from(bytes))).or_cannot(ACTION)
    }
}

fn read_step(input: &mut Reader) -> Result<Playout, Malformed> {
    let (tag, number) = (input.u8("step")?, input.varint("number")?);
    if tag == 0 {
        return Ok(Playout::End { frames: number });
    }
    let (timestamp, [first_flag, complete]) = (input.span("timestamp")?, input.flags("flags")?);
    if tag == 1 {
        return Ok(Playout::Show(Slot { number, timestamp, on_time: first_flag }));
    }
    let display_offset = input.u8("display offset")? as i8;
    let kind = *KINDS.get(usize::from(input.u8("frame type")?)).ok_or(Malformed("frame type"))?;
    let info = FrameInfo { number, display_offset, timestamp, kind, is_reference: first_flag };
    let (references_lost, side_info) = (input.u32("references lost")?, input.sized("side information")?);
    Ok(Playout::Decode(ReceivedFrame { info, data: input.rest(), complete, references_lost, side_info }))
}
