//! A mesh as plain data: what a lab is built from.
//!
//! Times are counted from zero on the lab's clock. Nodes boot [`Mesh::lead_in`] before that.

mod capacity;
mod check;
mod flow;
mod hardware;
mod link;
mod movement;
mod wifi;

use std::time::Duration;

use hopcast_common::Name;

pub use capacity::CapacityTrace;
pub use check::BadMesh;
pub(crate) use check::check_flow;
pub use flow::{Flow, Load};
pub(crate) use hardware::{Hardware, HighThroughput, Params, Timing};
pub use link::{Carrier, Direction, Fades, Link, LinkChange};
pub use movement::{Movement, RandomWaypoint};
pub use wifi::{Capture, Fading, Hcca, PathLoss, Propagation, Reservation, Standard, Wifi};

/// A node's place in [`Mesh::nodes`].
pub type NodeIndex = usize;

/// A radio channel's number. Different channels never disturb each other.
pub type Channel = u16;

/// The channel of a link or a radio that names none.
pub const DEFAULT_CHANNEL: Channel = 1;

/// Nodes, what joins them, and what happens to them.
#[derive(Clone, Debug, PartialEq)]
pub struct Mesh {
    /// The nodes.
    pub nodes: Vec<NodeSpec>,
    /// The links. Where the air finds its own from positions, these add loss and delay to those.
    pub links: Vec<Link>,
    /// How radios share the air.
    pub air: AirModel,
    /// How many times a radio sends a unicast frame before it gives up.
    pub attempts: u8,
    /// The length of each of a radio's queues, in frames.
    pub queue_frames: usize,
    /// What happens when, in any order.
    pub events: Vec<Event>,
    /// Other people's traffic.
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
}

/// How radios share the air.
#[derive(Clone, Debug, PartialEq)]
pub enum AirModel {
    /// The testbed's: radios that hear each other over [`Mesh::links`] take turns and never collide.
    Table {
        /// Each radio is an interface that gives readings and obeys settings. Otherwise, as on the
        /// testbed, one interface hides all of a node's radios and says nothing.
        open_radios: bool,
    },
    /// 802.11: contention, collisions and errors from noise and interference.
    Wifi(Wifi),
}

/// One node.
#[derive(Clone, Debug, PartialEq)]
pub struct NodeSpec {
    /// Its name.
    pub name: Name,
    /// One radio for each. It also has one for each channel that its links name; with neither,
    /// one on [`DEFAULT_CHANNEL`] if the air goes by position.
    pub channels: Vec<Channel>,
    /// Where it is. Needed where the air goes by position.
    pub movement: Option<Movement>,
    /// What it runs.
    pub software: Software,
    /// How its clock differs from the lab's.
    pub clock: Clock,
}

impl NodeSpec {
    /// A member of the mesh with a true clock, nowhere in particular.
    pub fn new(name: Name) -> Self {
        Self {
            name,
            channels: Vec::new(),
            movement: None,
            software: Software::Hopcast,
            clock: Clock::default(),
        }
    }
}

/// What a node runs. Every node carries cross traffic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Software {
    /// hopcast, with the mesh's key.
    Hopcast,
    /// hopcast, with a key of its own.
    AnotherKey,
    /// No hopcast.
    Nothing,
}

/// How a node's clock differs from the lab's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Clock {
    /// What it reads when the lab starts.
    pub offset: Duration,
    /// How much faster it runs, in parts per million.
    pub drift_ppm: f64,
}

/// Something that happens at a set time.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    /// When.
    pub at: Duration,
    /// What.
    pub change: Change,
}

/// What can happen to a mesh.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    /// The node loses power, and with it all that it knew.
    PowerOff(NodeIndex),
    /// The node's radios fall silent and deaf while it runs on, as "off" does on the testbed.
    RadiosOff(NodeIndex),
    /// Undoes either.
    On(NodeIndex),
    /// Every link between two nodes changes, in both directions.
    Link([NodeIndex; 2], LinkChange),
}
