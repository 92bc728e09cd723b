//! The browsers that are sent video. Each has a bounded queue, and is disconnected when that is full.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use bytes::Bytes;
use hopcast_common::time::as_millis;
use hopcast_common::video::Codec;
use hyper::body::{Body, Frame};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::record;
use crate::http::deadline::Deadline;

/// More should watch through a media server.
pub const MAX_BROWSERS: usize = 16;

/// The most that waits for one browser. The bytes are two of the largest frames.
const MAX_RECORDS: usize = 1024;
const MAX_BYTES: usize = 8 << 20;

/// Its clones share the browsers.
#[derive(Clone)]
pub struct Audience {
    browsers: Arc<Mutex<Vec<Browser>>>,
    places: Arc<Semaphore>,
    started: Instant,
}

struct Browser {
    codecs: Vec<Codec>,
    queue: mpsc::Sender<(Bytes, OwnedSemaphorePermit)>,
    /// A permit for each byte that may yet be queued.
    room: Arc<Semaphore>,
}

impl Browser {
    /// Whether the browser is still there, and had room.
    fn offer(&self, record: &Bytes) -> bool {
        let room = self.room.clone().try_acquire_many_owned(record.len() as u32);
        room.is_ok_and(|room| self.queue.try_send((record.clone(), room)).is_ok())
    }
}

impl Audience {
    pub fn new() -> Self {
        Self {
            browsers: Arc::default(),
            places: Arc::new(Semaphore::new(MAX_BROWSERS)),
            started: Instant::now(),
        }
    }

    /// The response for a browser that decodes these codecs, unless there are too many.
    pub fn join(&self, codecs: Vec<Codec>, deadline: Deadline) -> Option<Records> {
        let _place = self.places.clone().try_acquire_owned().ok()?;
        let (queue, waiting) = mpsc::channel(MAX_RECORDS);
        let browser = Browser { codecs, queue, room: Arc::new(Semaphore::new(MAX_BYTES)) };
        browser.offer(&record::time(self.clock_ms(Instant::now())));
        self.browsers().push(browser);
        Some(Records { waiting, deadline, _place })
    }

    pub fn decodes(&self, codec: Codec) -> bool {
        self.browsers().iter().any(|browser| browser.codecs.contains(&codec))
    }

    /// Queues a record of a stream in this codec.
    pub fn send(&self, codec: Codec, record: Bytes) {
        self.browsers().retain(|browser| !browser.codecs.contains(&codec) || browser.offer(&record));
    }

    /// Queues the time, and says whether there is any browser.
    pub fn tell_time(&self) -> bool {
        let mut browsers = self.browsers();
        browsers.retain(|browser| browser.offer(&record::time(self.clock_ms(Instant::now()))));
        !browsers.is_empty()
    }

    pub fn clock_ms(&self, at: Instant) -> f64 {
        as_millis(at - self.started)
    }

    fn browsers(&self) -> MutexGuard<'_, Vec<Browser>> {
        self.browsers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The body of a response to `/live`.
pub struct Records {
    waiting: mpsc::Receiver<(Bytes, OwnedSemaphorePermit)>,
    deadline: Deadline,
    _place: OwnedSemaphorePermit,
}

impl Body for Records {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        // What waits for a browser that has been disconnected is too old to show.
        let record = ready!(self.waiting.poll_recv(cx)).filter(|_| !self.waiting.is_closed());
        self.deadline.renew();
        Poll::Ready(record.map(|(record, _)| Ok(Frame::data(record))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_browser_that_takes_nothing_is_dropped_at_either_limit_and_another_loses_nothing() {
        for (size, limit) in [(1, MAX_RECORDS), (1 << 20, MAX_BYTES >> 20)] {
            let (audience, record) = (Audience::new(), Bytes::from(vec![0; size]));
            let [mut slow, mut quick] =
                [(); 2].map(|()| audience.join(vec![Codec::H264], Deadline::start()).unwrap());
            assert!(
                slow.waiting.try_recv().is_ok() && quick.waiting.try_recv().is_ok(),
                "the time comes first"
            );
            for sent in 1..=2 * limit {
                audience.send(Codec::H264, record.clone());
                assert!(quick.waiting.try_recv().is_ok());
                assert_eq!((slow.waiting.len(), slow.waiting.is_closed()), (sent.min(limit), sent > limit));
            }
        }
    }

    #[test]
    fn one_browser_too_many_is_refused_until_another_leaves() {
        let audience = Audience::new();
        let join = || audience.join(Vec::new(), Deadline::start());
        let mut joined: Vec<_> = std::iter::from_fn(join).take(100).collect();
        assert_eq!(joined.len(), MAX_BROWSERS);
        joined.pop();
        assert!(join().is_some());
    }
}
