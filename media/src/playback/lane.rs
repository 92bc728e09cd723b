//! A thread behind a bounded queue. Whoever feeds it never waits.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use hopcast_common::playout::Playout;
use hopcast_common::video::FrameKind;
use hopcast_common::{Size, secs};

use crate::error::Attempt;
use crate::{Result, Shown};

/// What passes along a lane.
#[derive(Clone)]
pub(super) enum Cue {
    Step(Playout),
    Picture(Shown),
}

impl Cue {
    /// The memory that it holds, if it is a frame. Only frames, and their sound, are ever dropped.
    fn frame_size(&self) -> Option<Size> {
        match self {
            Self::Step(Playout::Decode(frame)) => Some(Size::bytes(frame.data.len())),
            Self::Picture(shown) if shown.fresh => Some(Size::bytes(shown.picture.as_bytes().len())),
            // A picture left standing shares its samples.
            Self::Picture(_) => Some(Size::ZERO),
            Self::Step(_) => None,
        }
    }

    fn is_sound(&self) -> bool {
        matches!(self, Self::Step(Playout::Sound(_)))
    }
}

/// How much video may wait. Beyond either limit, all that waits is dropped, and with it the delay.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    span: Duration,
    size: Size,
}

impl Limit {
    /// For somebody who is watching: enough to ride out a player's start.
    pub const LIVE: Self = Self { span: secs(1), size: Size::bytes(256 << 20) };

    /// For files and scores, which are better late than incomplete. The span is above the longest burst of
    /// missing frames; the size is over five seconds of 1080p.
    pub const PATIENT: Self = Self { span: secs(4 * 3600), size: Size::bytes(512 << 20) };

    /// The fewest frames that a span counts as, however slow the stream.
    const MIN_FRAMES: u64 = 20;
}

#[derive(Default)]
struct Backlog {
    cues: VecDeque<Cue>,
    frames: u64,
    size: Size,
    max_frames: u64,
    /// Coded frames were dropped, so those that follow are useless up to a key frame.
    broken: bool,
    dropped: u64,
    /// Counts every cue taken, to tell a slow thread from a stuck one.
    taken: u64,
    closed: bool,
    /// The thread has returned.
    abandoned: bool,
}

impl Backlog {
    fn push(&mut self, cue: Cue, limit: Limit) {
        if let Cue::Step(Playout::Start(stream)) = &cue {
            let frames = limit.span.as_secs_f64() * stream.format.video.frame_rate.as_f64();
            self.max_frames = (frames as u64).max(Limit::MIN_FRAMES);
        }
        if let Some(size) = cue.frame_size() {
            if self.frames >= self.max_frames || self.size + size > limit.size {
                self.drop_frames();
            }
            if let Cue::Step(Playout::Decode(frame)) = &cue {
                self.broken &= frame.info.kind != FrameKind::I;
            }
            if self.broken {
                self.dropped += 1;
                return;
            }
            self.frames += 1;
            self.size += size;
        }
        if !(self.broken && cue.is_sound()) {
            self.cues.push_back(cue);
        }
    }

    fn pop(&mut self) -> Option<Cue> {
        let cue = self.cues.pop_front()?;
        self.taken += 1;
        if let Some(size) = cue.frame_size() {
            self.frames -= 1;
            self.size -= size;
        }
        Some(cue)
    }

    fn drop_frames(&mut self) {
        self.broken |= self.cues.iter().any(|cue| matches!(cue, Cue::Step(Playout::Decode(_))));
        self.cues.retain(|cue| cue.frame_size().is_none() && !cue.is_sound());
        self.dropped += std::mem::take(&mut self.frames);
        self.size = Size::ZERO;
    }
}

/// The way into a lane.
#[derive(Clone)]
pub(super) struct Queue {
    shared: Arc<(Mutex<Backlog>, Condvar)>,
    limit: Limit,
}

impl Queue {
    pub fn push(&self, cue: Cue) {
        let mut backlog = self.backlog();
        if !backlog.abandoned {
            backlog.push(cue, self.limit);
            drop(backlog);
            self.shared.1.notify_all();
        }
    }

    pub fn awaits_key_frame(&self) -> bool {
        self.backlog().broken
    }

    /// Whether the thread has returned.
    pub fn is_abandoned(&self) -> bool {
        self.backlog().abandoned
    }

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.shared.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The way out: the cues in order, until the lane is closed and empty.
pub(super) struct Cues(Queue);

impl Iterator for Cues {
    type Item = Cue;

    fn next(&mut self) -> Option<Cue> {
        let idle = |backlog: &mut Backlog| backlog.cues.is_empty() && !backlog.closed;
        self.0.shared.1.wait_while(self.0.backlog(), idle).unwrap_or_else(PoisonError::into_inner).pop()
    }
}

impl Drop for Cues {
    fn drop(&mut self) {
        let mut backlog = self.0.backlog();
        backlog.drop_frames();
        (backlog.abandoned, backlog.broken) = (true, false);
        self.0.shared.1.notify_all();
    }
}

/// A queue and the thread that empties it, which leaves a `T`.
pub(super) struct Lane<T> {
    pub queue: Queue,
    thread: JoinHandle<T>,
}

impl<T: Send + 'static> Lane<T> {
    pub fn spawn(
        name: &str,
        limit: Limit,
        work: impl FnOnce(&mut Cues) -> T + Send + 'static,
    ) -> Result<Self> {
        let queue = Queue { shared: Arc::default(), limit };
        let mut cues = Cues(queue.clone());
        let thread = thread::Builder::new().name(name.into()).spawn(move || work(&mut cues));
        Ok(Self { queue, thread: thread.or_cannot("start a thread")? })
    }

    /// Lets the thread empty the queue. Gives up on it if it takes nothing for as long as `patience`.
    ///
    /// Also returns how many frames the queue dropped.
    pub fn finish(self, patience: Duration) -> (Option<T>, u64) {
        let changed = &self.queue.shared.1;
        let mut backlog = self.queue.backlog();
        backlog.closed = true;
        changed.notify_all();
        while !backlog.abandoned {
            let taken = backlog.taken;
            let waited = changed.wait_timeout_while(backlog, patience, |backlog| !backlog.abandoned);
            (backlog, _) = waited.unwrap_or_else(PoisonError::into_inner);
            if !backlog.abandoned && backlog.taken == taken {
                backlog.drop_frames();
                return (None, backlog.dropped);
            }
        }
        let dropped = backlog.dropped;
        drop(backlog);
        (self.thread.join().ok(), dropped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sample_stream::SampleStream;

    fn numbers(backlog: &mut Backlog) -> Vec<u64> {
        let number = |cue| match cue {
            Cue::Step(Playout::Decode(frame)) => Some(frame.info.number),
            Cue::Picture(shown) => Some(shown.number),
            Cue::Step(_) => None,
        };
        std::iter::from_fn(|| backlog.pop()).filter_map(number).collect()
    }

    #[test]
    fn a_full_backlog_of_pictures_starts_again_from_the_newest() {
        let stream = SampleStream::mpeg4();
        let mut backlog = Backlog::default();
        backlog.push(Cue::Step(Playout::Start(stream.description.clone())), Limit::LIVE);
        stream.shown().into_iter().for_each(|shown| backlog.push(Cue::Picture(shown), Limit::LIVE));
        assert_eq!((numbers(&mut backlog), backlog.dropped), (Vec::from_iter(50..60), 50));
    }

    #[test]
    fn a_full_backlog_of_coded_frames_starts_again_from_a_key_frame() {
        let mut backlog = Backlog::default();
        let limit = Limit { span: hopcast_common::millis(1200), ..Limit::LIVE };
        SampleStream::mpeg4().steps().into_iter().for_each(|step| backlog.push(Cue::Step(step), limit));
        assert_eq!((numbers(&mut backlog), backlog.dropped), (Vec::from_iter(50..60), 50));
    }
}
