//! How one viewer fares beside the others, and what it may therefore ask of the picture that they share.

use std::time::Duration;

use hopcast_common::video::FrameKind;
use hopcast_common::wire::{FrameHeader, Packet, Skipped, StreamMessage, Wire};
use hopcast_common::{Instant, millis, secs};

use crate::rate::Budget;

/// A viewer that has lagged this long is on a bad branch, and not in a fade. Good times count half against it.
const THIN_AFTER: Duration = millis(400);
const MOST_STRAIN: Duration = millis(1500);

/// A viewer may cost the others this many key frames in a row, and then one in each such interval.
const KEY_FRAME_BURST: u32 = 2;
const KEY_FRAME_INTERVAL: Duration = secs(5);

/// The share of its room that must be free for a thin viewer to be sent anything but a key frame.
const FREE_ROOM: f64 = 0.5;

/// What a viewer gets of a packet.
pub(crate) enum Fare {
    Whole,
    /// Word that the frame will not come, in place of its first packet.
    Notice(Skipped),
    Nothing,
}

#[derive(Default)]
pub(crate) struct Standing {
    /// What its own routes could take when they were last planned.
    pub budget: Budget,
    /// The bitrate does not wait for it.
    pub lags: bool,
    /// Its picture is wrong, and no key frame has been sent since.
    pub needs_key: bool,
    /// The first packet that it can use. Earlier ones were of another copy, or were kept from it.
    pub first_packet: u64,
    strain: Duration,
    judged_at: Option<Instant>,
    keys_spent_until: Option<Instant>,
    /// The newest frame, and whether it is kept from it.
    withheld: Option<(u64, bool)>,
}

impl Standing {
    /// For a viewer whose first packet will be this one.
    pub fn from_packet(first_packet: u64) -> Self {
        Self { first_packet, ..Self::default() }
    }

    pub fn judge(&mut self, now: Instant, lags: bool, is_refused_key: bool) {
        let passed = now.since(self.judged_at.replace(now).unwrap_or(now));
        self.lags = lags;
        self.strain = if lags || is_refused_key {
            (self.strain + passed).min(MOST_STRAIN)
        } else {
            self.strain.saturating_sub(passed / 2)
        };
    }

    /// What has gone before is not held against it.
    pub fn forgive(&mut self) {
        self.strain = Duration::ZERO;
    }

    pub fn is_thin(&self) -> bool {
        self.strain > THIN_AFTER
    }

    /// Whether frames are kept from it until the next key frame.
    pub fn is_cut_off(&self) -> bool {
        self.first_packet == u64::MAX
    }

    /// Whether it may have a key frame at the others' expense. If so, that is counted.
    pub fn claim_key(&mut self, now: Instant) -> bool {
        let spent_until = self.keys_spent_until.unwrap_or(now).max(now) + KEY_FRAME_INTERVAL;
        let may =
            self.budget.is_clear(FREE_ROOM) && spent_until <= now + KEY_FRAME_INTERVAL * KEY_FRAME_BURST;
        if may {
            self.keys_spent_until = Some(spent_until);
        }
        may
    }

    /// A thin viewer gets each key frame that it has room for, and then as many frames as fit.
    pub fn fare(&mut self, packet: &Packet) -> Fare {
        self.needs_key &= packet.kind != Some(FrameKind::I);
        let is_choosy =
            self.is_thin() || self.is_cut_off() || self.withheld.is_some_and(|(_, withheld)| withheld);
        let message =
            (is_choosy && packet.kind.is_some()).then(|| StreamMessage::decode(packet.payload.clone()));
        let Some(Ok(StreamMessage::Fragment(fragment))) = message else { return Fare::Whole };
        let info = fragment.header.info;
        match self.withheld {
            Some((number, true)) if number == info.number => Fare::Nothing,
            Some((number, _)) if number >= info.number => Fare::Whole,
            _ => match self.withholds(&fragment.header) {
                true => Fare::Notice(Skipped { number: info.number, timestamp: info.timestamp }),
                false => Fare::Whole,
            },
        }
    }

    fn withholds(&mut self, header: &FrameHeader) -> bool {
        let is_key = header.info.kind == FrameKind::I;
        let is_full = self.is_thin() && !self.budget.is_clear(if is_key { 0.0 } else { FREE_ROOM });
        let withholds = is_full || (self.is_cut_off() && !is_key);
        if withholds && header.info.is_reference {
            self.first_packet = u64::MAX;
        } else if is_key {
            self.first_packet = header.first_packet;
        }
        self.withheld = Some((header.info.number, withholds));
        withholds
    }
}
