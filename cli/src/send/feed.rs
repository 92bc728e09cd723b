//! The thread that reads a source, a little ahead of the one that encodes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use hopcast_common::millis;
use hopcast_media::{
    Captured, HangUp, LiveSpec, Soundtrack, Source, SourceFormat, SourceOptions, SourceSpec,
};

use super::depth::DepthFeed;
use super::pace::{self, PaceDetector};
use super::sound::SoundFlags;
use crate::stop::Stop;

/// How often a wait for the source looks up to see whether to stop.
pub const POLL: Duration = millis(20);

/// Frames read ahead of a file: enough to hide the time that a key frame takes to decode.
const STORED_AHEAD: usize = 3;

/// Frames read ahead of any other source: enough to judge its pace, after what it had ready when we began.
const LIVE_AHEAD: usize = 2 * pace::WINDOW;

/// How long a live source may take to close: a camera that has hung must not keep us from exiting.
const CLOSING_PATIENCE: Duration = millis(3000);

/// A frame, and when the source gave it.
pub struct Arrival {
    pub frame: Captured,
    pub at: Instant,
}

/// What a look at the source found.
pub enum Next {
    Frame(Arrival),
    NotYet,
    End,
}

/// What a source's frames are, and the sound that goes with them.
pub(super) type Opened = (SourceFormat, Option<Soundtrack>);

/// A source that is being read.
pub struct Feed {
    /// The depth that goes with it.
    pub(super) depth: Option<DepthFeed>,
    format: Receiver<hopcast_media::Result<Opened>>,
    frames: Receiver<hopcast_media::Result<Arrival>>,
    live: Arc<AtomicBool>,
    /// After the queue, so that the reader is not stuck on it when this waits for the reader.
    _closer: Option<Closer>,
}

/// Sees that a live source is closed before the process exits, when libsrt's own clean-up would race with ours.
struct Closer {
    hang_up: HangUp,
    /// Disconnects when the reader has dropped the source.
    closed: Receiver<()>,
}

impl Drop for Closer {
    fn drop(&mut self) {
        self.hang_up.request();
        let _ = self.closed.recv_timeout(CLOSING_PATIENCE);
    }
}

/// Who sets a source's pace.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pace {
    Ours,
    Its,
    /// A pipe or a pipeline may have a camera behind it, or a file.
    Unknown,
}

impl Feed {
    /// A source that has its frames ready, and is to be played at their pace.
    pub fn stored(source: Source) -> Result<Self> {
        Self::stored_with(source, None)
    }

    pub(super) fn stored_with(source: Source, sound: Option<Soundtrack>) -> Result<Self> {
        Self::start(Pace::Ours, None, || Ok((source, sound)))
    }

    /// Stdin or a live source, which may take any time to open.
    pub(super) fn opening(spec: SourceSpec, options: SourceOptions, sound: SoundFlags) -> Result<Self> {
        let pace = match spec {
            SourceSpec::Stdin | SourceSpec::Live(LiveSpec::Pipeline(_)) => Pace::Unknown,
            _ => Pace::Its,
        };
        let hang_up = HangUp::default();
        // Nothing can interrupt a read of stdin, and nothing needs to.
        let closing = (spec != SourceSpec::Stdin).then(|| hang_up.clone());
        Self::start(pace, closing, move || {
            let mut source = Source::open_until(&spec, options, hang_up)?;
            sound.open(&mut source).map(|sound| (source, sound))
        })
    }

    fn start(
        pace: Pace,
        hang_up: Option<HangUp>,
        open: impl FnOnce() -> hopcast_media::Result<(Source, Option<Soundtrack>)> + Send + 'static,
    ) -> Result<Self> {
        let (tell_format, format) = mpsc::sync_channel(1);
        let (queue, frames) = mpsc::sync_channel(if pace == Pace::Ours { STORED_AHEAD } else { LIVE_AHEAD });
        let live = Arc::new(AtomicBool::new(pace == Pace::Its));
        let verdict = (pace == Pace::Unknown).then(|| live.clone());
        let (reading, closed) = mpsc::channel::<()>();
        thread::Builder::new().name("source".into()).spawn(move || {
            match open() {
                Ok((source, sound)) => {
                    let _ = tell_format.send(Ok((source.format(), sound)));
                    read(source, &queue, verdict.as_deref());
                }
                Err(error) => drop(tell_format.send(Err(error))),
            }
            drop(reading);
        })?;
        Ok(Self {
            depth: None,
            format,
            frames,
            live,
            _closer: hang_up.map(|hang_up| Closer { hang_up, closed }),
        })
    }

    /// Waits for the source to open. `None` if asked to stop first.
    pub(super) fn format(&mut self, stop: &Stop) -> Result<Option<Opened>> {
        let (start, mut has_said) = (Instant::now(), false);
        while !stop.is_requested() {
            match self.format.recv_timeout(POLL) {
                Err(RecvTimeoutError::Timeout) if has_said || start.elapsed().as_secs() < 2 => {}
                Err(RecvTimeoutError::Timeout) => {
                    tracing::info!("waiting for the source's first frame");
                    has_said = true;
                }
                opened => return Ok(Some(opened??)),
            }
        }
        Ok(None)
    }

    /// Whether frames come as they happen, so that one not taken now is worthless later.
    pub(super) fn is_live(&self) -> bool {
        self.live.load(Ordering::Relaxed)
    }

    /// The next frame, if there is one within [`POLL`].
    pub(super) fn next(&mut self) -> Result<Next> {
        match self.frames.recv_timeout(POLL) {
            Ok(arrival) => Ok(Next::Frame(arrival?)),
            Err(RecvTimeoutError::Timeout) => Ok(Next::NotYet),
            Err(RecvTimeoutError::Disconnected) => Ok(Next::End),
        }
    }
}

/// Queues the source's frames, and keeps `is_live` up to date if it is given.
fn read(
    mut source: Source,
    queue: &SyncSender<hopcast_media::Result<Arrival>>,
    is_live: Option<&AtomicBool>,
) {
    let interval = source.format().video().frame_interval();
    let mut detector = PaceDetector::new(interval);
    loop {
        let asked = Instant::now();
        let Some(frame) = source.next() else { return };
        let at = Instant::now();
        if let (Some(is_live), Ok(frame)) = (is_live, &frame) {
            is_live.store(detector.observe(frame.turn(interval), at, at - asked), Ordering::Relaxed);
        }
        if queue.send(frame.map(|frame| Arrival { frame, at })).is_err() {
            return;
        }
    }
}
