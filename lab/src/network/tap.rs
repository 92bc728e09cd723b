//! Numbers every frame, counts each node's losses, and while a run is traced lists all that happens.

use std::rc::Rc;

use hopcast_common::Instant;
use hopcast_common::radio::Position;
use hopcast_relay::Cause;

use crate::air::{AirLosses, Frame, LossCause, Payload};
use crate::label::{Label, PacketLabel};
use crate::mesh::NodeIndex;

/// One thing that happened at a node.
pub(crate) struct Record {
    pub at: Instant,
    pub node: NodeIndex,
    pub event: TraceEvent,
}

pub(crate) enum TraceEvent {
    /// It has handed a frame to its radio, or to a peer link.
    Sent(Frame),
    Received(Frame),
    /// A frame that it sent was given up.
    Lost(Frame, LossCause),
    Discarded(PacketLabel, Cause),
    Located(Position),
}

pub(crate) struct Tap {
    frames: u64,
    pub(super) losses: Vec<AirLosses>,
    records: Option<Vec<Record>>,
}

impl Tap {
    pub(super) fn new(nodes: usize) -> Self {
        Self { frames: 0, losses: vec![AirLosses::default(); nodes], records: None }
    }

    pub fn start_tracing(&mut self) {
        self.records.get_or_insert_default();
    }

    pub fn is_tracing(&self) -> bool {
        self.records.is_some()
    }

    /// The records since the call before.
    pub fn take_records(&mut self) -> Vec<Record> {
        self.records.as_mut().map(std::mem::take).unwrap_or_default()
    }

    pub fn record(&mut self, at: Instant, node: NodeIndex, event: impl FnOnce() -> TraceEvent) {
        if let Some(records) = &mut self.records {
            records.push(Record { at, node, event: event() });
        }
    }

    pub(super) fn next_label(&mut self, from: NodeIndex, packet: Option<PacketLabel>) -> Label {
        self.frames += 1;
        Label { from, number: self.frames, packet: packet.map(Rc::new) }
    }

    pub(super) fn on_loss(&mut self, at: Instant, frame: Frame, cause: LossCause) {
        let node = frame.label.from;
        if let Payload::Datagram(..) = frame.payload {
            self.losses[node].count(cause);
        }
        self.record(at, node, || TraceEvent::Lost(frame, cause));
    }
}
