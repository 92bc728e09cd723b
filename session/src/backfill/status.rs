//! How far a backfill has come, and what an archive holds, as the status JSON gives them.

use std::time::Duration;

use bytesize::ByteSize;
use hopcast_common::{Bitrate, Name, secs};
use serde::Serialize;

/// The other end counts as out of reach after this: six requests, or their answers.
pub(super) const SILENCE_TIMEOUT: Duration = secs(3);

/// What a backfill is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum BackfillState {
    /// The other end does not answer.
    Waiting,
    /// The sender keeps no archive of the stream.
    NoArchive,
    /// Segments are on their way.
    Fetching,
    /// The viewer has every segment so far.
    UpToDate,
    /// The source has ended, and the viewer has all that can be fetched.
    Complete,
}

/// One viewer's backfill of one stream. The figures that are optional are known only at the viewer.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct BackfillStatus {
    /// The sending node.
    pub source: Name,
    /// The stream's name there.
    pub stream: Name,
    /// The fetching node.
    pub viewer: Name,
    /// What it is doing.
    pub state: BackfillState,
    /// Checked and stored.
    pub segments_held: u64,
    /// Known of, and still to be fetched.
    pub segments_left: u64,
    /// Those of them that were not seen live.
    pub gaps_left: Option<u64>,
    /// Dropped by the sender before they were fetched.
    pub segments_dropped: Option<u64>,
    /// Missing or damaged on the sender's disk.
    pub segments_unreadable: Option<u64>,
    /// Over the last two seconds, while it is fetching.
    pub rate_kbps: Option<f64>,
    /// Why the viewer cannot store segments.
    pub fault: Option<String>,
    /// All of this in words.
    pub summary: String,
}

impl BackfillStatus {
    pub(super) fn new(
        [source, stream, viewer]: [&Name; 3],
        state: BackfillState,
        held: u64,
        left: u64,
    ) -> Self {
        Self {
            source: source.clone(),
            stream: stream.clone(),
            viewer: viewer.clone(),
            state,
            segments_held: held,
            segments_left: left,
            gaps_left: None,
            segments_dropped: None,
            segments_unreadable: None,
            rate_kbps: None,
            fault: None,
            summary: String::new(),
        }
    }

    pub(super) fn summarised(self) -> Self {
        let state = match self.state {
            BackfillState::Waiting => "no answer",
            BackfillState::NoArchive => "the sender keeps no archive",
            BackfillState::Fetching => "fetching",
            BackfillState::UpToDate => "up to date",
            BackfillState::Complete => "complete",
        };
        let (held, total) = (self.segments_held, self.segments_held + self.segments_left);
        let some =
            |count: Option<u64>, words| count.filter(|count| *count > 0).map(|it| format!("{it} {words}"));
        let parts = [
            Some(self.fault.clone().unwrap_or_else(|| state.to_owned())),
            (total > 0).then(|| format!("{held} of {total} segments")),
            self.rate_kbps.filter(|kbps| *kbps > 0.0).map(|kbps| (Bitrate::kbps(1) * kbps).to_string()),
            some(self.gaps_left, "gap segments left"),
            some(self.segments_dropped, "dropped by the sender"),
            some(self.segments_unreadable, "unreadable at the sender"),
        ];
        Self { summary: Vec::from_iter(parts.into_iter().flatten()).join(", "), ..self }
    }
}

/// The archive of a stream that this node sends.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ArchiveStatus {
    /// The stream's name.
    pub stream: Name,
    /// What its segments take on the disk.
    pub bytes: u64,
    /// The most that they may.
    pub limit_bytes: u64,
    /// How many of the source's frames it has had to leave out.
    pub frames_lost: u64,
    /// What is wrong with it now.
    pub fault: Option<String>,
    /// All of this in words.
    pub summary: String,
}

impl ArchiveStatus {
    /// A status with its summary.
    pub fn new(stream: Name, bytes: u64, limit_bytes: u64, frames_lost: u64, fault: Option<String>) -> Self {
        let [size, limit] = [bytes, limit_bytes].map(|bytes| ByteSize(bytes).display().si());
        let parts = [
            Some(format!("{size} of {limit}")),
            (frames_lost > 0).then(|| format!("{frames_lost} frames left out")),
            fault.clone(),
        ];
        let summary = Vec::from_iter(parts.into_iter().flatten()).join(", ");
        Self { stream, bytes, limit_bytes, frames_lost, fault, summary }
    }
}
