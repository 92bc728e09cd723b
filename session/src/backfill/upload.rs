//! The segments on their way to one viewer: selective repeat, paced by the node's bulk queue.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use hopcast_common::{Instant, secs};

use super::message::{CHUNK_SIZE, Chunk, Want, chunk_range};

/// A chunk counts as lost once the viewer has one that was sent this many later. Hop repair reorders within a burst.
const REORDER_THRESHOLD: u64 = 32;

/// The last chunks have no later ones. They count as lost this long after the node's queue has emptied,
const TAIL_TIMEOUT: Duration = secs(1);

/// or this long after they were queued, since another stream's backfill may keep that queue from emptying.
const MAX_TAIL_TIMEOUT: Duration = secs(8);

#[derive(Default)]
pub(super) struct Uploads {
    /// Most urgent first.
    uploads: Vec<Upload>,
    /// That of the last chunk sent.
    sequence: u64,
    /// When all that is unacknowledged counts as lost.
    timeout: Instant,
}

struct Upload {
    want: Want,
    data: Option<Bytes>,
    /// The sequence number with which each chunk was last sent, or zero.
    sent: Vec<u64>,
    queue: VecDeque<u16>,
}

impl Upload {
    /// Queues the wanted chunks that have not been sent since the sequence number `lost_up_to`.
    fn plan(&mut self, lost_up_to: u64) {
        let wanted = self.want.holes.iter().cloned().flatten().chain(self.want.from..self.sent.len() as u16);
        let is_due = |index: &u16| self.sent.get(usize::from(*index)).is_some_and(|sent| *sent <= lost_up_to);
        self.queue = wanted.filter(is_due).collect();
    }
}

impl Uploads {
    /// Takes a request's wants in place of the earlier ones.
    pub fn update(&mut self, now: Instant, wants: Vec<Want>, last_sequence: u64) {
        let lost_up_to = match last_sequence {
            _ if now >= self.timeout => self.sequence,
            // It is from before this sender's restart.
            last if last > self.sequence => 0,
            last => last.saturating_sub(REORDER_THRESHOLD),
        };
        let mut before = std::mem::take(&mut self.uploads);
        for want in wants {
            let kept = before.extract_if(.., |it| it.want.segment == want.segment).next();
            let (data, sent) = kept.map(|it| (it.data, it.sent)).unwrap_or_default();
            let mut upload = Upload { want, data, sent, queue: VecDeque::new() };
            upload.plan(lost_up_to);
            self.uploads.push(upload);
        }
    }

    /// The segments that have yet to be supplied.
    pub fn unread(&self) -> impl Iterator<Item = u64> {
        self.uploads.iter().filter(|it| it.data.is_none()).map(|it| it.want.segment)
    }

    pub fn supply(&mut self, segment: u64, data: &Bytes) {
        for upload in self.uploads.iter_mut().filter(|it| it.want.segment == segment && it.data.is_none()) {
            (upload.data, upload.sent) = (Some(data.clone()), vec![0; data.len().div_ceil(CHUNK_SIZE)]);
            upload.plan(0);
        }
    }

    /// Gives up on a segment that has yet to be supplied, and says whether it was wanted.
    pub fn cancel(&mut self, segment: u64) -> bool {
        self.uploads.extract_if(.., |it| it.want.segment == segment && it.data.is_none()).count() > 0
    }

    pub fn clear(&mut self) {
        self.uploads.clear();
    }

    pub fn is_empty(&self) -> bool {
        self.uploads.is_empty()
    }

    pub fn has_chunks(&self) -> bool {
        self.uploads.iter().any(|it| !it.queue.is_empty())
    }

    /// Offers the next chunk to `send`. Returns whether there was one, and it was taken.
    pub fn send_next(&mut self, now: Instant, send: impl FnOnce(Chunk) -> bool) -> bool {
        let next = self.uploads.iter_mut().find(|it| !it.queue.is_empty());
        let Some(Upload { want, data: Some(data), sent, queue }) = next else { return false };
        let (sequence, index, size) = (self.sequence + 1, queue[0], data.len());
        let data = data.slice(chunk_range(index, size));
        let is_taken = send(Chunk { sequence, segment: want.segment, size, index, data });
        if is_taken {
            queue.pop_front();
            (self.sequence, sent[usize::from(index)]) = (sequence, sequence);
            self.timeout = now + MAX_TAIL_TIMEOUT;
        }
        is_taken
    }

    /// All that was sent has left the node's queue.
    pub fn note_drained(&mut self, now: Instant) {
        self.timeout = self.timeout.min(now + TAIL_TIMEOUT);
    }
}
