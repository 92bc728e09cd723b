//! What one neighbour has yet to be told, and how fast.

use std::collections::BTreeSet;
use std::time::Duration;

use hopcast_common::wire::{Packet, Port, Wire, Writer};
use hopcast_common::{Bitrate, Instant, NodeId, Route, StreamId, millis, secs};
use hopcast_routing::View;

/// Even on a slow link, one packet of reports follows another within this and the calm.
const LONGEST_GAP: Duration = millis(500);

/// About this many reports fill a packet. Emptier packets cost nearly as much air, so they are
/// rationed: a burst of this many, which comes back over the mesh's calm.
const FULL: usize = 5;
const SPARSE_BURST: u32 = 5;

/// Tries on the hop. In a larger mesh, a report that a poor link loses comes by another.
const EAGER_TRIES: u8 = 15;
const CALM_TRIES: u8 = 3;

pub(super) struct Audience {
    pub instance: u64,
    untold: BTreeSet<NodeId>,
    due: Option<Instant>,
    busy_until: Instant,
    sparse_spent_until: Instant,
    sparse_from: Instant,
}

impl Audience {
    pub fn new(now: Instant, instance: u64, untold: BTreeSet<NodeId>) -> Self {
        Self { instance, untold, due: Some(now), busy_until: now, sparse_spent_until: now, sparse_from: now }
    }

    pub fn owe(&mut self, node: NodeId, by: Instant) {
        self.untold.insert(node);
        self.due = Some(self.due.map_or(by, |due| due.min(by)));
    }

    /// The neighbour has shown that it holds this node's report.
    pub fn knows(&mut self, node: NodeId) {
        self.untold.remove(&node);
        self.due = self.due.filter(|_| !self.untold.is_empty());
    }

    pub fn wait_until(&mut self, at: Instant) {
        self.busy_until = at;
    }

    pub fn next_due(&self) -> Option<Instant> {
        let due = self.due?.max(self.busy_until);
        Some(if self.untold.len() < FULL { due.max(self.sparse_from) } else { due })
    }

    /// The next packet on the hop from `me` to `peer`, which reports may use at `rate`.
    pub fn take_packet(
        &mut self,
        now: Instant,
        [me, peer]: [NodeId; 2],
        view: &View,
        rate: Bitrate,
        calm: Duration,
    ) -> Option<Packet> {
        if self.untold.len() < FULL {
            self.sparse_spent_until = self.sparse_spent_until.max(now) + calm / SPARSE_BURST;
            self.sparse_from = self.sparse_spent_until - calm;
        }
        let mut payload = Writer::default();
        while let Some(&node) = self.untold.get(&me).or(self.untold.first()) {
            let before = payload.0.len();
            view.report(node).inspect(|report| report.write(&mut payload));
            if payload.0.len() > Packet::MAX_PAYLOAD {
                payload.0.truncate(before);
                break;
            }
            self.untold.remove(&node);
        }
        self.due = self.due.filter(|_| !self.untold.is_empty());
        let packet = Packet::new(StreamId::default(), Port::Reports, now + millis(100), payload.finish());
        self.busy_until = now + (packet.size() / rate).min(LONGEST_GAP + calm);
        let routes = [Route::from_iter([peer])].into();
        (!packet.payload.is_empty()).then(|| Packet {
            grace: secs(3),
            tries: if calm.is_zero() { EAGER_TRIES } else { CALM_TRIES },
            ends_burst: true,
            routes,
            ..packet
        })
    }
}
