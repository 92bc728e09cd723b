//! Lists the start, the changes and the end of each stream that is played among the node's events. The outputs log them.

use std::sync::Arc;

use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_common::playout::Playout;
use hopcast_common::{Instant, Name};
use hopcast_receiver::Receiver;
use hopcast_session::{Received, SelectionEvent};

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
        let notice = match &received {
            Received::Event(SelectionEvent::Playing(stream)) => Some((stream, "playing ", "")),
            Received::Event(SelectionEvent::Changed(stream)) => Some((stream, "", " has changed")),
            Received::Video(id, Playout::End { .. })
                if receiver.health(*id, now).is_some_and(|it| !it.is_superseded) =>
            {
                receiver.description(*id).map(|stream| (stream, "", " has ended"))
            }
            _ => None,
        };
        if let Some((stream, before, after)) = notice {
            let name = StreamName::from(stream);
            let text = format!("{before}{name}{after}");
            self.monitor.list(&self.node, Some(name), text, false);
        }
        self.outputs.take(received, receiver, now);
    }

    fn key_frame_demand(&self) -> KeyFrameDemand {
        self.outputs.key_frame_demand()
    }
}
