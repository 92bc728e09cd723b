//! The last hop of a stream that reaches this node.

use hopcast_common::radio::Path;
use hopcast_common::{Bitrate, StreamId};

use super::Node;

/// The link by which a stream is arriving.
#[derive(Clone, Copy, Debug)]
pub struct WayIn {
    /// Which link it is.
    pub path: Path,
    /// What it delivers to this node while it has something to send.
    pub capacity: Bitrate,
}

impl Node {
    /// The link by which the stream's newest frame came, once that link has been measured.
    pub fn way_in(&self, stream: StreamId) -> Option<WayIn> {
        let path = self.flows.way_back(stream)?;
        let capacity = self.links.iter().find(|link| link.path == path)?.capacity_in();
        (capacity > Bitrate::ZERO).then_some(WayIn { path, capacity })
    }
}
