//! Gives the sound of a microphone or a connection, which can be read only once, to two readers.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use super::reader::{Chunk, SoundReader};
use crate::Result;
use crate::error::ResultExt;

/// The most chunks that wait for each reader, ten seconds' worth or more. More are dropped.
const MAX_WAITING: usize = 1024;

/// How often the thread looks whether it still has a reader.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

struct Branch {
    chunks: Receiver<Chunk>,
    _keeps_thread: Arc<()>,
}

/// Neither reader holds up the other.
pub(super) fn tee(mut reader: Box<dyn SoundReader>) -> Result<[Box<dyn SoundReader>; 2]> {
    let (first, second) = (mpsc::sync_channel(MAX_WAITING), mpsc::sync_channel(MAX_WAITING));
    let (queues, keeps_thread) = ([first.0, second.0], Arc::new(()));
    let branches = Arc::downgrade(&keeps_thread);
    let run = move || {
        while branches.strong_count() > 0 {
            let deadline = Instant::now() + POLL_INTERVAL;
            match reader.next(0, deadline) {
                Some(chunk) => queues.iter().for_each(|queue| drop(queue.try_send(chunk.clone()))),
                None => thread::sleep(deadline.saturating_duration_since(Instant::now())),
            }
        }
    };
    thread::Builder::new().name("sound-tee".into()).spawn(run).or_cannot("start a thread")?;
    Ok([first.1, second.1]
        .map(|chunks| Box::new(Branch { chunks, _keeps_thread: keeps_thread.clone() }) as _))
}

impl SoundReader for Branch {
    fn next(&mut self, _: u32, deadline: Instant) -> Option<Chunk> {
        self.chunks.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok()
    }
}
