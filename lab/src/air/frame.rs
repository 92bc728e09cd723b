//! The frames that radios and peer links carry.

use bytes::Bytes;
use hopcast_common::Size;
use hopcast_common::radio::{Purpose, RadioSettings};

use crate::label::Label;
use crate::mesh::NodeIndex;
use crate::traffic;

/// A radio's index among all the mesh's radios.
pub(crate) type RadioIndex = usize;

/// One IP packet on its way over one hop.
#[derive(Clone)]
pub(crate) struct Frame {
    /// `None` for multicast.
    pub to: Option<NodeIndex>,
    /// With its IP header.
    pub size: Size,
    pub settings: RadioSettings,
    pub payload: Payload,
    pub label: Label,
}

#[derive(Clone)]
pub(crate) enum Payload {
    Datagram(Bytes, Purpose),
    Traffic(traffic::Packet),
}

impl Frame {
    /// `None` for cross traffic.
    pub(super) fn purpose(&self) -> Option<Purpose> {
        match self.payload {
            Payload::Datagram(_, purpose) => Some(purpose),
            Payload::Traffic(_) => None,
        }
    }
}

/// Where a frame enters or leaves a node.
#[derive(Clone, Copy)]
pub(crate) enum Port {
    Radio(RadioIndex),
    /// The peer link at this index in the mesh's links.
    Peer(usize),
}
