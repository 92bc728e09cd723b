//! Reading datagrams many at a time.

use std::io::{self, IoSliceMut};
use std::time::Duration;

use hopcast_common::millis;
use hopcast_common::radio::MAX_DATAGRAM;
use quinn_udp::RecvMeta;

use super::socket::Sockets;

/// Reads in one system call. Each may hold many datagrams that the kernel has joined.
const BATCH: usize = 16;

/// The most that one read can hold. Pages that are never filled cost no memory.
const READ_BYTES: usize = u16::MAX as usize;

/// The kernel stamps datagrams by the wall clock. Any that seem further apart than this have seen it set.
const LONGEST_LEAD: Duration = millis(50);

/// Space for one batch.
pub struct Inbox {
    space: Vec<u8>,
    reads: [RecvMeta; BATCH],
    filled: usize,
}

impl Inbox {
    pub fn new() -> Self {
        Self { space: vec![0; BATCH * READ_BYTES], reads: [RecvMeta::default(); BATCH], filled: 0 }
    }

    /// Replaces the batch with what waits on the unicast socket. Returns whether more may be waiting.
    pub fn refill(&mut self, sockets: &Sockets) -> bool {
        let mut chunks = self.space.chunks_mut(READ_BYTES);
        let mut buffers: [_; BATCH] =
            std::array::from_fn(|_| IoSliceMut::new(chunks.next().unwrap_or_default()));
        let outcome = sockets.state.recv((&sockets.unicast).into(), &mut buffers, &mut self.reads);
        self.filled = *outcome.as_ref().unwrap_or(&0);
        match outcome {
            Ok(count) => count == BATCH,
            Err(error) => error.kind() != io::ErrorKind::WouldBlock,
        }
    }

    /// How long before the batch's last one this read arrived, so that each datagram keeps its own time.
    pub fn lead_of(&self, read: &RecvMeta) -> Duration {
        let last = self.reads[..self.filled].last().and_then(|last| last.timestamp);
        let lead = last.zip(read.timestamp).map(|(last, own)| last.saturating_sub(own));
        lead.filter(|lead| *lead <= LONGEST_LEAD).unwrap_or_default()
    }

    /// The batch's datagrams, less any too large to be a node's.
    pub fn datagrams(&self) -> impl Iterator<Item = (&RecvMeta, &[u8])> {
        let reads = self.reads[..self.filled].iter().zip(self.space.chunks(READ_BYTES));
        reads.filter(|(read, _)| (1..=MAX_DATAGRAM).contains(&read.stride)).flat_map(|(read, bytes)| {
            bytes[..read.len].chunks(read.stride).map(move |datagram| (read, datagram))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn datagrams_that_are_read_together_keep_their_own_times_unless_the_clock_was_set() {
        let mut inbox = Inbox { filled: 4, ..Inbox::new() };
        for (read, stamp) in inbox.reads.iter_mut().zip([1_000, 60_007, 60_009, 60_010]) {
            read.timestamp = Some(millis(stamp));
        }
        assert_eq!([0, 1, 2, 3].map(|at| inbox.lead_of(&inbox.reads[at])), [0, 3, 1, 0].map(millis));
    }
}
