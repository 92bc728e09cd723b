//! Writes lines on a thread of its own, so that a paused terminal, a full pipe or a slow disk holds nobody up.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, thread};

use hopcast_common::secs;

/// At exit, a destination that takes no line for this long is given up on.
pub const FLUSH_TIMEOUT: Duration = secs(5);

/// What the thread is given, in order.
#[derive(Debug, PartialEq, Eq)]
pub enum Entry {
    Line(Vec<u8>),
    /// There was no room for so many lines here.
    Lost(u64),
}

/// The thread ends once this is dropped and the queue is empty.
pub struct LineWriter(Arc<Shared>);

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    entries: VecDeque<Entry>,
    /// In bytes.
    room: usize,
    added: u64,
    written: u64,
    is_closed: bool,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn next(&self) -> Option<Entry> {
        let is_idle = |queue: &mut Queue| queue.entries.is_empty() && !queue.is_closed;
        let mut queue = self.changed.wait_while(self.lock(), is_idle).unwrap_or_else(PoisonError::into_inner);
        let entry = queue.entries.pop_front()?;
        if let Entry::Line(line) = &entry {
            queue.room += line.len();
        }
        Some(entry)
    }
}

impl LineWriter {
    /// At most `max_bytes` of lines wait for `write`.
    pub fn start(
        name: &str,
        max_bytes: usize,
        mut write: impl FnMut(Entry) + Send + 'static,
    ) -> io::Result<Self> {
        let shared = Arc::<Shared>::default();
        shared.lock().room = max_bytes;
        let writer = Self(shared.clone());
        thread::Builder::new().name(name.into()).spawn(move || {
            while let Some(entry) = shared.next() {
                write(entry);
                shared.lock().written += 1;
                shared.changed.notify_all();
            }
        })?;
        Ok(writer)
    }

    /// Queues a line, and returns whether there was room. It never waits.
    pub fn push(&self, line: Vec<u8>) -> bool {
        let mut queue = self.0.lock();
        let fits = line.len() <= queue.room;
        let entry = match queue.entries.back_mut() {
            _ if fits => {
                queue.room -= line.len();
                Entry::Line(line)
            }
            Some(Entry::Lost(count)) => {
                *count += 1;
                return false;
            }
            _ => Entry::Lost(1),
        };
        queue.entries.push_back(entry);
        queue.added += 1;
        self.0.changed.notify_all();
        fits
    }

    /// Waits until all that is queued has been written, and returns whether it was. It gives up once no line has
    /// been for as long as `timeout`.
    pub fn flush(&self, timeout: Duration) -> bool {
        let mut queue = self.0.lock();
        let added = queue.added;
        while queue.written < added {
            let written = queue.written;
            let waited = self.0.changed.wait_timeout_while(queue, timeout, |queue| queue.written == written);
            (queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
            if queue.written == written {
                return false;
            }
        }
        true
    }
}

impl Drop for LineWriter {
    fn drop(&mut self) {
        self.0.lock().is_closed = true;
        self.0.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;

    #[test]
    fn lines_beyond_the_limit_are_counted_in_their_place_and_the_rest_are_kept() {
        let ((taking, taken), (resume, resumed)) = (mpsc::channel(), mpsc::channel::<()>());
        let write = move |entry| {
            taking.send(entry).unwrap();
            let _ = resumed.recv();
        };
        let writer = LineWriter::start("test", 2, write).unwrap();
        writer.push(vec![0]);
        assert_eq!(taken.recv(), Ok(Entry::Line(vec![0])));
        assert_eq!([1, 2, 3, 4, 5].map(|n| writer.push(vec![n])), [true, true, false, false, false]);
        assert!(!writer.flush(Duration::from_millis(10)));

        drop(resume);
        assert!(writer.flush(secs(60)) && writer.push(vec![6]) && writer.flush(secs(60)));
        let line = |n| Entry::Line(vec![n]);
        assert_eq!(Vec::from_iter(taken.try_iter()), [line(1), line(2), Entry::Lost(3), line(6)]);
    }
}
