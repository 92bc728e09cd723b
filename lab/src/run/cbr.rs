//! Constant-bit-rate best effort that hopcast's nodes carry, and so queue and route beside the video.

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::playout::Playout;
use hopcast_common::video::{Codec, CodedFrame, EncoderTarget, Fraction, FrameInfo, FrameKind};
use hopcast_common::video::{StreamFormat, VideoFormat};
use hopcast_common::{Bitrate, Instant, Size};
use hopcast_routing::{Aids, Policy};
use hopcast_sender::SenderConfig;

use super::FlowReport;
use crate::mesh::NodeIndex;
use crate::stats::rounded;
use crate::video::{Camera, Viewer};
use crate::{Lab, Mesh, StreamIndex, StreamSpec};

/// Best effort has no deadline, but a packet must have one. This outlasts a few full queues.
pub(super) const LATENCY: Duration = Duration::from_secs(3);

/// One flow, as a scenario gives it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CbrFlow {
    pub ends: [NodeIndex; 2],
    pub rate: Bitrate,
    pub payload: Size,
    pub policy: &'static Policy,
    pub from: Duration,
    pub until: Duration,
}

impl CbrFlow {
    pub fn interval(&self) -> Duration {
        self.payload / self.rate
    }

    /// Starts it as a stream whose every frame is one packet that depends on no other.
    pub(super) fn start(&self, lab: &mut Lab, mesh: &Mesh, number: usize) -> StreamIndex {
        let [from, to] = self.ends.map(|node| mesh.nodes[node].name.clone());
        let config = SenderConfig {
            stream: format!("cbr-{number}").parse().expect("a valid name"),
            latency: LATENCY,
            max_bitrate: self.rate,
            policy: self.policy,
            aids: Some(Aids::NONE),
            adaptive: false,
            best_effort: true,
            ..SenderConfig::new(vec![to], 0)
        };
        let spec = StreamSpec { from, config, first_frame: Some(Instant::ZERO + self.from) };
        lab.add_stream(spec, Source { flow: self.clone(), next: 0 }, |_| Sink)
    }

    /// Its whole life, warm-up included.
    pub(super) fn report(&self, lab: &Lab, mesh: &Mesh, index: StreamIndex) -> FlowReport {
        let route = self.ends.map(|node| mesh.nodes[node].name.clone());
        let packets = (self.until - self.from).div_duration_f64(self.interval()).ceil() as u64;
        let stats = lab.stream_stats(index, route[1].as_str()).filter(|stats| stats.video_bytes > 0);
        let arrived = Size::bytes(stats.as_ref().map_or(0, |stats| stats.video_bytes as usize));
        FlowReport {
            route: route.into(),
            kind: "cbr",
            packets,
            packets_lost: packets.saturating_sub((arrived / self.payload).round() as u64),
            throughput_kbps: rounded((arrived / (self.until - self.from)).as_kbps()),
            delay_ms: stats.as_ref().map(|stats| stats.delay_ms.mean),
            jitter_ms: stats.as_ref().map(|stats| stats.jitter_ms),
        }
    }
}

struct Source {
    flow: CbrFlow,
    next: u32,
}

impl Camera for Source {
    fn format(&self) -> StreamFormat {
        let per_second = Fraction::new((1000.0 / self.flow.interval().as_secs_f64()).round() as u32, 1000);
        StreamFormat { codec: Codec::Mpeg4, video: VideoFormat::new(16, 16, per_second), reorder_depth: 0 }
    }

    fn next_timestamp(&mut self) -> Option<Duration> {
        Some(self.flow.interval() * self.next).filter(|&at| self.flow.from + at < self.flow.until)
    }

    fn encode(&mut self, _: EncoderTarget) -> Option<CodedFrame> {
        let (number, timestamp) = (self.next.into(), self.next_timestamp()?);
        self.next += 1;
        Some(CodedFrame {
            info: FrameInfo { number, display_offset: 0, timestamp, kind: FrameKind::I, is_reference: false },
            units: vec![vec![0; self.flow.payload.as_bytes()].into()],
            distortion: 0.0,
            side_info: Bytes::new(),
        })
    }

    fn skip(&mut self) {
        self.next += 1;
    }
}

struct Sink;

impl Viewer for Sink {
    fn play(&mut self, _: Instant, _: Playout) {}
}
