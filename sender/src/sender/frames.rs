//! The way of a frame through the sender: ordered, cut, tagged, protected and routed.

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::playout::PacketTrace;
use hopcast_common::video::{CodedFrame, FrameKind, FrameOrder, MAX_FRAME};
use hopcast_common::wire::{Fragment, FrameHeader, Packet, Skipped, StreamMessage, Wire, Worth};
use hopcast_common::{Bitrate, Instant, Size, millis};
use hopcast_relay::Node;
use hopcast_routing::Aid;

use super::{GRACE, Sender, dispatch};
use crate::audience::Audience;
use crate::rate::Budget;
use crate::{cut, parity};

/// While a frame can arrive at all, it gets at least this share of the usual bits: less looks no better than a repeat.
const LEAST_SHARE: f64 = 0.2;

/// A key frame that mends the picture waits until this share of the room is free, lest it cause the next loss.
const KEY_FRAME_ROOM: f64 = 0.5;

/// Of already coded video, a frame that nothing depends on goes only while this share of the room is free.
const LUXURY_ROOM: f64 = 0.6;

/// A backlog that would make frames later than this is given up for a fresh start.
const LONGEST_FREEZE: Duration = millis(100);

/// Encoders fall apart below about this.
const LEAST_BITRATE: Bitrate = Bitrate::kbps(16);

/// The buffer of an encoder that does not adapt, as live encoders are commonly set.
const FIXED_BUFFER: Duration = millis(200);

/// The weight of one frame in the running averages.
const GAIN: f64 = 0.15;

/// A coded frame beyond [`MAX_FRAME`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a coded frame of {} bytes is over the limit of {}: use a lower bitrate or a smaller picture", .0.as_bytes(), MAX_FRAME.as_bytes())]
pub struct FrameTooLarge(Size);

impl Sender {
    /// How to encode the next frame. `None` if it could not arrive in time: then call
    /// [`Sender::skip_frame`] instead of encoding it, so that no later frame depends on it.
    pub fn order(&mut self, now: Instant, node: &Node) -> Option<FrameOrder> {
        if self.should_start_afresh(now, node) {
            self.start_afresh(now);
        }
        let (budget, most, key) = (self.plan(now, node), self.config.max_bitrate, self.gop.is_key_due());
        let order = if self.has(Aid::Adaptation) {
            let budget = budget.filter(|budget| self.has_room_to_encode(budget))?;
            let ordinary = budget.capacity.min(self.demand.rate) * self.efficiency;
            let least = (ordinary * LEAST_SHARE).max(LEAST_BITRATE);
            let bitrate = (budget.rate * self.efficiency).max(least).min(most);
            let max_size = (budget.room * self.efficiency)
                .max(least * self.demand.frame_interval.min(self.demand.latency));
            FrameOrder { bitrate, max_size: max_size.min(MAX_FRAME), key }
        } else {
            FrameOrder { bitrate: most, max_size: most * FIXED_BUFFER, key }
        };
        self.stats.bitrate_kbps = order.bitrate.as_kbps();
        Some(order)
    }

    /// After a sharp fall in capacity, the frames already on their way can take many frames' time to
    /// clear. A coarse key frame that overtakes them costs less than that freeze.
    fn should_start_afresh(&mut self, now: Instant, node: &Node) -> bool {
        let is_allowed =
            self.has(Aid::Adaptation) && self.has(Aid::KeyOnDemand) && now.since(self.fresh_start.0) > GRACE;
        let is_hopeless = self.plan(now, node).is_some_and(|budget| budget.lateness > LONGEST_FREEZE);
        is_allowed
            && is_hopeless
            && !self.audiences.iter().flat_map(Audience::outlooks).any(|route| route.suspect)
    }

    fn start_afresh(&mut self, now: Instant) {
        self.audiences.iter_mut().for_each(|audience| audience.abandon(now));
        self.history.clear();
        self.gop.want_key();
        (self.fresh_start, self.planned_at) = ((now, true), None);
    }

    fn has_room_to_encode(&self, budget: &Budget) -> bool {
        if self.fresh_start.1 {
            true
        } else if self.gop.is_broken() {
            budget.is_clear(KEY_FRAME_ROOM)
        } else {
            budget.lateness.is_zero()
        }
    }

    /// Whether already coded video should do without this frame. The frames that nothing depends on
    /// go first, then the rest of a GOP, and key frames last.
    fn should_shed(&self, frame: &CodedFrame, budget: Option<Budget>) -> bool {
        let Some(budget) = budget else { return true };
        match frame.info.kind {
            FrameKind::I => !budget.is_clear(0.0),
            _ if self.gop.is_broken() => true,
            _ if frame.info.is_reference => {
                !budget.is_clear(0.0) || (!budget.is_clear(KEY_FRAME_ROOM) && frame.size() > budget.room)
            }
            _ => !budget.is_clear(LUXURY_ROOM),
        }
    }

    /// Tells the receivers that source frame `number` will not come.
    pub fn skip_frame(
        &mut self,
        now: Instant,
        node: &mut Node,
        captured: Instant,
        number: u64,
        timestamp: Duration,
    ) {
        let (skipped, due) = (Skipped { number, timestamp }, captured + self.demand.latency);
        self.newest = Some((skipped, due));
        self.gop.pass(number, false);
        self.stats.frames_skipped += 1;
        let packet = self.packet(node, due, StreamMessage::Skipped(skipped).encode());
        dispatch(now, node, &self.demand, &mut self.audiences, packet, self.gop.place());
    }

    /// Sends a frame that entered the program at `captured`.
    pub fn send_frame(
        &mut self,
        now: Instant,
        node: &mut Node,
        captured: Instant,
        frame: CodedFrame,
    ) -> Result<(), FrameTooLarge> {
        let (info, pieces) = (frame.info, cut::cut(&frame));
        if frame.size() > MAX_FRAME || pieces.len() > Fragment::MAX_PACKETS.into() {
            return Err(FrameTooLarge(frame.size()));
        }
        let budget = self.plan(now, node);
        if !self.config.adaptive {
            self.demand.rate = self.demand.rate * (1.0 - GAIN / 8.0)
                + frame.size() / self.demand.frame_interval * (GAIN / 8.0 / self.efficiency);
            self.stats.bitrate_kbps = (self.demand.rate * self.efficiency).as_kbps().round();
            if self.has(Aid::Adaptation) && self.should_shed(&frame, budget) {
                self.skip_frame(now, node, captured, info.number, info.timestamp);
                if info.is_reference {
                    self.gop.want_key();
                }
                return Ok(());
            }
        }

        let due = captured + self.demand.latency;
        self.newest = Some((Skipped { number: info.number, timestamp: info.timestamp }, due));
        self.gop.pass(info.number, info.kind == FrameKind::I);
        let bodies: Vec<_> = pieces.iter().map(Wire::encode).collect();
        let parity = parity::encode(&bodies, self.parity_for(now, node, due, &frame, bodies.len(), budget));
        let header = FrameHeader {
            info,
            references_before: self.references,
            first_packet: self.stats.packets,
            packets: bodies.len() as u16,
            parity: parity.len() as u8,
        };
        for (id, piece) in (header.first_packet..).zip(&pieces) {
            self.trace.push(PacketTrace {
                at: now,
                id,
                frame: info.number,
                kind: info.kind,
                size: Size::bytes(piece.data.len()),
            });
        }
        let cost = self.send_fragments(
            now,
            node,
            due,
            header,
            self.gop.worth(&frame),
            bodies.into_iter().chain(parity),
        );
        self.count(&header, frame.size(), cost);
        Ok(())
    }

    fn parity_for(
        &self,
        now: Instant,
        node: &Node,
        due: Instant,
        frame: &CodedFrame,
        packets: usize,
        budget: Option<Budget>,
    ) -> usize {
        /// Even with capacity to spare, airtime is not free: others could use it.
        const LEAST_SCARCITY: f64 = 0.1;
        let Some(budget) = budget.filter(|_| self.has(Aid::Parity)) else { return 0 };
        let tries = if self.has(Aid::Repair) { u8::MAX } else { 1 };
        let left = due.since(now).saturating_sub(frame.size() / budget.capacity);
        let misses = self.audiences.iter().flat_map(|audience| audience.links(node).zip(audience.outlooks()));
        let miss = misses.map(|(links, route)| {
            parity::chance_of_missing(&links, left.saturating_sub(route.transit), tries)
        });
        let scarcity = (self.demand.rate / budget.capacity).powi(4).clamp(LEAST_SCARCITY, 1.0);
        parity::how_many(packets, miss.fold(0.0, f64::max), self.gop.worth(frame), scarcity)
    }

    /// Returns what they cost a link.
    fn send_fragments(
        &mut self,
        now: Instant,
        node: &mut Node,
        due: Instant,
        header: FrameHeader,
        worth: f64,
        bodies: impl Iterator<Item = Bytes>,
    ) -> Size {
        let keeps = header.info.is_reference && self.has(Aid::LatePackets);
        let supersedes = header.info.kind == FrameKind::I && std::mem::take(&mut self.fresh_start.1);
        let mut cost = Size::ZERO;
        for (index, body) in (0..).zip(bodies) {
            let is_parity = index >= header.packets;
            let packet = Packet {
                kind: Some(header.info.kind),
                supersedes,
                // Parity is needed only if another packet fails, so it is the first to go.
                worth: Worth::of(worth / f64::from(header.packets) / if is_parity { 8.0 } else { 1.0 }),
                grace: if keeps && !is_parity { GRACE } else { Duration::ZERO },
                ends_burst: index + 1 == header.packets + u16::from(header.parity),
                ..self.packet(node, due, StreamMessage::Fragment(Fragment { header, index, body }).encode())
            };
            cost += packet.size();
            let expected =
                dispatch(now, node, &self.demand, &mut self.audiences, packet.clone(), self.gop.place());
            if !is_parity && self.has(Aid::Resend) {
                self.history.keep(now, packet, expected);
            }
        }
        cost
    }

    fn count(&mut self, header: &FrameHeader, size: Size, cost: Size) {
        self.references = self.references.wrapping_add(header.info.is_reference.into());
        self.sent[header.info.kind as usize].frames += 1;
        self.sent[header.info.kind as usize].packets += u64::from(header.packets);
        self.stats.frames_sent += 1;
        self.stats.key_frames += u64::from(header.info.kind == FrameKind::I);
        self.stats.video_bytes += size.as_bytes() as u64;
        self.stats.packets += u64::from(header.packets);
        self.stats.parity_packets += u64::from(header.parity);

        // A frame much smaller than was ordered is mostly headers, and says little about a full one.
        let ordered = Bitrate::bps((self.stats.bitrate_kbps * 1e3) as u64) * self.demand.frame_interval;
        self.efficiency += GAIN * (size / ordered).min(1.0) * (size / cost - self.efficiency);
        if self.config.adaptive {
            self.demand.rate = self.config.max_bitrate * self.efficiency.max(0.5).recip();
        }
    }
}
