//! What a sweep keeps of each run.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Mode;
use crate::run::DetailedReport;

/// The version of journals and summaries.
pub const VERSION: u32 = 1;

/// Frames are counted in bins of PSNR, this many to a decibel.
const BINS_PER_DB: f64 = 10.0;

/// What one run measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    /// Its index in the sweep, from 0.
    pub run: usize,
    /// Its scenario's name.
    pub scenario: String,
    /// Each axis's key, and its value here.
    pub values: Vec<(String, String)>,
    /// Its seed.
    pub seed: u64,
    /// See [`DetailedReport::measures`].
    pub measures: BTreeMap<String, f64>,
}

/// An [`Outcome`], with what the first release's journals do not hold.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RunRecord {
    /// The run and its means.
    #[serde(flatten)]
    pub outcome: Outcome,
    /// Whether its scores are measured or estimated.
    pub mode: Option<Mode>,
    /// See [`DetailedReport::warnings`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// One for each receiver of each stream.
    #[serde(default)]
    pub streams: Vec<StreamRecord>,
}

/// One stream of one run, at one of its receivers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StreamRecord {
    /// The node that sent it.
    pub source: String,
    /// Its name there.
    pub name: String,
    /// The node that watched it.
    pub to: String,
    /// Its policy.
    pub policy: String,
    /// Its own values of those measures that a run averages over its streams.
    pub measures: BTreeMap<String, f64>,
    /// Each bin of PSNR that has frames in it, and how many.
    frame_psnr: Vec<(u16, u32)>,
}

impl RunRecord {
    pub(super) fn new(outcome: Outcome, run: &DetailedReport) -> Self {
        let streams = run.report.streams.iter().enumerate().map(|(index, stream)| {
            let mut bins = BTreeMap::new();
            for frame in &stream.score.per_frame {
                *bins.entry((frame.psnr * BINS_PER_DB).round() as u16).or_default() += 1;
            }
            StreamRecord {
                source: stream.source.to_string(),
                name: stream.name.to_string(),
                to: stream.to.to_string(),
                policy: stream.policy.to_owned(),
                measures: run.stream_measures(index),
                frame_psnr: bins.into_iter().collect(),
            }
        });
        Self {
            outcome,
            mode: Some(run.report.mode),
            warnings: run.warnings.clone(),
            streams: streams.collect(),
        }
    }
}

impl From<Outcome> for RunRecord {
    fn from(outcome: Outcome) -> Self {
        Self { outcome, mode: None, warnings: Vec::new(), streams: Vec::new() }
    }
}

impl StreamRecord {
    /// Its frames' PSNRs to the nearest 0.1 dB, each with how many frames have it.
    pub fn frame_psnrs(&self) -> impl Iterator<Item = (f64, u64)> {
        self.frame_psnr.iter().map(|(bin, frames)| (f64::from(*bin) / BINS_PER_DB, u64::from(*frames)))
    }
}
