//! Decodes a stream that no `receive` plays, for a browser that asks for its pictures.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hopcast_common::Instant;
use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_media::Playback;
use hopcast_receiver::Receiver;
use hopcast_session::Received;

use super::arrival::Arrival;
use crate::monitor::Monitor;
use crate::node_app::Consumer;
use crate::tap::Tap;

/// It stops when it is dropped.
pub struct Preview {
    _tap: Tap,
    decoder: Arc<Decoder>,
}

struct Decoder(Mutex<Option<Playback>>);

impl Preview {
    pub fn start(arrival: &Arrival, monitor: &Monitor) -> hopcast_media::Result<Self> {
        let playback = Playback::preview(monitor.pictures().preview_watcher())?;
        let decoder = Arc::new(Decoder(Mutex::new(Some(playback))));
        Ok(Self { _tap: Tap::attach(&arrival.node, &arrival.name, decoder.clone()), decoder })
    }
}

impl Drop for Preview {
    fn drop(&mut self) {
        self.decoder.playback().take().into_iter().for_each(Playback::abandon);
    }
}

impl Decoder {
    fn playback(&self) -> MutexGuard<'_, Option<Playback>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Consumer for Decoder {
    fn take(&self, received: Received, _: &Receiver, _: Instant) {
        if let (Received::Video(_, step), Some(playback)) = (received, self.playback().as_mut()) {
            playback.play(step);
        }
    }

    fn key_frame_demand(&self) -> KeyFrameDemand {
        self.playback().as_ref().map(Playback::key_frame_demand).unwrap_or_default()
    }
}
