//! What a link saves when its packets are in no hurry. Quick acknowledgements and quick suspicion both
//! cost airtime, and on a crowded channel most suspicions are false.

use std::time::Duration;

use hopcast_common::wire::{Packet, Port};
use hopcast_common::{Instant, millis, secs};

use crate::counters::is_traffic;

/// A packet can spare this part of its time, on each hop.
const SPARE: u32 = 8;

/// On a contended channel, it waits out a silence for this part.
const CONTENDED_SPARE: u32 = 3;

/// Video with more time left than this has its acknowledgement held back, for at most this long.
const URGENT: Duration = millis(400);
const LONGEST_HOLD: Duration = millis(120);

/// The silence that is borne on a link that no stream has used for this long, and on any link at most.
const IDLE: Duration = secs(2);
const LONGEST_SILENCE: Duration = millis(250);

/// How much longer than usual the acknowledgement of `packet` may wait for others to cover.
pub(super) fn ack_hold(now: Instant, packet: &Packet) -> Duration {
    let spare = packet.kind.map(|_| packet.due.since(now).saturating_sub(URGENT) / SPARE);
    spare.unwrap_or_default().min(LONGEST_HOLD)
}

#[derive(Default)]
pub(super) struct Leisure {
    /// The [`ack_hold`] of the last packet sent.
    pub ack_hold: Duration,
    /// The silence that streams could bear when the last of their packets was sent, and when that was.
    bearable: Option<(Duration, Instant)>,
    telemetry_at: Option<Instant>,
}

impl Leisure {
    pub fn carry(&mut self, now: Instant, packet: &Packet, is_contended: bool) {
        self.ack_hold = ack_hold(now, packet);
        if packet.port == Port::Telemetry {
            self.telemetry_at = Some(now);
        }
        if is_traffic(packet) {
            // It falls only slowly: packets that a queue has made late are no reason to suspect a link.
            let before = self.bearable.map(|(was, at)| was.saturating_sub(now.since(at) / SPARE));
            let spare = if is_contended { CONTENDED_SPARE } else { SPARE };
            let bearable = (packet.due.since(now) / spare).max(before.unwrap_or_default());
            self.bearable = Some((bearable.min(LONGEST_SILENCE), now));
        }
    }

    pub fn carries_telemetry(&self, now: Instant) -> bool {
        self.telemetry_at.is_some_and(|at| now.since(at) < IDLE)
    }

    /// How long a silence is no cause for a detour.
    pub fn bearable_silence(&self, now: Instant) -> Duration {
        self.bearable.filter(|&(_, at)| now.since(at) < IDLE).map_or(LONGEST_SILENCE, |(silence, _)| silence)
    }
}
