//! The streams that reach the server's nodes.

use hopcast_common::video::Codec;
use hopcast_receiver::StreamState;

use crate::monitor::{Monitor, StreamName};
use crate::node_app::NodeHandle;

/// The newest run of a stream of pictures.
pub struct Arrival {
    pub name: StreamName,
    pub codec: Codec,
    pub is_live: bool,
    pub node: NodeHandle,
}

pub fn arrivals(monitor: &Monitor) -> Vec<Arrival> {
    let at = |node: NodeHandle| {
        node.with(|host, now| {
            let receiver = host.app.session.receiver()?;
            let arrival = |id| {
                let health = receiver.health(id, now).filter(|health| !health.is_superseded)?;
                let stream = receiver.description(id).filter(|it| it.format.codec != Codec::Depth)?;
                let is_live = health.state == StreamState::Live;
                Some(Arrival { name: stream.into(), codec: stream.format.codec, is_live, node: node.clone() })
            };
            Some(Vec::from_iter(receiver.streams().filter_map(arrival)))
        })
    };
    monitor.handles().into_iter().filter_map(at).flatten().collect()
}
