//! How much time the most urgent stream on a link has, which sets how soon a silence is worth probing.

use std::time::Duration;

use hopcast_common::wire::Packet;
use hopcast_common::{Instant, StreamId, millis, secs};
use smallvec::SmallVec;

/// The latency for which the link's timers are given.
const REFERENCE_LATENCY: Duration = millis(200);

/// The timers are stretched this much at most.
const MAX_STRETCH: f64 = 15.0;

/// A stream counts for this long after its last packet.
const STREAM_TIMEOUT: Duration = secs(2);

/// With more streams than this, the timers are not stretched.
const MAX_STREAMS: usize = 32;

#[derive(Default)]
pub(super) struct Urgency {
    /// Each stream's time left, and when its last packet was sent.
    streams: SmallVec<[(StreamId, Duration, Instant); 2]>,
}

impl Urgency {
    pub fn on_traffic(&mut self, now: Instant, packet: &Packet) {
        self.streams.retain(|&mut (.., at)| now.since(at) < STREAM_TIMEOUT);
        let left = packet.due.since(now);
        if let Some((_, before, at)) = self.streams.iter_mut().find(|it| it.0 == packet.stream) {
            // A queue that uses up the time is no reason to add probes to it.
            (*before, *at) = (left.max(before.saturating_sub(now.since(*at) / 16)), now);
        } else if self.streams.len() <= MAX_STREAMS {
            self.streams.push((packet.stream, left, now));
        }
    }

    /// How many times the reference latency every stream has; at least 1.
    pub fn stretch(&self, now: Instant) -> f64 {
        let current = self.streams.iter().filter(|&&(.., at)| now.since(at) < STREAM_TIMEOUT);
        let least = current.map(|it| it.1).min().filter(|_| self.streams.len() <= MAX_STREAMS);
        least.map_or(1.0, |left| left.div_duration_f64(REFERENCE_LATENCY).clamp(1.0, MAX_STRETCH))
    }
}

#[cfg(test)]
mod tests {
    use hopcast_common::NodeId;
    use hopcast_common::wire::Port;

    use super::*;

    #[test]
    fn the_most_urgent_stream_sets_the_timers_for_as_long_as_it_lasts() {
        let mut urgency = Urgency::default();
        let mut send = |source, at: u64, left| {
            let (now, stream) =
                (Instant::ZERO + secs(at), StreamId { source: NodeId(source), ..Default::default() });
            urgency
                .on_traffic(now, &Packet::new(stream, Port::Video, now + millis(left), Default::default()));
            urgency.stretch(now)
        };
        assert_eq!(
            [send(1, 0, 2000), send(2, 0, 150), send(1, 1, 2000), send(1, 2, 2000)],
            [10.0, 1.0, 1.0, 10.0]
        );
    }
}
