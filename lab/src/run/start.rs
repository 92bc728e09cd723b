//! How a run begins: the mesh's lead-in, and when each sender and camera starts.

use std::time::Duration;

use hopcast_common::{millis, secs};
use rand::Rng;

use crate::Seed;
use crate::plan::StreamPlan;

/// As on the testbed.
const DEFAULT_SENDER_LEAD: Duration = millis(1500);

/// The default stagger is at most this long, and at most this share of its stream.
const MAX_DEFAULT_STAGGER: Duration = secs(1);
const MAX_STAGGER_SHARE: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Start {
    /// The lead-in lasts until the mesh has settled.
    pub settled: bool,
    /// How long before its first frame a sender starts, and looks for routes.
    pub sender_lead: Duration,
    /// The longest delay of a stream's start, in place of the default.
    pub stagger: Option<Duration>,
}

impl Default for Start {
    fn default() -> Self {
        Self { settled: false, sender_lead: DEFAULT_SENDER_LEAD, stagger: None }
    }
}

impl Start {
    /// The streams, each but the first delayed by a seeded phase: real cameras do not capture, send key
    /// frames or flood for routes in lock-step. The views of one node are one rig, and share a phase.
    pub fn staggered(
        &self,
        seed: Seed,
        streams: &[StreamPlan],
        frame_intervals: &[Duration],
    ) -> Vec<StreamPlan> {
        let delayed = |(number, stream): (usize, &StreamPlan)| {
            let is_of_rig = |other: &StreamPlan| other.source == stream.source && other.direction.is_some();
            let leader = streams.iter().position(is_of_rig).filter(|_| stream.direction.is_some());
            let leader = leader.unwrap_or(number);
            let draw = if leader == 0 { 0.0 } else { seed.rng("phases", leader as u64).random() };
            let span = self.stagger.unwrap_or_else(|| period(&streams[leader], frame_intervals[leader]));
            let span = span.min((stream.until - stream.from).mul_f64(MAX_STAGGER_SHARE));
            StreamPlan { from: stream.from + span.mul_f64(draw), ..stream.clone() }
        };
        streams.iter().enumerate().map(delayed).collect()
    }
}

/// The time after which a stream's pattern of frames repeats.
fn period(stream: &StreamPlan, frame_interval: Duration) -> Duration {
    match stream.gop {
        Some(gop) => (frame_interval * gop).min(MAX_DEFAULT_STAGGER),
        None if stream.adaptive => frame_interval,
        None => MAX_DEFAULT_STAGGER,
    }
}
