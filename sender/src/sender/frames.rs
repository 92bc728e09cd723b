//! The way of a frame through the sender: cut, tagged, protected and routed.

use std::time::Duration;

use bytes::Bytes;
use hopcast_common::playout::PacketTrace;
use hopcast_common::video::{CodedFrame, FrameKind, MAX_FRAME};
use hopcast_common::wire::{Fragment, FrameHeader, Packet, Skipped, StreamMessage, Wire, Worth};
use hopcast_common::{Bitrate, Instant, Size};
use hopcast_relay::Node;
use hopcast_routing::Aid;

use super::{GRACE, Sender, dispatch};

use crate::rate::Budget;
use crate::{cut, parity};

/// The weight of one frame in the average of efficiency, and in that of a coded source's rate.
const GAIN: f64 = 0.15;
const SOURCE_GAIN: f64 = 0.02;

/// A coded frame beyond [`MAX_FRAME`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a coded frame of {} bytes is over the limit of {}: use a lower bitrate or a smaller picture", .0.as_bytes(), MAX_FRAME.as_bytes())]
pub struct FrameTooLarge(Size);

impl Sender {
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
        if self.tells_of_skip(now) {
            let packet = Packet { claim: self.stats.paused.then(|| self.demand.claim()), ..packet };
            dispatch(now, node, &self.demand, &mut self.audiences, packet, self.gop.place());
        }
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
        self.follow_scene(&frame);
        let budget = self.plan(now, node);
        if !self.config.adaptive {
            self.follow_source(&frame);
            let budget = budget.and_then(|budget| self.share_of(now, budget));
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

    /// Already coded video needs whatever rate it has, averaged over a GOP or two.
    fn follow_source(&mut self, frame: &CodedFrame) {
        let rate = frame.size() / self.demand.frame_interval * self.efficiency.recip();
        self.gop.follow(&frame.info, rate);
        self.demand.rate = self.demand.rate * (1.0 - SOURCE_GAIN) + rate * SOURCE_GAIN;
        self.stats.bitrate_kbps = (self.demand.rate * self.efficiency).as_kbps().round();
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
        let supersedes = header.info.kind == FrameKind::I && self.fresh_start.completes(now);
        let mut cost = Size::ZERO;
        for (index, body) in (0..).zip(bodies) {
            let is_parity = index >= header.packets;
            let packet = Packet {
                kind: Some(header.info.kind),
                supersedes,
                claim: Some(self.demand.claim()),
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
