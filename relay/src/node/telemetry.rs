//! A node's ends of telemetry tunnels.

use bytes::Bytes;
use hopcast_common::Instant;

use super::Node;
use crate::TunnelSpec;

impl Node {
    /// Opens this end of a tunnel, and gives its number: they count from 0. `None` if there are too many.
    pub fn open_tunnel(&mut self, spec: TunnelSpec) -> Option<usize> {
        self.tunnels.open(spec)
    }

    /// Sends a datagram through a tunnel.
    pub fn send_telemetry(&mut self, now: Instant, tunnel: usize, datagram: Bytes) {
        self.tunnels.offer(now, tunnel, datagram, &mut self.events);
        self.advance_tunnels(now);
    }

    /// The next datagram that has come through, and the number of its tunnel.
    pub fn poll_telemetry(&mut self) -> Option<(usize, Bytes)> {
        self.tunnels.poll_arrived()
    }

    pub(super) fn advance_tunnels(&mut self, now: Instant) {
        while let Some(packet) = self.tunnels.poll_packet(now, &self.view, &mut self.events) {
            self.send(now, packet);
        }
    }
}
