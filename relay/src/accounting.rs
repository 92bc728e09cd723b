//! What becomes of a node's packets: always counted, and listed one by one while the lab traces them.

use std::ops::{Deref, DerefMut};

use hopcast_common::radio::Purpose;
use hopcast_common::wire::Packet;

use crate::counters::{Cause, Counters};
use crate::traffic::is_traffic;

/// The most events that wait to be taken. Later ones are left out.
const MAX_EVENTS: usize = 1 << 16;

/// Something that a node did with a packet.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub enum PacketEvent {
    /// It is in the datagram that was polled last.
    Sent(Packet),
    /// It was dropped, and counted in [`Counters::discarded`].
    Discarded(Packet, Cause),
}

#[derive(Default)]
pub(crate) struct Accounting {
    counters: Counters,
    events: Option<Vec<PacketEvent>>,
}

impl Accounting {
    /// Counts a packet that a link is sending, and returns what its datagram is for.
    pub fn count_sent(&mut self, packet: &Packet, is_retransmission: bool) -> Purpose {
        self.list(|| PacketEvent::Sent(packet.clone()));
        self.counters.count_sent(packet, is_retransmission)
    }

    pub fn discard(&mut self, packet: &Packet, cause: Cause) {
        if is_traffic(packet) {
            self.list(|| PacketEvent::Discarded(packet.clone(), cause));
        }
        self.counters.discard(packet, cause);
    }

    /// The events since the call before. The first call starts the list.
    pub fn take_events(&mut self) -> Vec<PacketEvent> {
        self.events.replace(Vec::new()).unwrap_or_default()
    }

    fn list(&mut self, event: impl FnOnce() -> PacketEvent) {
        if let Some(events) = self.events.as_mut().filter(|events| events.len() < MAX_EVENTS) {
            events.push(event());
        }
    }
}

impl Deref for Accounting {
    type Target = Counters;

    fn deref(&self) -> &Counters {
        &self.counters
    }
}

impl DerefMut for Accounting {
    fn deref_mut(&mut self) -> &mut Counters {
        &mut self.counters
    }
}
