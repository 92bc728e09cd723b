//! How much a link is being used, and when an unused one should be measured again.

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::link::FULL_DATAGRAM;
use hopcast_common::wire::{Claim, Packet, Port, Weight};
use hopcast_common::{Bitrate, Instant, Route, Size, StreamId, millis, secs};
use hopcast_routing::share;

use super::pace::MEASURABLE;

/// The time constant of the load average.
const LOAD_MEMORY: Duration = millis(250);

/// A stream counts as crossing the link for this long after its last frame.
const STREAM_MEMORY: Duration = millis(500);
const MAX_STREAMS: usize = 127;

/// A link that carried a stream this lately may soon be asked to again.
const RECENT: Duration = secs(20);

/// A survey is this many full packets in a row.
const SURVEY_PACKETS: usize = 3;

/// The least and most time between surveys, and between those the share of a link's time that they
/// take: if it was recently used, and if not. The most is what frees a link from a wrong, low estimate.
const RECENT_SURVEYS: (Duration, Duration, f64) = (secs(1), secs(2), 0.01);
const IDLE_SURVEYS: (Duration, Duration, f64) = (secs(40), secs(120), 0.0001);

/// A link that had this many times the capacity that its last load needed, and more than scant, needs no watching.
const AMPLE: f64 = 1.5;
const SCANT: Bitrate = Bitrate::kbps(200);

/// The first survey competes with every other new link's, so a second follows after about this.
const SECOND_SURVEY: Duration = millis(1500);
const UNMEASURED_SURVEY: Duration = millis(300);

#[derive(Default)]
pub(super) struct Usage {
    offered: Size,
    offered_at: Option<Instant>,
    streams: Vec<(StreamId, Instant, Claim)>,
    received_at: Option<Instant>,
    measured_at: Option<Instant>,
    surveys: u32,
}

impl Usage {
    pub fn offer(&mut self, now: Instant, packet: &Packet) {
        self.offered = self.load(now) * LOAD_MEMORY + packet.size();
        self.offered_at = Some(now);
        if packet.size() >= MEASURABLE * 2.0 {
            self.measured_at = Some(now);
        }
        self.streams.retain(|&(stream, at, _)| stream != packet.stream && now.since(at) < STREAM_MEMORY);
        if self.streams.len() < MAX_STREAMS {
            self.streams.push((packet.stream, now, packet.claim.unwrap_or_default()));
        }
    }

    /// A stream's packet has come the other way.
    pub fn receive(&mut self, now: Instant) {
        self.received_at = Some(now);
    }

    pub fn is_receiving(&self, now: Instant) -> bool {
        self.received_at.is_some_and(|at| now.since(at) < STREAM_MEMORY)
    }

    pub fn load(&self, now: Instant) -> Bitrate {
        let age = self.offered_at.map_or(0.0, |at| now.since(at).div_duration_f64(LOAD_MEMORY));
        self.offered * (-age).exp() / LOAD_MEMORY
    }

    pub fn streams(&self, now: Instant) -> u8 {
        self.claims(now).count() as u8
    }

    pub fn weights(&self, now: Instant, capacity: Bitrate) -> Weight {
        share::weights(capacity, &self.claims(now).collect::<Vec<_>>())
    }

    fn claims(&self, now: Instant) -> impl Iterator<Item = Claim> {
        self.streams
            .iter()
            .filter(move |&&(_, at, _)| now.since(at) < STREAM_MEMORY)
            .map(|&(.., claim)| claim)
    }

    pub fn is_recent(&self, now: Instant) -> bool {
        self.offered_at.is_some_and(|at| now.since(at) < RECENT)
    }

    /// Filler to send, if traffic has not measured the link lately. `stagger`, from 1 to 2, stretches the
    /// wait so that links do not survey together.
    pub fn survey(&mut self, now: Instant, capacity: Bitrate, stagger: f64) -> Vec<Packet> {
        let (least, most, share) =
            if self.is_recent(now) && capacity < self.offered / LOAD_MEMORY * AMPLE + SCANT {
                RECENT_SURVEYS
            } else {
                IDLE_SURVEYS
            };
        let interval = match self.surveys {
            _ if capacity == Bitrate::ZERO => UNMEASURED_SURVEY * self.surveys.min(20),
            1 => SECOND_SURVEY,
            _ => (FULL_DATAGRAM * (SURVEY_PACKETS as f64 / share) / capacity).clamp(least, most),
        };
        if self.measured_at.is_some_and(|at| now.since(at) < interval.mul_f64(stagger)) {
            return Vec::new();
        }
        self.measured_at = Some(now);
        self.surveys = self.surveys.saturating_add(1);
        let filler = Packet::new(
            StreamId::default(),
            Port::Padding,
            now + secs(1),
            Bytes::from_static(&[0; Packet::MAX_PAYLOAD]),
        );
        let mut packets =
            vec![Packet { tries: 1, routes: [Route::default()].into(), ..filler }; SURVEY_PACKETS];
        packets[SURVEY_PACKETS - 1].ends_burst = true;
        packets
    }
}
