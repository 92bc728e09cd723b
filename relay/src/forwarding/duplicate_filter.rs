//! Eliminates the copies that links make of urgent packets, so that they do not multiply from hop to hop.

use std::collections::VecDeque;

use hopcast_common::StreamId;
use hopcast_common::wire::Packet;

/// How many packets are remembered. A copy of an older one is passed on, and its destination drops it.
const HISTORY: usize = 256;

#[derive(Default)]
pub(super) struct DuplicateFilter(VecDeque<(StreamId, u16, u8)>);

impl DuplicateFilter {
    /// Records a packet, and returns whether it has come before. One that a detour brings back has not.
    pub fn is_duplicate(&mut self, packet: &Packet) -> bool {
        let key = (packet.stream, packet.frame, packet.detours);
        let is_known = self.0.contains(&key);
        if !is_known {
            self.0.truncate(HISTORY - 1);
            self.0.push_front(key);
        }
        is_known
    }
}
