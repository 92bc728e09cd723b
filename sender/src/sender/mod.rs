//! One stream's sending end.

mod admission;
mod dialogue;
mod frames;
mod lean;
mod sound;
mod stake;
mod viewers;

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::playout::{PacketTrace, Trace};
use hopcast_common::video::StreamFormat;
use hopcast_common::wire::{Packet, Port, Skipped, StreamMessage, Tally, Wire};
use hopcast_common::{Instant, Name, StreamId, millis};
use hopcast_relay::{Events, Node};
use hopcast_routing::{Aid, Demand, Parcel};

pub use self::frames::FrameTooLarge;
use self::lean::Lean;
pub(crate) use self::lean::Probation;
use self::stake::Stake;
use crate::audience::Audience;
use crate::fresh_start::FreshStart;
use crate::gop::Gop;
use crate::history::History;
use crate::rate::Budget;
use crate::standing::Fare;
use crate::{Limit, RateParams, SenderConfig, SenderEvent, SenderStats, ViewerStats};

/// How long after its own time a reference frame is still worth delivering. Beyond this, a new key
/// frame costs less than catching up.
const GRACE: Duration = millis(1000);

/// How often relays may reroute one packet: enough for two failures and a way back from each.
const DETOURS: u8 = 5;

/// The share of a packet's cost that is video, until frames have been sent.
const FIRST_EFFICIENCY: f64 = 0.82;

/// Sends one video stream to one or more receivers.
pub struct Sender {
    config: SenderConfig,
    format: StreamFormat,
    demand: Demand,
    params: RateParams,
    audiences: Vec<Audience>,
    lean: Option<Box<Lean>>,
    /// If this is itself the lean copy, the share of its routes that it may fill.
    lean_share: Option<f64>,
    /// Whether the mesh has been told that the stream is on offer.
    on_offer: bool,
    gop: Gop,
    stake: Stake,
    history: History,
    /// Coded bytes for each byte that a link carries, lately.
    efficiency: f64,
    planned_at: Option<Instant>,
    fresh_start: FreshStart,
    references: u16,
    sent: [Tally; 3],
    newest: Option<(Skipped, Instant)>,
    phase: Phase,
    next_announcement: Instant,
    stats: SenderStats,
    events: Events<SenderEvent>,
    trace: Trace,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Streaming,
    /// Waiting, until then at most, for the receivers to confirm the end.
    Ending(Instant),
    Done,
}

impl Sender {
    /// A sender that starts looking for its receivers as soon as it is advanced.
    pub fn new(mut config: SenderConfig, format: StreamFormat) -> Self {
        config.latency = config.latency.min(SenderConfig::MAX_LATENCY);
        let (aids, frame_interval) = (config.aids(), format.video.frame_interval());
        let frames_in = |span: Duration| (span.div_duration_f64(frame_interval).round() as u32).max(1);
        let gop = config.gop.or((!aids.has(Aid::KeyOnDemand)).then(|| frames_in(millis(1000))));
        let mut names = config.to.clone();
        names.sort();
        names.dedup();
        Self {
            demand: Demand {
                rate: config.max_bitrate * FIRST_EFFICIENCY.recip(),
                weight: Default::default(),
                latency: config.latency,
                frame_interval,
                gop,
                aids,
                policy: config.policy,
                tuning: config.tuning,
            },
            audiences: names.into_iter().map(|name| Audience::new(name, (config.policy.planner)())).collect(),
            params: RateParams::default(),
            lean: None,
            lean_share: None,
            on_offer: false,
            gop: Gop::new(gop, frames_in(config.latency * 3 / 2)),
            stake: Stake::default(),
            history: History::default(),
            efficiency: FIRST_EFFICIENCY,
            planned_at: None,
            fresh_start: FreshStart::new(),
            references: 0,
            sent: Default::default(),
            newest: None,
            phase: Phase::Streaming,
            next_announcement: Instant::LONG_AGO,
            stats: SenderStats::new(config.stream.clone(), config.policy.name),
            events: Events::default(),
            trace: Trace::default(),
            config,
            format,
        }
    }

    /// Replaces the rate controller's parameters.
    #[doc(hidden)]
    pub fn set_rate_params(&mut self, params: RateParams) {
        self.params = params;
    }

    /// The receivers that have yet to answer.
    pub fn waiting_for(&self) -> Vec<Name> {
        self.everyone()
            .filter(|audience| !audience.answered && audience.asked_at.is_none())
            .map(|audience| audience.name.clone())
            .collect()
    }

    /// There will be no more frames.
    pub fn finish(&mut self, now: Instant) {
        if self.phase == Phase::Streaming {
            let last_due = self.newest.map_or(now, |(_, due)| due);
            (self.phase, self.next_announcement) = (Phase::Ending(last_due.max(now) + GRACE), now);
        }
        self.lean.iter_mut().for_each(|lean| lean.sender.finish(now));
    }

    /// Whether the stream is finished, and its last frame delivered or overdue.
    pub fn is_done(&self) -> bool {
        self.phase == Phase::Done && self.lean.iter().all(|lean| lean.sender.is_done())
    }

    /// The stream's sending so far.
    pub fn stats(&self) -> SenderStats {
        let mut routes: Vec<_> = self.everyone().flat_map(Audience::shares).collect();
        routes.sort_by_key(|route| std::cmp::Reverse(route.packets.iter().sum::<u64>()));
        let routes_found = self.everyone().map(|audience| audience.most_routes).max().unwrap_or(0);
        let viewer = |(index, audience): (usize, &Audience)| ViewerStats {
            name: audience.name.clone(),
            asked: audience.asked_at.is_some(),
            lean: index >= self.audiences.len(),
            capacity_kbps: audience.standing.budget.capacity.as_kbps(),
        };
        let viewers = self.everyone().enumerate().map(viewer).collect();
        let lean = self.lean.as_ref().filter(|lean| !lean.sender.audiences.is_empty());
        let lean_bitrate_kbps = lean.map(|lean| lean.sender.stats.bitrate_kbps);
        SenderStats { routes, routes_found, viewers, lean_bitrate_kbps, ..self.stats.clone() }
    }

    /// What sets the stream's bitrate now.
    pub fn limit(&self, node: &Node) -> Limit {
        let followed = self.audiences.iter().filter(|it| !it.standing.lags && !it.outlooks().is_empty());
        let Some(slowest) = followed.min_by_key(|audience| audience.budget().rate) else {
            return Limit::NoRoute;
        };
        match self.planned_at.and_then(|at| self.stake.ceiling(at)) {
            Some(ceiling) if ceiling < slowest.budget().rate.min(self.demand.rate) => Limit::Viewer,
            _ => slowest.limit(node, &self.demand),
        }
    }

    /// The next thing to tell the operator.
    pub fn poll_event(&mut self) -> Option<SenderEvent> {
        self.events.pop().or_else(|| self.lean.as_mut()?.sender.poll_event())
    }

    /// Starts keeping a trace of packets, for [`Sender::poll_trace`].
    pub fn trace_packets(&mut self) {
        self.trace.switch_on();
    }

    /// The next packet that was sent.
    pub fn poll_trace(&mut self) -> Option<PacketTrace> {
        self.trace.pop()
    }

    fn has(&self, aid: Aid) -> bool {
        self.demand.aids.has(aid)
    }

    /// Plans the routes to every receiver, and returns what suits all that can be reached and keep up.
    fn plan(&mut self, now: Instant, node: &Node) -> Option<Budget> {
        if self.planned_at.replace(now) != Some(now) {
            for index in 0..self.audiences.len() {
                // Whatever was on its way when the route failed has expired by now.
                if self.audiences[index].plan(now, node, &self.demand, &self.params, &mut self.events)
                    > self.demand.latency
                {
                    self.ask_key_frame(now, index);
                }
            }
            self.judge_viewers(now, node);
        }
        let followed = self.audiences.iter().filter(|audience| !audience.standing.lags);
        let reachable = followed.filter(|audience| !audience.outlooks().is_empty());
        let budget = reachable.map(Audience::budget).reduce(Budget::least);
        let budget = budget.map(|budget| {
            let capacity = budget.capacity * self.lean_share.unwrap_or(1.0);
            let rate = self.lean_share.map_or(budget.rate, |_| budget.rate.min(capacity));
            Budget { rate: rate - self.sound_rate(), capacity, ..budget }
        });
        self.stats.capacity_kbps = budget.map_or(0.0, |budget| budget.capacity.as_kbps());
        budget
    }

    /// A packet of this stream, with no route yet.
    fn packet(&self, node: &Node, due: Instant, payload: Bytes) -> Packet {
        Packet {
            policy: self.config.policy.code,
            frame: self.newest.map_or(0, |(newest, _)| newest.number as u16),
            detours: if self.has(Aid::Detours) { DETOURS } else { 0 },
            ends_burst: true,
            ..Packet::new(
                StreamId { source: node.id(), session: self.config.session },
                if self.config.best_effort { Port::BestEffort } else { Port::Video },
                due,
                payload,
            )
        }
    }
}

/// Routes a packet to each of `audiences` and sends it. Returns when it should have reached all that keep up.
fn dispatch<'a>(
    now: Instant,
    node: &mut Node,
    demand: &Demand,
    audiences: impl IntoIterator<Item = &'a mut Audience>,
    mut packet: Packet,
    place_in_gop: u32,
) -> Instant {
    let parcel =
        Parcel { size: packet.size(), kind: packet.kind, place_in_gop, worth: packet.worth, due: packet.due };
    let mut longest = Duration::ZERO;
    packet.worth = if demand.aids.has(Aid::Importance) {
        (demand.policy.worth)(packet.worth, &demand.tuning)
    } else {
        Default::default()
    };
    for audience in audiences {
        match audience.standing.fare(&packet) {
            Fare::Whole => {}
            Fare::Nothing => continue,
            Fare::Notice(skipped) => {
                let payload = StreamMessage::Skipped(skipped).encode();
                let bare = Packet::new(packet.stream, packet.port, packet.due, payload);
                let notice =
                    Packet { policy: packet.policy, frame: packet.frame, detours: packet.detours, ..bare };
                dispatch(now, node, demand, [audience], notice, place_in_gop);
                continue;
            }
        }
        let Some((placement, takes)) = audience.place(now, node, demand, &parcel) else {
            node.send_once_routed(now, Packet { tries: 1, ..packet.clone() }, audience.id);
            continue;
        };
        packet.tries = packet.tries.max(if demand.aids.has(Aid::Repair) { placement.tries } else { 1 });
        packet.routes.push(placement.route);
        longest = if audience.standing.lags { longest } else { longest.max(takes) };
    }
    if !packet.routes.is_empty() {
        node.send(now, packet);
    }
    now + longest
}
