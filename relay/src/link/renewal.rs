//! Moves a link to another mesh key without giving up what waits for it.

use hopcast_common::Instant;

use super::{Flight, Inbound, Link, Liveness, Tunnel};
use crate::key::KeyId;

impl Link {
    /// Carries on through a new tunnel. Numbering starts again, as the far end may have closed its link meanwhile.
    pub fn renew(&mut self, now: Instant, key: KeyId, tunnel: Tunnel) {
        let (held, capacity) = (self.evacuate(|_| true), self.capacity);
        (self.key, self.tunnel, self.opened) = (key, tunnel, now);
        (self.inbound, self.flight, self.liveness) =
            (Inbound::new(now), Flight::new(now), Liveness::default());
        (self.ping_wanted, self.continues) = (true, false);
        held.into_iter().for_each(|packet| self.queue.push(now, packet.into(), capacity));
    }
}
