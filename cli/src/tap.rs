//! A second reception of a stream that reaches a node, whether or not a `receive` plays it.

use std::sync::Arc;

use hopcast_session::{ReceptionId, Selection};

use crate::monitor::StreamName;
use crate::node_app::{Consumer, NodeHandle};

/// Supplies a consumer with a stream and its later runs, until it is dropped. It subscribes to nothing.
pub struct Tap {
    node: NodeHandle,
    id: ReceptionId,
}

impl Tap {
    /// The sender is asked for a key frame to begin with.
    pub fn attach(node: &NodeHandle, name: &StreamName, consumer: Arc<dyn Consumer>) -> Self {
        let StreamName { source, stream } = name.clone();
        let selection = Selection { source: Some(source), stream: Some(stream), ..Selection::default() };
        Self { node: node.clone(), id: node.with(|host, _| host.app.attach(selection, consumer)) }
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        if !self.node.is_poisoned() {
            self.node.with(|host, _| host.app.detach(self.id));
        }
    }
}
