//! A mesh as plain data: what a lab is built from.
//!
//! Times are counted from zero on the lab's clock. Nodes boot [`Mesh::lead_in`] before that.

mod capacity;
mod error;
mod event;
mod flow;
mod hardware;
mod ids;
mod link;
mod movement;
mod node;
mod wifi;

use std::time::Duration;

use hopcast_common::{Name, millis};

pub use capacity::CapacityTrace;
pub use error::BadMesh;
use error::{Checked, require};
pub use event::{Change, Event};
pub use flow::{Flow, Load};
pub(crate) use hardware::{Hardware, HighThroughput, Params, RadioRules, Tdma, Timing};
pub use ids::{Channel, DEFAULT_CHANNEL, NodeIndex};
pub use link::{Carrier, Direction, Fades, Link, LinkChange};
pub use movement::{Movement, RandomWaypoint};
pub use node::{Clock, NodeSpec, Software};
pub use wifi::{Capture, Fading, Hcca, PathLoss, Propagation, Reservation, Standard, Wifi};

/// Nodes, what joins them, and what happens to them.
#[derive(Clone, Debug, PartialEq)]
pub struct Mesh {
    /// The nodes.
    pub nodes: Vec<NodeSpec>,
    /// The links. Where the air finds its own from positions, these add loss and delay to those.
    pub links: Vec<Link>,
    /// How radios share the air.
    pub air: AirModel,
    /// How many times a radio transmits a unicast frame before it drops it.
    pub attempts: u8,
    /// The length of each of a radio's queues, in frames.
    pub queue_frames: usize,
    /// What happens when, in any order.
    pub events: Vec<Event>,
    /// Cross traffic.
    pub traffic: Vec<Flow>,
    /// How long before time zero the nodes boot.
    pub lead_in: Duration,
}

impl Default for Mesh {
    /// No nodes yet, in the testbed's air.
    fn default() -> Self {
        Self {
            nodes: Vec::new(),
            links: Vec::new(),
            air: AirModel::Table { open_radios: false },
            attempts: 7,
            queue_frames: 100,
            events: Vec::new(),
            traffic: Vec::new(),
            lead_in: Duration::ZERO,
        }
    }
}

impl Mesh {
    /// The most nodes that a mesh may have.
    pub const MAX_NODES: usize = 20_000;

    /// The node of this name, if there is one.
    pub fn find(&self, name: &str) -> Option<NodeIndex> {
        self.nodes.iter().position(|node| node.name.as_str() == name)
    }

    /// The node of this name, added if there is none.
    pub fn node(&mut self, name: Name) -> NodeIndex {
        self.find(name.as_str()).unwrap_or_else(|| {
            self.nodes.push(NodeSpec::new(name));
            self.nodes.len() - 1
        })
    }

    /// Whether positions, rather than links, decide who hears whom.
    pub fn goes_by_position(&self) -> bool {
        self.wifi().is_some_and(|wifi| wifi.propagation != Propagation::Links)
    }

    /// The settings of its air, if that is 802.11.
    pub(crate) fn wifi(&self) -> Option<&Wifi> {
        match &self.air {
            AirModel::Wifi(wifi) => Some(wifi),
            AirModel::Table { .. } => None,
        }
    }

    /// The first thing that is wrong with it, if anything is.
    pub fn check(&self) -> Checked {
        let too_many = format!("a mesh may have at most {} nodes", Self::MAX_NODES);
        require(self.nodes.len() <= Self::MAX_NODES, &too_many)?;
        require(self.attempts >= 1, "a radio needs at least 1 attempt")?;
        require(self.queue_frames >= 1, "a radio's queue must hold at least 1 frame")?;
        if let Some(wifi) = self.wifi() {
            wifi.check()?;
            self.check_hcca(wifi)?;
        }
        for (index, node) in self.nodes.iter().enumerate() {
            self.check_at("node", &[index], || node.check(self.goes_by_position()))?;
        }
        for link in &self.links {
            self.check_at("link", &link.ends, || link.check(self.wifi()))?;
        }
        for flow in &self.traffic {
            self.check_at("traffic", &flow.route, || flow.check())?;
        }
        self.events.iter().try_for_each(|event| self.check_change(&event.change))
    }

    /// Runs `check` on something that concerns `nodes`, and names them in its error.
    pub(crate) fn check_at(
        &self,
        what: &str,
        nodes: &[NodeIndex],
        check: impl FnOnce() -> Checked,
    ) -> Checked {
        if let Some(unknown) = nodes.iter().find(|node| **node >= self.nodes.len()) {
            return Err(BadMesh(format!("{what}: there is no node number {unknown}")));
        }
        check().map_err(|message| {
            let names: Vec<_> = nodes.iter().map(|node| self.nodes[*node].name.as_str()).collect();
            BadMesh(format!("{what} {}: {message}", names.join("-")))
        })
    }

    fn check_hcca(&self, wifi: &Wifi) -> Checked {
        let Some(hcca) = &wifi.hcca else { return Ok(()) };
        require(hcca.service_interval >= millis(1), "the service interval must be at least 1ms")?;
        hcca.reservations.iter().try_for_each(|reserved| {
            self.check_at("reservation", &[reserved.from, reserved.to], || {
                require(
                    reserved.from != reserved.to && !reserved.txop.is_zero(),
                    "it needs two nodes and a length",
                )
            })
        })
    }

    pub(crate) fn check_change(&self, change: &Change) -> Checked {
        let (ends, change) = match change {
            Change::PowerOff(node) | Change::RadiosOff(node) | Change::On(node) => {
                return self.check_at("event at", &[*node], || Ok(()));
            }
            Change::Link(ends, change) => (ends, change),
        };
        self.check_at("event on", ends, || {
            let joins = |link: &&Link| link.ends == *ends || link.ends == [ends[1], ends[0]];
            let link = self.links.iter().find(joins);
            require(link.is_some() || self.goes_by_position(), "no link joins these nodes")?;
            let mut changed = link.cloned().unwrap_or_else(|| Link::new(*ends, Direction::default()));
            change.apply(&mut changed.forth);
            changed.check(self.wifi())
        })
    }
}

/// How radios share the air.
#[derive(Clone, Debug, PartialEq)]
pub enum AirModel {
    /// The testbed's: radios that hear each other over [`Mesh::links`] take turns and never collide.
    Table {
        /// Each radio is an interface that gives readings and obeys settings. Otherwise, as on the testbed,
        /// one interface hides all of a node's radios and gives no readings.
        open_radios: bool,
    },
    /// 802.11: contention, collisions and errors from noise and interference.
    Wifi(Wifi),
}
