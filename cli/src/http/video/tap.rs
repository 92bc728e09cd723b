//! The server's own reception of a stream that reaches a node, whether or not a `receive` plays it.

use std::sync::Arc;

use hopcast_common::video::Codec;
use hopcast_receiver::StreamState;
use hopcast_session::{ReceptionId, Selection};

use crate::monitor::{Monitor, StreamName};
use crate::node_app::{Consumer, NodeHandle};

/// The newest run of a stream of pictures.
pub struct Arrival {
    pub name: StreamName,
    pub codec: Codec,
    pub is_live: bool,
    node: NodeHandle,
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

/// Supplies a consumer with a stream and its later runs, until it is dropped. It subscribes to nothing.
pub struct Tap {
    node: NodeHandle,
    id: ReceptionId,
}

impl Tap {
    /// The sender is asked for a key frame to begin with.
    pub fn attach(arrival: &Arrival, consumer: Arc<dyn Consumer>) -> Self {
        let StreamName { source, stream } = arrival.name.clone();
        let selection = Selection { source: Some(source), stream: Some(stream), ..Selection::default() };
        Self {
            node: arrival.node.clone(),
            id: arrival.node.with(|host, _| host.app.attach(selection, consumer)),
        }
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        if !self.node.is_poisoned() {
            self.node.with(|host, _| host.app.detach(self.id));
        }
    }
}
