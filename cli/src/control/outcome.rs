//! What comes of a command: how the stream stands afterwards, or why nothing was done.

use std::collections::BTreeMap;
use std::fmt::Display;

use hopcast_common::wire::{Malformed, Reader, Wire, Writer};
use serde::{Deserialize, Serialize};

use super::text::{MAX_WORD, read_line, to_line, write_line};

const MAX_REASON_BYTES: usize = 900;

/// The reply to a command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply(pub Result<StreamReport, Refusal>);

/// How a stream stands. As JSON, it is the HTTP server's answer.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct StreamReport {
    pub source: String,
    pub stream: String,
    /// Each as `set` takes it. Only its source knows them.
    pub settings: BTreeMap<String, String>,
    /// If its source is files.
    pub playing: Option<Playing>,
    /// One for each node that was asked.
    pub recordings: Vec<RecordingStatus>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Playing {
    /// Without its folder.
    pub file: String,
    pub time_ms: u64,
    pub length_ms: Option<u64>,
    pub paused: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RecordingStatus {
    pub node: String,
    pub state: RecordingState,
    pub file: Option<String>,
    /// How many have been written.
    pub frames: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RecordingState {
    /// The node has no `--record-folder`.
    NoFolder = 0,
    Off = 1,
    /// For a key frame.
    Waiting = 2,
    Recording = 3,
    /// This command has ended it.
    Finished = 4,
    Failed = 5,
}

/// Why a command was not carried out, in one line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub cause: Cause,
    pub reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The command or one of its values is wrong.
    Invalid = 1,
    /// The node's operator does not allow it.
    Forbidden = 2,
    /// There is no such stream or node.
    Unknown = 3,
    /// It cannot be done as things stand.
    Impossible = 4,
    /// The other node cannot be reached, or does not answer.
    Unreachable = 5,
}

impl Cause {
    pub fn because(self, reason: impl Display) -> Refusal {
        Refusal { cause: self, reason: to_line(&reason.to_string(), MAX_REASON_BYTES) }
    }
}

fn word<'a>(out: &'a mut Writer, text: &str) -> &'a mut Writer {
    write_line(out, text, MAX_WORD)
}

impl Wire for Reply {
    fn write(&self, out: &mut Writer) {
        match &self.0 {
            Ok(report) => out.u8(0).put(report),
            Err(Refusal { cause, reason }) => write_line(out.u8(*cause as u8), reason, MAX_REASON_BYTES),
        };
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let cause = match input.u8("cause")? {
            0 => return Ok(Self(Ok(StreamReport::read(input)?))),
            1 => Cause::Invalid,
            2 => Cause::Forbidden,
            3 => Cause::Unknown,
            5 => Cause::Unreachable,
            // Or one that a later release has added: its reason is still worth showing.
            _ => Cause::Impossible,
        };
        Ok(Self(Err(Refusal { cause, reason: read_line(input, "reason", MAX_REASON_BYTES)? })))
    }
}

impl Wire for StreamReport {
    fn write(&self, out: &mut Writer) {
        word(word(out, &self.source), &self.stream)
            .list(&Vec::from_iter(&self.settings), |out, (key, value)| word(word(out, key), value))
            .list(&self.recordings, |out, recording| out.put(recording))
            .flags([self.playing.is_some()])
            .when(self.playing.as_ref(), |out, playing| out.put(playing));
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let (source, stream) = (read_line(input, "source", MAX_WORD)?, read_line(input, "stream", MAX_WORD)?);
        let settings = input.list("settings", |input| {
            Ok((read_line(input, "key", MAX_WORD)?, read_line(input, "value", MAX_WORD)?))
        })?;
        let recordings = input.list("recordings", RecordingStatus::read)?;
        let [is_playing] = input.flags("playing")?;
        Ok(Self { source, stream, settings, recordings, playing: input.when(is_playing, Playing::read)? })
    }
}

impl Wire for Playing {
    fn write(&self, out: &mut Writer) {
        word(out.flags([self.paused, self.length_ms.is_some()]), &self.file)
            .varint(self.time_ms)
            .when(self.length_ms, Writer::varint);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        let [paused, has_length] = input.flags("playing")?;
        let (file, time_ms) = (read_line(input, "file", MAX_WORD)?, input.varint("time")?);
        Ok(Self { file, time_ms, length_ms: input.when(has_length, |input| input.varint("length"))?, paused })
    }
}

impl Wire for RecordingStatus {
    fn write(&self, out: &mut Writer) {
        word(word(out, &self.node).u8(self.state as u8), self.file.as_deref().unwrap_or_default())
            .varint(self.frames);
    }

    fn read(input: &mut Reader) -> Result<Self, Malformed> {
        use RecordingState::{Failed, Finished, NoFolder, Off, Recording, Waiting};
        let (node, code) = (read_line(input, "node", MAX_WORD)?, input.u8("state")?);
        let state =
            [NoFolder, Off, Waiting, Recording, Finished, Failed].into_iter().find(|it| *it as u8 == code);
        let file = Some(read_line(input, "file", MAX_WORD)?).filter(|file| !file.is_empty());
        Ok(Self { node, state: state.ok_or(Malformed("state"))?, file, frames: input.varint("frames")? })
    }
}
