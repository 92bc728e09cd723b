//! Packet duplication, for the small packets on which someone is waiting.
//!
//! Once in the driver, such a packet waits behind video, and then through a back-off that doubles with each collision.
//! So copies of it go in the video access class, which has its own queue, until the packet is acknowledged. They are
//! unnumbered: a numbered packet that overtook video would make that video look lost, and the link slow.

use std::collections::VecDeque;
use std::time::Duration;

use hopcast_common::token_bucket::TokenBucket;
use hopcast_common::wire::Packet;
use hopcast_common::{Bitrate, Instant, millis};

use crate::link::params::LinkParams;

/// The most copies of one transmission. They span a fade, and later ones would do no better than ARQ. Swept.
const MAX_COPIES: u8 = 3;

/// Copies may take this much of their share at once.
const BURST: Duration = millis(500);

/// The most packets that await a copy. Further ones get none.
const MAX_PENDING: usize = 64;

#[derive(Default)]
pub(super) struct Duplicator {
    /// In the order in which they are due.
    pending: VecDeque<Pending>,
    budget: TokenBucket,
}

struct Pending {
    packet: Packet,
    /// That of the transmission whose acknowledgement ends the copies.
    number: u16,
    copies_left: u8,
    due: Instant,
}

impl Duplicator {
    pub fn on_sent(&mut self, now: Instant, packet: Packet, number: u16) {
        if self.pending.len() < MAX_PENDING {
            self.pending.push_front(Pending { packet, number, copies_left: MAX_COPIES, due: now });
        }
    }

    pub fn next_due(&self) -> Option<Instant> {
        Some(self.pending.front()?.due)
    }

    /// The next copy that is due, and that a link of this capacity can afford.
    pub fn poll(
        &mut self,
        now: Instant,
        capacity: Bitrate,
        params: &LinkParams,
        is_unacknowledged: impl Fn(u16) -> bool,
    ) -> Option<Packet> {
        while let Some(pending) = self.pending.pop_front_if(|pending| pending.due <= now) {
            let (rate, size) = (capacity * params.duplicate_share, pending.packet.size());
            let can_afford = size <= rate * BURST.saturating_sub(self.budget.debt(now));
            if !can_afford || !is_unacknowledged(pending.number) {
                continue;
            }
            self.budget.charge(now, size / rate, Duration::ZERO);
            let copy = pending.packet.clone();
            if pending.copies_left > 1 {
                let (copies_left, due) = (pending.copies_left - 1, now + params.duplicate_interval);
                self.pending.push_back(Pending { copies_left, due, ..pending });
            }
            return Some(copy);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::wire::Port;
    use hopcast_common::{Size, StreamId, secs};

    use super::*;

    /// When copies go in 10 s, of packets that are sent at intervals of `every` and acknowledged after `rtt`.
    fn copies(capacity: Bitrate, every: usize, rtt: u64) -> (Vec<u64>, Size) {
        let packet = Packet::new(StreamId::default(), Port::Telemetry, Instant::ZERO, vec![0; 100].into());
        let (mut duplicator, mut sent) = (Duplicator::default(), Vec::new());
        for ms in 0..10_000 {
            let now = Instant::ZERO + millis(ms);
            if (ms as usize).is_multiple_of(every) {
                duplicator.on_sent(now, packet.clone(), ms as u16);
            }
            let is_unacknowledged = |number| ms < u64::from(number) + rtt;
            while duplicator.poll(now, capacity, &LinkParams::default(), is_unacknowledged).is_some() {
                sent.push(ms);
            }
        }
        let size = packet.size() * sent.len() as f64;
        (sent, size)
    }

    #[test]
    fn a_packet_is_copied_at_once_and_then_until_it_is_acknowledged() {
        let interval = LinkParams::default().duplicate_interval.as_millis() as u64;
        let times = |rtt| copies(Bitrate::mbps(10), 10_000, rtt).0;
        assert_eq!(times(5), [0]);
        assert_eq!(times(interval + 1), [0, interval]);
        assert_eq!(times(1000), [0, interval, 2 * interval]);
    }

    #[test]
    fn copies_keep_to_their_share_of_a_link_and_a_thin_or_unmeasured_one_has_none() {
        let share = copies(Bitrate::mbps(10), 2, 1000).1 / secs(10) / Bitrate::mbps(10);
        assert!((0.009..0.011).contains(&share), "{share}");
        assert!([Bitrate::ZERO, Bitrate::kbps(200)].iter().all(|&thin| copies(thin, 100, 1000).0.is_empty()));
    }
}
