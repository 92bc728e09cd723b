//! What a run found. No figure in it comes from the wall clock.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::time::as_millis;
use hopcast_common::video::{Codec, VideoFormat};
use hopcast_common::{Instant, Name, Size};
use hopcast_media::metrics::WorstFrames;
use hopcast_media::{Estimate, FrameScore, Score};
use hopcast_receiver::StreamStats;
use hopcast_relay::{ByKind, Cause, Node};
use hopcast_sender::SenderStats;
use serde::Serialize;

use super::{AirReport, FlowReport, rounded};
use crate::Mode;
use crate::studio::Clip;

/// The version of a report's JSON.
pub const VERSION: u32 = 1;

/// One run. The nodes' own counters cover all of it; every other figure leaves out the warm-up.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    /// See [`VERSION`].
    pub version: u32,
    /// The scenario's name.
    pub scenario: String,
    /// The seed.
    pub seed: u64,
    /// Whether scores are measured or estimated.
    pub mode: Mode,
    /// How many nodes there were.
    pub nodes: usize,
    /// The length of the run.
    pub seconds: f64,
    /// The seconds at its start that are not scored.
    pub warm_up: f64,
    /// The first stream's.
    #[serde(flatten)]
    pub quality: Option<Quality>,
    /// One for each receiver of each stream.
    pub streams: Vec<StreamReport>,
    /// What the nodes did with the streams' packets.
    pub relays: RelayTotals,
    /// How the air was used.
    pub air: AirReport,
    /// How each flow of cross traffic fared.
    pub traffic: Vec<FlowReport>,
    /// What the nodes said, with when and where.
    #[serde(skip)]
    pub log: Vec<(Instant, Name, String)>,
}

impl Report {
    /// Lists every frame's score in the JSON.
    pub fn list_frames(&mut self) {
        for stream in &mut self.streams {
            stream.per_frame = Some(stream.score.per_frame.clone());
        }
    }
}

/// How a stream looked.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Quality {
    /// The source's frames that were scored.
    pub frames: u64,
    /// The mean of their luma PSNRs, in dB.
    pub psnr: f64,
    /// The mean of their grades, 1 to 5, which derive from PSNR and not from viewers.
    pub mos: f64,
    /// The share that was not shown in time, or was under 25 dB.
    pub spoiled_pct: f64,
    /// The PSNR that one frame in twenty is under.
    pub psnr_p5: f64,
    /// How many were not shown in time.
    pub frames_missed: u64,
    /// The longest run of spoiled frames.
    pub longest_outage_ms: f64,
    /// What a receiver estimates without the source. A fast run has no pictures to estimate from.
    pub estimate: Option<Estimate>,
    /// The share of frames that the estimate graded as the source does.
    pub estimate_agreement_pct: Option<f64>,
}

impl Quality {
    pub(super) fn of(score: &Score, clip: &Clip) -> Self {
        let mut psnrs: Vec<f64> = score.per_frame.iter().map(|frame| frame.psnr).collect();
        psnrs.sort_by(f64::total_cmp);
        Self {
            frames: score.frames,
            psnr: rounded(score.psnr),
            mos: rounded(score.mos),
            spoiled_pct: rounded(score.spoiled_pct),
            psnr_p5: psnrs.get(psnrs.len() / 20).map_or(f64::NAN, |psnr| rounded(*psnr)),
            frames_missed: score.frames_missed,
            longest_outage_ms: as_millis(clip.timestamp(score.longest_outage_frames)).round(),
            estimate: score.estimate.map(|it| Estimate {
                psnr: rounded(it.psnr),
                mos: rounded(it.mos),
                ..it
            }),
            estimate_agreement_pct: score.estimate_agreement_pct().map(rounded),
        }
    }
}

/// One stream, at one of its receivers.
#[derive(Clone, Debug, Serialize)]
pub struct StreamReport {
    /// The stream's name.
    pub name: Name,
    /// The node that sent it.
    pub source: Name,
    /// The node that watched it.
    pub to: Name,
    /// Its policy.
    pub policy: &'static str,
    /// Whether it claimed no priority over other traffic.
    pub best_effort: bool,
    /// Its coding format.
    pub codec: Codec,
    /// How it looked.
    #[serde(flatten)]
    pub quality: Quality,
    /// From camera to screen, of the frames that were on time.
    pub median_delay_ms: Option<f64>,
    /// Coded video that left the encoder.
    pub bitrate_kbps: f64,
    /// Coded video that reached the decoder.
    pub throughput_kbps: f64,
    /// Frames that the sender chose not to encode.
    pub frames_skipped: usize,
    /// The sender's own counters, routes among them, unless it ended without power.
    pub sender: Option<SenderStats>,
    /// The receiver's own counters, of loss, delay and jitter, unless nothing reached it.
    pub receiver: Option<StreamStats>,
    /// See [`Report::list_frames`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub per_frame: Option<Vec<FrameScore>>,
    /// When its first frame was captured, which its frames' times count from.
    #[serde(skip)]
    pub start: Duration,
    /// The score in full.
    #[serde(skip)]
    pub score: Score,
    /// The shape and pace of its pictures.
    #[serde(skip)]
    pub video: VideoFormat,
    /// The size of each scored frame, unless it was skipped.
    #[serde(skip)]
    pub frame_sizes: Vec<Option<Size>>,
    /// Its worst frames, in the full mode.
    #[serde(skip)]
    pub worst: WorstFrames,
}

/// Every node's counters of the streams' packets, added up.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct RelayTotals {
    /// Sent to a neighbour, first tries only.
    pub forwarded: u64,
    /// Sent to a neighbour again.
    pub repaired: u64,
    /// Given a new route on the way.
    pub detoured: u64,
    /// Resent needlessly.
    pub duplicates: u64,
    /// Route requests, replies and errors, once for each time that one was sent.
    pub discovery_messages: u64,
    /// Given up on, by cause and frame type.
    pub discarded: BTreeMap<Cause, ByKind>,
}

impl<'a> Extend<&'a Node> for RelayTotals {
    fn extend<I: IntoIterator<Item = &'a Node>>(&mut self, nodes: I) {
        for counters in nodes.into_iter().map(Node::counters) {
            self.forwarded += counters.forwarded;
            self.repaired += counters.repaired;
            self.detoured += counters.detoured;
            self.duplicates += counters.duplicates;
            self.discovery_messages += counters.discovery_messages;
            for (cause, more) in &counters.discarded {
                let sum = self.discarded.entry(*cause).or_default();
                *sum = ByKind {
                    i: sum.i + more.i,
                    p: sum.p + more.p,
                    b: sum.b + more.b,
                    other: sum.other + more.other,
                };
            }
        }
    }
}
