//! The sending end of the flows to one peer.

use std::time::Duration;

use hopcast_common::token_bucket::TokenBucket;
use hopcast_common::wire::{Chunk, Packet};
use hopcast_common::{Instant, StreamId, millis};

use super::bulk_rate::{BulkRate, RouteView};
use super::fair_queue::FairQueue;

/// With no route, the queue is looked at this often.
const RETRY_INTERVAL: Duration = millis(50);

pub(super) struct Outbound {
    /// New for each `Outbound`, so that the peer knows when its numbers start again.
    pub stream: StreamId,
    pub queue: FairQueue,
    pub used_at: Instant,
    /// When a segment last went.
    pub sent_at: Instant,
    /// Numbers its urgent packets, by which relays know their copies.
    pub urgent_packets: u16,
    rate: BulkRate,
    pacer: TokenBucket,
    next_burst: Instant,
    /// After this the pacer would let something go.
    earliest_burst: Instant,
    utilisation: f64,
}

impl Outbound {
    pub fn new(now: Instant, stream: StreamId) -> Self {
        Self {
            stream,
            queue: FairQueue::default(),
            used_at: now,
            sent_at: Instant::LONG_AGO,
            urgent_packets: 0,
            rate: BulkRate::default(),
            pacer: TokenBucket::default(),
            next_burst: now,
            earliest_burst: now,
            utilisation: 0.0,
        }
    }

    pub fn next_due(&self) -> Option<Instant> {
        (!self.queue.is_empty()).then_some(self.next_burst)
    }

    /// A frame's last packet is passing. A burst that goes now shares the frame's aggregates and acknowledgements,
    /// where one between frames would collide with them at hidden nodes.
    pub fn on_frame_end(&mut self, now: Instant) {
        if now > self.earliest_burst && !self.queue.is_empty() {
            self.next_burst = now;
        }
    }

    /// The chunks of each segment of the burst that is due.
    pub fn take_burst(&mut self, now: Instant, route: Option<&RouteView>) -> Vec<Vec<Chunk>> {
        let Some(route) = route else {
            self.next_burst = now + RETRY_INTERVAL;
            return Vec::new();
        };
        let (burst, mut segments) = (self.rate.update(now, route, self.utilisation), Vec::new());
        while !self.queue.is_empty() && self.pacer.debt(now) < burst.interval {
            let chunks = self.queue.pop_segment(now);
            let size = Packet::size_of(chunks.iter().map(|chunk| chunk.data.len()).sum());
            self.pacer.charge(now, size / burst.rate, Duration::ZERO);
            segments.extend(Some(chunks).filter(|chunks| !chunks.is_empty()));
        }
        let debt = self.pacer.debt(now);
        self.utilisation = debt.div_duration_f64(burst.interval).min(1.0);
        self.earliest_burst = now + debt.saturating_sub(burst.interval);
        self.next_burst = now + debt.max(burst.interval);
        self.used_at = now;
        segments
    }
}
