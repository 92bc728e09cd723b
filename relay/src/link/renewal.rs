//! Moves a link to another mesh key without giving up what waits for it.

use hopcast_common::Instant;

use super::{Flight, Health, Inbound, Link, Tunnel};
use crate::key::KeyId;

impl Link {
    /// Carries on through a new tunnel. Numbering starts again, as the far end may have closed its link meanwhile.
    pub fn renew(&mut self, now: Instant, key: KeyId, tunnel: Tunnel) {
        let (held, capacity) = (self.evacuate(|_| true), self.flight.capacity);
        (self.key, self.tunnel, self.opened) = (key, tunnel, now);
        (self.inbound, self.flight, self.health) = (Inbound::new(now), Flight::new(now), Health::default());
        (self.flight.capacity, self.ping_wanted, self.backlogged) = (capacity, true, false);
        held.into_iter().for_each(|packet| self.queue.push(now, packet.into(), capacity));
    }
}
