//! A run's airtime, and the statistics of its cross traffic.

use std::time::Duration;

use hopcast_common::Name;
use hopcast_common::time::as_millis;
use serde::Serialize;

use crate::Network;
use crate::mesh::{Flow, Load, Mesh};
use crate::network::{AirLosses, Airtime, FlowStats, RadioAirtime};
use crate::stats::rounded;

/// How the radios' time was spent.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct AirReport {
    /// The time that hopcast was on the air, summed over radios, so it can pass 100.
    pub airtime_pct: f64,
    /// The same by purpose, with cross traffic beside it.
    pub by_purpose_pct: Shares,
    /// The most that any one radio spent in sending or hearing anything. Frames that overlap each count.
    pub busiest_radio_pct: f64,
    /// The most that any one radio spent in sending or hearing control traffic.
    pub control_pct: f64,
    /// The mean of that over all radios.
    pub mean_control_pct: f64,
    /// Datagrams that the radios lost, by cause.
    pub datagrams_lost: AirLosses,
}

/// Time on the air by purpose, in per cent of the time scored.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Shares {
    /// Streams' packets, on their first try over each hop.
    pub data: f64,
    /// Streams' packets, in per-hop retransmissions (ARQ).
    pub repair: f64,
    /// Acknowledgements and feedback.
    pub acknowledgement: f64,
    /// Hellos, probes, handshakes, link reports and route discovery.
    pub control: f64,
    /// Cross traffic.
    pub cross_traffic: f64,
}

impl AirReport {
    /// `scored` is the time that the network's statistics cover.
    pub(super) fn of(network: &Network, scored: Duration) -> Self {
        let radios = network.airtime();
        let pct = |time: Duration| rounded(100.0 * time.div_duration_f64(scored));
        let sent = |part: fn(&Airtime) -> Duration| pct(radios.iter().map(|radio| part(&radio.sent)).sum());
        let control = |radio: &RadioAirtime| radio.sent.control + radio.heard.control;
        let busy = |radio: &RadioAirtime| radio.sent.total() + radio.heard.total();
        Self {
            airtime_pct: sent(|time| time.total() - time.cross_traffic),
            by_purpose_pct: Shares {
                data: sent(|time| time.data),
                repair: sent(|time| time.repair),
                acknowledgement: sent(|time| time.acknowledgement),
                control: sent(|time| time.control),
                cross_traffic: sent(|time| time.cross_traffic),
            },
            busiest_radio_pct: pct(radios.iter().map(busy).max().unwrap_or_default()),
            control_pct: pct(radios.iter().map(control).max().unwrap_or_default()),
            mean_control_pct: pct(radios.iter().map(control).sum::<Duration>() / radios.len().max(1) as u32),
            datagrams_lost: network.losses(),
        }
    }
}

/// The statistics of one flow of cross traffic.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FlowReport {
    /// The nodes that it was told to pass.
    pub route: Vec<Name>,
    /// `constant`, `poisson` or `bulk`; or `cbr` for a flow that hopcast carries.
    pub kind: &'static str,
    /// Packets sent, retransmissions included.
    pub packets: u64,
    /// Those lost on the way.
    pub packets_lost: u64,
    /// Payload delivered, over the time that the flow ran.
    pub throughput_kbps: f64,
    /// The mean time from source to sink, if anything arrived.
    pub delay_ms: Option<f64>,
    /// The mean difference between the delays of one packet and the next.
    pub jitter_ms: Option<f64>,
}

impl FlowReport {
    pub(super) fn all(network: &Network, mesh: &Mesh) -> Vec<Self> {
        let report = |(flow, stats): (&Flow, FlowStats)| Self {
            route: flow.route.iter().map(|node| mesh.nodes[*node].name.clone()).collect(),
            kind: match flow.load {
                Load::Constant(_) => "constant",
                Load::Poisson(_) => "poisson",
                Load::Bulk => "bulk",
            },
            packets: stats.sent,
            packets_lost: stats.lost,
            throughput_kbps: rounded(stats.goodput.as_kbps()),
            delay_ms: (stats.delivered > 0).then(|| as_millis(stats.mean_delay)),
            jitter_ms: (stats.delivered > 1).then(|| as_millis(stats.jitter)),
        };
        mesh.traffic.iter().zip(network.flows()).map(report).collect()
    }
}
