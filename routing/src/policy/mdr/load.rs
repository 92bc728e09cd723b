//! What a stream's own frames take of each link and of the air, and so whether the next frame has room.
//!
//! Frames claim room in GOP order. Load beyond a link's room costs as many packets as it adds, of whichever frames,
//! so the frame that would add it is charged with all of that loss. It then prefers a lossy route to a full one, and
//! the frames before it keep the safe route to themselves.

use std::collections::BTreeMap;

use hopcast_common::link::LinkState;
use hopcast_common::route::Hop;
use hopcast_common::{Bitrate, Instant, Size};

use super::graph::Graph;
use crate::{PlanContext, PolicyParams};

/// Until frames have been sent, an I frame is taken to be this many times a P frame.
const INITIAL_KEY_RATIO: f64 = 4.0;

/// The weight of the newest frame in the mean size of I frames, and of P frames.
const SIZE_GAINS: [f64; 2] = [0.5, 0.15];

/// The share of its PHY rate that 802.11 delivers, with the overhead that sizes already count left out.
const MAC_EFFICIENCY: f64 = 0.75;

/// A frame takes the air at a link once there, and once more at the hop before or after.
const HOPS_IN_RANGE: f64 = 2.0;

#[derive(Default)]
pub(super) struct Load {
    /// The mean sizes of I and P frames: the paper's α_I and α_P.
    mean_sizes: [Option<Size>; 2],
    /// The newest frame's index in those, and its size so far.
    frame: Option<(usize, Size)>,
    /// What each link has been given of this GOP, and of the one before.
    this_gop: BTreeMap<Hop, Size>,
    last_gop: BTreeMap<Hop, Size>,
    /// When each link will have sent what it has been given.
    clear_at: BTreeMap<Hop, Instant>,
}

/// The room for one frame.
pub(super) struct Room<'a> {
    load: &'a Load,
    graph: &'a Graph,
    now: Instant,
    params: &'a PolicyParams,
    size: Size,
    /// In seconds.
    gop_time: f64,
    max_wait: f64,
    this_gop: Airtime,
    last_gop: Airtime,
    /// Of the frames after this one, if they take `quickest`.
    reserved: Airtime,
    quickest: &'a [usize],
}

/// By channel, the seconds for which each node sends or hears a neighbour send.
struct Airtime(BTreeMap<Option<u16>, Vec<f64>>);

impl Load {
    /// The frame at `place` in its GOP begins.
    pub fn begin_frame(&mut self, now: Instant, place: u32, begins_gop: bool) {
        if let Some((kind, size)) = self.frame.replace((place.min(1) as usize, Size::ZERO)) {
            let mean = self.mean_sizes[kind].unwrap_or(size);
            self.mean_sizes[kind] = Some(mean * (1.0 - SIZE_GAINS[kind]) + size * SIZE_GAINS[kind]);
        }
        if begins_gop {
            self.last_gop = std::mem::take(&mut self.this_gop);
            self.clear_at.retain(|_, at| *at > now);
        }
    }

    /// A packet of the newest frame is to cross these links.
    pub fn add(&mut self, now: Instant, graph: &Graph, links: impl Iterator<Item = usize>, size: Size) {
        self.frame.iter_mut().for_each(|(_, so_far)| *so_far += size);
        for link in links.map(|at| &graph.links[at]) {
            *self.this_gop.entry(graph.ends(link)).or_default() += size;
            let clear_at = self.clear_at.entry(graph.ends(link)).or_insert(now);
            *clear_at = now.max(*clear_at) + size / capacity(&link.state);
        }
    }

    /// What the last GOP put on a link.
    pub fn of_last_gop(&self, hop: Hop) -> Size {
        self.last_gop.get(&hop).copied().unwrap_or_default()
    }

    /// For the frame at `place` in a GOP of `frames`. `quickest` is the route that takes least airtime.
    pub fn room<'a>(
        &'a self,
        context: &PlanContext,
        params: &'a PolicyParams,
        graph: &'a Graph,
        quickest: &'a [usize],
        [place, frames]: [u32; 2],
    ) -> Room<'a> {
        let gop_time = context.demand.frame_interval * frames;
        let typical = context.demand.rate * gop_time * (INITIAL_KEY_RATIO + f64::from(frames - 1)).recip();
        let key = self.mean_sizes[0].unwrap_or(typical * INITIAL_KEY_RATIO);
        let other = self.mean_sizes[1].unwrap_or(typical);
        let airtime_of = |sizes: &BTreeMap<Hop, Size>| {
            Airtime::of(graph, sizes.iter().filter_map(|(&hop, &size)| Some((graph.link(hop)?, size))))
        };
        let later = other * f64::from(frames - 1 - place);
        Room {
            load: self,
            graph,
            now: context.now,
            params,
            size: if place == 0 { key } else { other },
            gop_time: gop_time.as_secs_f64(),
            max_wait: context.demand.latency.as_secs_f64() * params.max_wait,
            this_gop: airtime_of(&self.this_gop),
            last_gop: airtime_of(&self.last_gop),
            reserved: Airtime::of(graph, quickest.iter().map(|&at| (at, later))),
            quickest,
        }
    }
}

impl Room<'_> {
    /// The share of the frame's packets that a link has no room for, or would push out of it.
    pub fn overload_loss(&self, at: usize) -> f64 {
        let link = &self.graph.links[at];
        let (hop, state) = (self.graph.ends(link), &link.state);
        let seconds = |size: Size| (size / capacity(state)).as_secs_f64();
        let (needs, budget) = (seconds(self.size), self.gop_time * self.params.max_load);

        let given = seconds(self.load.this_gop.get(&hop).copied().unwrap_or_default());
        let queued = self.load.clear_at.get(&hop).map_or(0.0, |at| at.since(self.now).as_secs_f64());
        let wait = state.delay.as_secs_f64() + queued.max(seconds(state.backlog) - needs);
        let in_air = airtime(state, self.size).map_or(0.0, |own| {
            let reserved = if self.quickest.contains(&at) { 0.0 } else { self.reserved.at(self.graph, at) };
            let others = state.radio.busy.unwrap_or(0.0) * self.gop_time - self.last_gop.at(self.graph, at);
            excess(others.max(0.0) + self.this_gop.at(self.graph, at) + reserved, own * HOPS_IN_RANGE, budget)
        });
        excess(given, needs, budget).max(excess(wait, needs, self.max_wait)).max(in_air)
    }

    /// The share of time for which this GOP's frames have taken the air at a link.
    pub fn activity(&self, at: usize) -> f64 {
        (self.this_gop.at(self.graph, at) / self.gop_time).min(1.0)
    }
}

/// The share of `added` that does not fit in `budget` beside `used`. It is scaled by the whole load, from a half
/// upwards, so that of two full links the less full is better.
fn excess(used: f64, added: f64, budget: f64) -> f64 {
    let total = used + added;
    ((total - budget) / added.max(f64::MIN_POSITIVE)).clamp(0.0, 1.0) * total
        / (total + budget).max(f64::MIN_POSITIVE)
}

fn capacity(link: &LinkState) -> Bitrate {
    link.capacity.max(Bitrate::kbps(1))
}

/// The seconds of air that `size` takes, if the radio gives its rate. A measured capacity cannot serve: it has
/// already paid for the hops that share its air.
fn airtime(link: &LinkState, size: Size) -> Option<f64> {
    Some((size / (link.radio.rate? * MAC_EFFICIENCY).max(capacity(link))).as_secs_f64())
}

impl Airtime {
    fn of(graph: &Graph, loads: impl Iterator<Item = (usize, Size)>) -> Self {
        let mut heard = BTreeMap::new();
        for (link, size) in loads.map(|(at, size)| (&graph.links[at], size)) {
            let Some(seconds) = airtime(&link.state, size) else { continue };
            let heard = heard.entry(link.state.radio.channel).or_insert_with(|| vec![0.0; graph.nodes.len()]);
            graph.neighbours(link.from).iter().chain([&link.from]).for_each(|&node| heard[node] += seconds);
        }
        Self(heard)
    }

    /// At the busier end of a link.
    fn at(&self, graph: &Graph, at: usize) -> f64 {
        let link = &graph.links[at];
        self.0.get(&link.state.radio.channel).map_or(0.0, |heard| heard[link.from].max(heard[link.to]))
    }
}
