//! A stream's sound, which takes the routes of its video and goes ahead of it in every queue.

use hopcast_common::sound::SoundFrame;
use hopcast_common::wire::{Packet, Port, StreamMessage, Wire, Worth};
use hopcast_common::{Bitrate, Instant};
use hopcast_relay::Node;

use super::{Sender, dispatch};

/// What a frame's message holds besides its sound.
const HEADER_BYTES: usize = 5;

/// As much as a blank picture, which earns it as many tries as a key frame.
const WORTH: f64 = 2000.0;

impl Sender {
    /// Sends a frame of sound that began at `captured` to every viewer, of either copy.
    pub fn send_sound(&mut self, now: Instant, node: &mut Node, captured: Instant, frame: SoundFrame) {
        // Sound that a source gives late is past playing, but a recording can still use it.
        let due = (captured + self.demand.latency).max(now + self.demand.latency / 2);
        let packet = self.packet(node, due, StreamMessage::Sound(frame).encode());
        let port = if self.config.best_effort { packet.port } else { Port::Audio };
        let packet = Packet { port, worth: Worth::of(WORTH), ends_burst: false, ..packet };
        let lean = self.lean.iter_mut().flat_map(|lean| &mut lean.sender.audiences);
        dispatch(now, node, &self.demand, self.audiences.iter_mut().chain(lean), packet, 0);
    }

    /// What the sound takes of the routes, headers included.
    pub(super) fn sound_rate(&self) -> Bitrate {
        self.config
            .sound
            .map_or(Bitrate::ZERO, |coded| coded + Packet::size_of(HEADER_BYTES) / SoundFrame::LENGTH)
    }
}
