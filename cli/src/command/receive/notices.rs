//! Lists the start and the end of each stream that is played among the node's events. The outputs log them.

use std::sync::Arc;

use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_common::playout::Playout;
use hopcast_common::{Instant, Name};
use hopcast_receiver::Receiver;
use hopcast_session::Received;

use crate::monitor::{Monitor, StreamName};
use crate::node_app::Consumer;

pub struct WithNotices {
    outputs: Arc<dyn Consumer>,
    monitor: Monitor,
    node: Name,
}

impl WithNotices {
    pub fn new(outputs: Arc<dyn Consumer>, monitor: Monitor, node: Name) -> Self {
        Self { outputs, monitor, node }
    }
}

impl Consumer for WithNotices {
    fn take(&self, received: Received, receiver: &Receiver, now: Instant) {
        if let Received::Video(id, step @ (Playout::Start(_) | Playout::End { .. })) = &received
            && receiver.health(*id, now).is_some_and(|health| !health.is_superseded)
            && let Some(name) = receiver.description(*id).map(StreamName::from)
        {
            let text = match step {
                Playout::Start(_) => format!("playing {name}"),
                _ => format!("{name} has ended"),
            };
            self.monitor.list(&self.node, Some(name), text, false);
        }
        self.outputs.take(received, receiver, now);
    }

    fn key_frame_demand(&self) -> KeyFrameDemand {
        self.outputs.key_frame_demand()
    }
}
