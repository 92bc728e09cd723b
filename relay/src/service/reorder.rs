//! Puts one peer's chunks back in order, flow by flow, and joins them into messages.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use hopcast_common::ip::MTU;
use hopcast_common::wire::Chunk;
use hopcast_common::{Instant, millis};

use super::flow::FlowId;

/// How long a chunk waits for an earlier one, which may be on a detour. What comes later than that is dropped.
const GAP_TIMEOUT: Duration = millis(400);

/// The most chunks that wait: 8 MB, or a third of a second at 200 Mb/s.
const MAX_HELD: usize = 8192;

#[derive(Default)]
pub(super) struct ReorderBuffer {
    flows: BTreeMap<FlowId, Flow>,
    held: usize,
}

#[derive(Default)]
struct Flow {
    next_number: u64,
    held: BTreeMap<u64, (Instant, Chunk)>,
    /// The message so far, if none of it is missing.
    partial: Option<BytesMut>,
}

impl ReorderBuffer {
    /// Takes a chunk, and gives `deliver` the messages that it completes.
    pub fn insert(&mut self, now: Instant, chunk: Chunk, mut deliver: impl FnMut(FlowId, Bytes)) {
        let id = FlowId(chunk.flow);
        let flow = self.flows.entry(id).or_default();
        if chunk.number < flow.next_number || flow.held.contains_key(&chunk.number) {
            return;
        }
        flow.held.insert(chunk.number, (now, chunk));
        self.held += 1;
        if self.held > MAX_HELD {
            flow.skip_gap();
        }
        self.held -= flow.release(|message| deliver(id, message));
    }

    /// Gives up on the chunks that have been missing for too long.
    pub fn advance(&mut self, now: Instant, mut deliver: impl FnMut(FlowId, Bytes)) {
        for (&id, flow) in &mut self.flows {
            while flow.gap_deadline().is_some_and(|at| at <= now) {
                flow.skip_gap();
                self.held -= flow.release(|message| deliver(id, message));
            }
        }
    }

    pub fn next_due(&self) -> Option<Instant> {
        (self.held > 0).then(|| self.flows.values().filter_map(Flow::gap_deadline).min())?
    }
}

impl Flow {
    fn gap_deadline(&self) -> Option<Instant> {
        self.held.first_key_value().map(|(_, &(arrived, _))| arrived + GAP_TIMEOUT)
    }

    fn skip_gap(&mut self) {
        if let Some(&first) = self.held.keys().next().filter(|&&first| first != self.next_number) {
            (self.next_number, self.partial) = (first, None);
        }
    }

    /// Returns how many chunks it took.
    fn release(&mut self, mut deliver: impl FnMut(Bytes)) -> usize {
        let before = self.held.len();
        while let Some((_, Chunk { opens, closes, data, .. })) = self.held.remove(&self.next_number) {
            self.next_number += 1;
            let so_far = if opens { Some(BytesMut::new()) } else { self.partial.take() };
            self.partial = so_far.filter(|message| message.len() + data.len() <= MTU);
            self.partial.iter_mut().for_each(|message| message.extend_from_slice(&data));
            if let Some(message) = self.partial.take_if(|_| closes) {
                deliver(message.freeze());
            }
        }
        before - self.held.len()
    }
}
