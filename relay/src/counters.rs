//! A node's packet counters.

use std::collections::BTreeMap;

use hopcast_common::radio::Purpose;
use hopcast_common::video::FrameKind;
use hopcast_common::wire::{Packet, Port};
use serde::Serialize;

use crate::traffic::is_traffic;

/// Totals since the node started. They count streams' packets, not the mesh's own.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counters {
    /// Sent on to a neighbour, first transmissions only.
    pub forwarded: u64,
    /// Retransmitted to a neighbour.
    pub repaired: u64,
    /// Given a new route here.
    pub detoured: u64,
    /// Handed to an application here.
    pub delivered: u64,
    /// Received twice over one link: spurious retransmissions.
    pub duplicates: u64,
    /// Datagrams that were not from a neighbour, or could not be read.
    pub rejected: u64,
    /// Route requests, replies and errors sent or passed on, for policies that discover on demand.
    pub discovery_messages: u64,
    /// Dropped, by cause.
    pub discarded: BTreeMap<Cause, ByKind>,
}

/// Why a packet was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// It could no longer arrive by its deadline.
    Expired,
    /// It was the least important in a queue that could not be cleared in time.
    Overload,
    /// A hop lost it as often as its retry limit allows.
    TriesSpent,
    /// There was no route.
    NoRoute,
    /// Its sender flushed the stream with a key frame.
    Superseded,
}

/// Packets, by their frames' types.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ByKind {
    /// Of I frames.
    pub i: u64,
    /// Of P frames.
    pub p: u64,
    /// Of B frames.
    pub b: u64,
    /// Of no frame.
    pub other: u64,
}

impl ByKind {
    /// All of them.
    pub fn total(&self) -> u64 {
        self.i + self.p + self.b + self.other
    }
}

impl Counters {
    /// Counts a packet that a link is sending, and returns what its datagram is for.
    pub(crate) fn count_sent(&mut self, packet: &Packet, is_retransmission: bool) -> Purpose {
        if !is_traffic(packet) {
            self.discovery_messages += u64::from(packet.port == Port::Discovery);
            Purpose::Control
        } else if is_retransmission {
            self.repaired += 1;
            Purpose::Repair
        } else {
            self.forwarded += 1;
            Purpose::Data
        }
    }

    pub(crate) fn discard(&mut self, packet: &Packet, cause: Cause) {
        if !is_traffic(packet) {
            return;
        }
        let by_kind = self.discarded.entry(cause).or_default();
        *match packet.kind {
            Some(FrameKind::I) => &mut by_kind.i,
            Some(FrameKind::P) => &mut by_kind.p,
            Some(FrameKind::B) => &mut by_kind.b,
            None => &mut by_kind.other,
        } += 1;
    }
}
