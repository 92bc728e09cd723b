//! Keeps what was played, to score it once its backfill has come.

use std::sync::Arc;

use hopcast_common::Instant;
use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_media::archive::JournalWriter;
use hopcast_receiver::Receiver;
use hopcast_session::Received;

use crate::node_app::Consumer;

pub struct Journalled {
    pub outputs: Arc<dyn Consumer>,
    pub journal: Arc<JournalWriter>,
}

impl Consumer for Journalled {
    fn take(&self, received: Received, receiver: &Receiver, now: Instant) {
        if let Received::Video(id, step) = &received {
            self.journal.add(id.session, step);
        }
        self.outputs.take(received, receiver, now);
    }

    fn key_frame_demand(&self) -> KeyFrameDemand {
        self.outputs.key_frame_demand()
    }
}
