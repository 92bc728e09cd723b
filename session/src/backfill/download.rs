//! One segment on its way in.

use bytes::Bytes;
use rangemap::RangeSet;

use super::message::{CHUNK_SIZE, Chunk, MAX_HOLES, Want, chunk_range};

pub(super) struct Download {
    pub segment: u64,
    /// Empty until the first chunk gives the size, and again once it has been taken.
    data: Vec<u8>,
    received: RangeSet<u16>,
    is_whole: bool,
}

impl Download {
    pub fn new(segment: u64) -> Self {
        Self { segment, data: Vec::new(), received: RangeSet::new(), is_whole: false }
    }

    /// Returns whether the chunk was new.
    pub fn add(&mut self, chunk: &Chunk) -> bool {
        if self.data.len() != chunk.size && !self.is_whole {
            (self.data, self.received) = (vec![0; chunk.size], RangeSet::new());
        }
        if self.is_whole || self.received.contains(&chunk.index) {
            return false;
        }
        self.data[chunk_range(chunk.index, chunk.size)].copy_from_slice(&chunk.data);
        self.received.insert(chunk.index..chunk.index + 1);
        self.is_whole = self.received.first() == Some(&(0..chunk.size.div_ceil(CHUNK_SIZE) as u16));
        true
    }

    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// Its bytes, once, when it is whole.
    pub fn take(&mut self) -> Option<Bytes> {
        (self.is_whole && !self.data.is_empty()).then(|| std::mem::take(&mut self.data).into())
    }

    /// What to ask for, unless it is whole.
    pub fn want(&self) -> Option<Want> {
        let from = self.received.last().map_or(0, |last| last.end);
        let holes = self.received.gaps(&(0..from)).take(MAX_HOLES).collect();
        (!self.is_whole).then_some(Want { segment: self.segment, from, holes })
    }
}
