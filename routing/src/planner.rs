//! The interface between a stream and its [`Policy`].
//!
//! These types share a file because they are mutually recursive: a policy makes a [`Planner`], whose context
//! holds the stream's [`Demand`], which names the policy.

use std::fmt;
use std::time::Duration;

use hopcast_common::radio::RadioSettings;
use hopcast_common::video::FrameKind;
use hopcast_common::wire::{DemandTag, Importance, Weight};
use hopcast_common::{Bitrate, Instant, NodeId, Route, Size};

use crate::discovery::{Flooding, RouteCache};
use crate::hop::{EnqueueContext, Queueing, Radio, RadioFeature, Steering};
use crate::{Aids, FrameTiming, PolicyParams, RouteEstimate, SendHistory, Topology};

/// A routing scheme, composed of parts.
pub struct Policy {
    /// What `--policy` calls it.
    pub name: &'static str,
    /// What packets call it. Never reused.
    pub code: u8,
    /// The publication that it comes from.
    pub source: &'static str,
    /// What it does, in a few words.
    pub summary: &'static str,
    /// How it floods for routes; `None` if it goes by the link reports that every node holds.
    pub discovery: Option<Flooding>,
    /// Makes the part that chooses routes at the source.
    pub planner: fn() -> Box<dyn Planner>,
    /// Makes the part that chooses again at each node, if it has one.
    pub steering: Option<fn() -> Box<dyn Steering>>,
    /// A packet's importance tag, given the distortion that it removes.
    pub worth: fn(Importance, &Tuning) -> Importance,
    /// The queue discipline.
    pub queueing: fn(&EnqueueContext) -> Queueing,
    /// The rate, retry limit and access that a packet asks of the radio, unless steering has chosen.
    pub radio: fn(&EnqueueContext) -> RadioSettings,
    /// The radio features that it uses.
    pub needs: &'static [RadioFeature],
    /// Its default aids.
    pub aids: Aids,
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name)
    }
}

impl PartialEq for Policy {
    fn eq(&self, other: &Self) -> bool {
        self.code == other.code
    }
}

/// Plans one stream's routes to one destination.
pub trait Planner: Send {
    /// Chooses the routes for the next frame; none if the destination is out of reach.
    fn plan(&mut self, context: &PlanContext) -> Vec<Route>;

    /// Puts one packet on a route, usually one of those just planned.
    fn place(&mut self, context: &PlanContext, packet: &PacketMeta) -> Option<Placement>;

    /// Takes the node's parameters.
    #[doc(hidden)]
    fn set_params(&mut self, _params: &PolicyParams) {}
}

/// A [`Planner`]'s inputs.
#[derive(Clone, Copy)]
pub struct PlanContext<'a> {
    /// The current time.
    pub now: Instant,
    /// The topology.
    pub view: &'a Topology,
    /// The policy's route cache for this destination, if it discovers routes on demand.
    pub found: &'a RouteCache,
    /// What the sender's radio can do.
    pub radio: &'a Radio,
    /// The stream's send history.
    pub ledger: &'a SendHistory,
    /// The sender.
    pub from: NodeId,
    /// The viewer.
    pub to: NodeId,
    /// What the stream needs.
    pub demand: &'a Demand,
}

/// What a stream needs of the mesh.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Demand {
    /// The rate that it would like, headers included.
    pub rate: Bitrate,
    /// Its weight on a link that it shares.
    pub weight: Weight,
    /// The time that a frame has to arrive.
    pub latency: Duration,
    /// The time between frames.
    pub frame_interval: Duration,
    /// The frames from one key frame to the next, if they come on a timer.
    pub gop: Option<u32>,
    /// The aids that it may use.
    pub aids: Aids,
    /// Its routing policy.
    pub policy: &'static Policy,
    /// The settings of that policy.
    pub tuning: Tuning,
}

impl Demand {
    /// What its packets ask of a link.
    pub fn tag(&self) -> DemandTag {
        DemandTag::new(self.weight, self.rate)
    }

    /// The timing that its frames must keep.
    pub fn timing(&self) -> FrameTiming {
        FrameTiming { latency: self.latency, frame_interval: self.frame_interval }
    }
}

/// What a user may set of a policy. Each reads its own, and ignores the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tuning {
    /// For `mdr`: how many lost packets ruin an I frame, and how many a P frame. At least 1.
    pub sensitivity: [u8; 2],
    /// The stream's rank where streams compete, up to [`Tuning::MAX_PRIORITY`]. Each step doubles its
    /// weight; under `disjoint` the highest also goes first.
    pub priority: u8,
}

impl Tuning {
    /// As many ranks as 802.1p has.
    pub const MAX_PRIORITY: u8 = 7;
}

impl Default for Tuning {
    fn default() -> Self {
        Self { sensitivity: [1, 1], priority: 0 }
    }
}

/// What a planner is told of a packet that needs a route.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PacketMeta {
    /// What it costs a link.
    pub size: Size,
    /// Its frame's type, if it carries video.
    pub kind: Option<FrameKind>,
    /// How many frames have passed since the last key frame. It is 0 too for a reference frame among disposable ones.
    pub place_in_gop: u32,
    /// Its importance: the distortion that its arrival removes.
    pub worth: Importance,
    /// When it is to be played.
    pub due: Instant,
}

/// How one packet is to travel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    /// Its route.
    pub route: Route,
    /// The most transmissions on one hop, if its stream uses ARQ.
    pub tries: u8,
}

impl Placement {
    /// On `route`, with one try more than 802.11 itself makes.
    pub fn on(route: Route) -> Self {
        Self { route, tries: 8 }
    }
}

impl PlanContext<'_> {
    /// How `route` would treat a packet sent now; `None` if one of its links is gone.
    pub fn estimate(&self, route: &Route) -> Option<RouteEstimate> {
        self.ledger.estimate(self.now, self.view, self.from, route)
    }

    /// The estimates of routes used together. Where they share a link, the earlier route is served first.
    pub fn estimates(&self, routes: &[Route]) -> Vec<RouteEstimate> {
        self.ledger.estimates(self.now, self.view, self.from, routes)
    }
}
