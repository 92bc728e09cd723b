//! The load offered to a link, and the streams that it comes from.

use std::time::Duration;

use hopcast_common::wire::{DemandTag, Packet};
use hopcast_common::{Bitrate, Instant, Size, StreamId, millis, secs};

use crate::traffic::TrafficClass;

/// The time constant of the load average.
const TIME_CONSTANT: Duration = millis(250);

/// A stream counts as crossing the link for this long after its last frame.
const STREAM_TIMEOUT: Duration = millis(500);
const MAX_STREAMS: usize = 127;

/// A link that carried a stream this lately may soon be asked to again.
const RECENT_USE: Duration = secs(20);

/// A link is not limiting if its capacity is this many times its last load, and this much more.
const HEADROOM: f64 = 1.5;
const MIN_SPARE: Bitrate = Bitrate::kbps(200);

#[derive(Default)]
pub(super) struct OfferedLoad {
    offered: Size,
    offered_at: Option<Instant>,
    streams: Vec<(StreamId, Instant, DemandTag)>,
    telemetry_at: Option<Instant>,
    bulk_at: Option<Instant>,
}

impl OfferedLoad {
    /// Counts a stream's packet if it is video, states a demand, or is large. Bulk yields to streams, so they are not
    /// to make room for it.
    pub fn on_offered(&mut self, now: Instant, packet: &Packet) {
        let is_large = packet.payload.len() > Packet::MAX_PAYLOAD / 2;
        match TrafficClass::of(packet) {
            TrafficClass::Bulk => self.bulk_at = Some(now),
            TrafficClass::Stream if packet.kind.is_some() || packet.claim.is_some() || is_large => {
                self.count(now, packet)
            }
            _ => {}
        }
    }

    fn count(&mut self, now: Instant, packet: &Packet) {
        self.offered = self.rate(now) * TIME_CONSTANT + packet.size();
        self.offered_at = Some(now);
        self.streams.retain(|&(stream, at, _)| stream != packet.stream && now.since(at) < STREAM_TIMEOUT);
        if self.streams.len() < MAX_STREAMS {
            self.streams.push((packet.stream, now, packet.claim.unwrap_or_default()));
        }
    }

    pub fn on_sent(&mut self, now: Instant, packet: &Packet) {
        if TrafficClass::of(packet) == TrafficClass::Telemetry {
            self.telemetry_at = Some(now);
        }
    }

    pub fn carries_streams(&self, now: Instant) -> bool {
        self.demands(now).next().is_some()
    }

    pub fn carries_bulk(&self, now: Instant) -> bool {
        self.bulk_at.is_some_and(|at| now.since(at) < STREAM_TIMEOUT)
    }

    /// The class that sets how much the driver may hold: of those crossing, the one that can least wait behind it.
    pub fn strictest_class(&self, now: Instant) -> TrafficClass {
        if self.telemetry_at.is_some_and(|at| now.since(at) < STREAM_TIMEOUT) {
            TrafficClass::Telemetry
        } else if self.carries_bulk(now) && !self.carries_streams(now) {
            TrafficClass::Bulk
        } else {
            TrafficClass::Stream
        }
    }

    pub fn rate(&self, now: Instant) -> Bitrate {
        let age = self.offered_at.map_or(0.0, |at| now.since(at).div_duration_f64(TIME_CONSTANT));
        self.offered * (-age).exp() / TIME_CONSTANT
    }

    pub fn demands(&self, now: Instant) -> impl Iterator<Item = (StreamId, DemandTag)> {
        self.streams
            .iter()
            .filter(move |&&(_, at, _)| now.since(at) < STREAM_TIMEOUT)
            .map(|&(stream, _, demand)| (stream, demand))
    }

    /// Whether a stream has lately had less of the link than it could use, if it carries `capacity`.
    pub fn wants_more(&self, now: Instant, capacity: Bitrate) -> bool {
        let wanted = (self.offered / TIME_CONSTANT * HEADROOM + MIN_SPARE)
            .max(self.demands(now).map(|(_, it)| it.max_rate()).sum());
        self.offered_at.is_some_and(|at| now.since(at) < RECENT_USE) && capacity < wanted
    }
}
