//! What the lab knows of a frame that its bytes, being encrypted, do not show.

use std::rc::Rc;

use hopcast_common::video::FrameKind;
use hopcast_common::wire::Port;

use crate::mesh::NodeIndex;

/// Goes with a frame over its one hop.
#[derive(Clone)]
pub(crate) struct Label {
    pub from: NodeIndex,
    /// Counts the frames of the whole mesh.
    pub number: u64,
    /// The packet in it, while the run is traced.
    pub packet: Option<Rc<PacketLabel>>,
}

/// Tells a packet from others, on every hop alike.
pub(crate) struct PacketLabel {
    pub port: Port,
    /// As `source/name`. Empty for the mesh's own packets.
    pub stream: String,
    pub kind: Option<FrameKind>,
    /// The number of its video frame, and its place in that.
    pub fragment: Option<(u64, u16)>,
}
