//! The sender's side of a policy: which routes a stream uses, and which of them each packet takes.

use std::time::Duration;

use hopcast_common::video::FrameKind;
use hopcast_common::wire::{Claim, Weight, Worth};
use hopcast_common::{Bitrate, Instant, NodeId, Route, Size};

use crate::discovery::Findings;
use crate::hop::Radio;
use crate::{Aids, Ledger, Outlook, Policy, View};

/// Plans one stream's way to one destination.
pub trait Planner: Send {
    /// Chooses the routes for the next frame; none if the destination is out of reach.
    fn plan(&mut self, situation: &Situation) -> Vec<Route>;

    /// Puts one packet on a route, usually one of those just planned.
    fn place(&mut self, situation: &Situation, parcel: &Parcel) -> Option<Placement>;
}

/// All that a [`Planner`] may go by.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    /// The present.
    pub now: Instant,
    /// The mesh.
    pub view: &'a View,
    /// What this policy's own discovery has found of the way, if it discovers on demand.
    pub found: &'a Findings,
    /// What the sender's radio can do.
    pub radio: &'a Radio,
    /// What this stream has sent lately.
    pub ledger: &'a Ledger,
    /// The sender.
    pub from: NodeId,
    /// The receiver.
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
    /// The help that it may use.
    pub aids: Aids,
    /// How it travels.
    pub policy: &'static Policy,
    /// The settings of that policy.
    pub tuning: Tuning,
}

impl Demand {
    /// What its packets ask of a link.
    pub fn claim(&self) -> Claim {
        Claim::new(self.weight, self.rate)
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

/// A packet that needs a route.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Parcel {
    /// What it costs a link.
    pub size: Size,
    /// Its frame's type, if it carries video.
    pub kind: Option<FrameKind>,
    /// How many frames have passed since the last key frame.
    pub place_in_gop: u32,
    /// The distortion that its arrival removes.
    pub worth: Worth,
    /// When it is to be played.
    pub due: Instant,
}

/// How one packet is to travel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placement {
    /// Its route.
    pub route: Route,
    /// How often one hop may send it, if its stream has hop repair.
    pub tries: u8,
}

impl Placement {
    /// On `route`, with one try more than 802.11 itself makes.
    pub fn on(route: Route) -> Self {
        Self { route, tries: 8 }
    }
}

impl Situation<'_> {
    /// How `route` would treat a packet sent now; `None` if one of its links is gone.
    pub fn outlook(&self, route: &Route) -> Option<Outlook> {
        self.ledger.outlook(self.now, self.view, self.from, route)
    }

    /// The outlooks of routes used together. Where they share a link, the earlier has first call on it.
    pub fn outlooks(&self, routes: &[Route]) -> Vec<Outlook> {
        self.ledger.outlooks(self.now, self.view, self.from, routes)
    }
}
