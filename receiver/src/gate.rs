//! Lets frames through to the decoder in order, and decides how long to wait for one that is not whole.
//!
//! Decoding a damaged reference frame spoils every frame up to the next key frame. Holding the last
//! good picture spoils only the frames that go by meanwhile. So while the missing packets may still
//! come, the gate waits, past the frame's own time, and the decoder then catches up.

use std::collections::BTreeMap;
use std::time::Duration;

use hopcast_common::video::FrameKind;
use hopcast_common::wire::{Fragment, Missing, Packet};
use hopcast_common::{Instant, millis};

use crate::assembly::Assembly;

/// A frame is decoded this long before its time at the earliest, which bounds the pictures held.
const DECODE_AHEAD: Duration = millis(150);

/// When there is a reason to wait, a frame is still decoded this long before its time.
const DECODE_TIME: Duration = millis(8);

/// A packet is asked for once a later frame has been here this long: by then hop repair has had its turn.
const OVERTAKEN: Duration = millis(25);

/// A stream whose first key frame is further back than this many frames is being joined late.
const LATE_JOIN: u16 = 4;

/// The most packets held, some 70 MB: 15 s at 35 Mb/s. Past it, the oldest frame goes as it is.
const MAX_PACKETS: usize = 65_536;

const MAX_MISSING_RUNS: usize = 48;

#[derive(Default)]
pub(crate) struct Gate {
    frames: BTreeMap<u64, Assembly>,
    packets_held: usize,
    /// The last frame to go, and the number of the packet after it.
    passed: Option<(u64, u64)>,
    /// What the next frame's count of references will be if none is lost; `None` before the first key frame.
    next_reference: Option<u16>,
    /// The newest frame that went wrong, unless a whole key frame has gone through since.
    pub damaged: Option<u64>,
    /// How many packets the stream has in all, and when that was heard.
    pub end: Option<(u64, Instant)>,
}

/// A frame that has left the gate.
pub(crate) struct Passed {
    pub frame: Assembly,
    /// `None` if it cannot be decoded, for want of a key frame before it.
    pub references_lost: Option<u32>,
}

impl Gate {
    /// Says whether the fragment was new.
    pub fn add(&mut self, now: Instant, packet: &Packet, due: Instant, fragment: Fragment) -> bool {
        let header = fragment.header;
        if self.passed.is_some_and(|(number, _)| header.info.number <= number) {
            return false;
        }
        let joined_late =
            self.next_reference.is_none() && self.frames.is_empty() && header.references_before > LATE_JOIN;
        if joined_late && header.info.kind != FrameKind::I {
            self.damaged.get_or_insert(header.info.number);
        }
        let frame = self.frames.entry(header.info.number).or_insert_with(|| Assembly::new(now, header, due));
        (frame.due, frame.grace) = (frame.due.min(due), frame.grace.max(packet.grace));
        self.packets_held -= frame.packets_held();
        let is_new = frame.add(now, fragment);
        self.packets_held += frame.packets_held();
        is_new
    }

    /// When the oldest frame goes, as things stand. `patience` is how long a resend may take.
    pub fn next_release(&self, patience: Duration) -> Option<Instant> {
        let (_, head) = self.frames.first_key_value()?;
        if self.packets_held > MAX_PACKETS {
            return Some(Instant::LONG_AGO);
        }
        let is_key = |frame: &Assembly| frame.header.info.kind == FrameKind::I;
        if head.is_complete() && (is_key(head) || self.next_reference == Some(head.header.references_before))
        {
            let is_next = self.next_packet() == head.header.first_packet;
            return Some(head.due - if is_next { DECODE_AHEAD } else { DECODE_TIME });
        }
        if self.next_reference.is_none() && self.damaged.is_some() && !is_key(head) {
            return Some(head.due - DECODE_TIME);
        }
        let mut whole = self.frames.values().filter(|frame| frame.is_complete());
        let overtaken =
            whole.clone().map(|frame| frame.last_arrival).chain(self.end.map(|(_, heard)| heard)).min();
        let hopeless = overtaken.map(|at| at.max(head.due) + patience);
        let needless = whole.find(|frame| is_key(frame)).map(|key| key.due - DECODE_TIME);
        [Some(head.due + head.grace - DECODE_TIME), hopeless, needless].into_iter().flatten().min()
    }

    pub fn release(&mut self) -> Option<Passed> {
        let (number, frame) = self.frames.pop_first()?;
        let header = frame.header;
        self.packets_held -= frame.packets_held();
        self.passed = Some((number, frame.packet_numbers().end));

        let is_key = header.info.kind == FrameKind::I;
        let expected = self.next_reference.or(is_key.then_some(header.references_before));
        let references_lost =
            expected.map(|expected| u32::from(header.references_before.wrapping_sub(expected)));
        self.next_reference =
            expected.map(|_| header.references_before.wrapping_add(header.info.is_reference.into()));
        if (header.info.is_reference && !frame.is_complete()) || (!is_key && references_lost != Some(0)) {
            self.damaged = self.damaged.max(Some(number));
        } else if is_key {
            self.damaged = self.damaged.filter(|&damaged| damaged >= number);
        }
        Some(Passed { frame, references_lost })
    }

    fn next_packet(&self) -> u64 {
        self.passed.map_or(0, |(_, next)| next)
    }

    /// Frame `number` reached no decoder, so the next to pass must be a key frame.
    pub fn restart(&mut self, number: u64) {
        (self.next_reference, self.damaged) = (None, Some(number));
    }

    /// Whether the stream has ended, and nothing of it is still awaited.
    pub fn has_everything(&self) -> bool {
        self.end.is_some() && self.gaps().next().is_none()
    }

    /// When the first missing packet should be asked for.
    pub fn next_request(&self) -> Option<Instant> {
        self.gaps().next().map(|(_, overtaken)| overtaken + OVERTAKEN)
    }

    /// The packets that should be asked for by now.
    pub fn missing(&self, now: Instant) -> Vec<Missing> {
        let due = self.gaps().filter(|&(_, overtaken)| overtaken + OVERTAKEN <= now);
        due.map(|(run, _)| run).take(MAX_MISSING_RUNS).collect()
    }

    /// Each run of packets that something later has overtaken, and when it did.
    fn gaps(&self) -> impl Iterator<Item = (Missing, Instant)> {
        let starts = self
            .frames
            .values()
            .map(|frame| (frame.header.first_packet, frame.first_arrival))
            .chain(self.end);
        let before = std::iter::once(None).chain(self.frames.values().map(Some));
        before.zip(starts).flat_map(|(before, (start, overtaken))| {
            let from = before.map_or(self.next_packet(), |frame| frame.packet_numbers().end);
            let is_wanted =
                start > from && (before.is_some() || self.next_reference.is_some() || self.damaged.is_none());
            let between = is_wanted
                .then(|| Missing { first: from, count: (start - from).try_into().unwrap_or(u16::MAX) });
            let within =
                before.into_iter().flat_map(Assembly::missing).map(|first| Missing { first, count: 1 });
            within.chain(between).map(move |run| (run, overtaken))
        })
    }
}
