//! The thread that reads a source, a little ahead of the one that encodes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use hopcast_common::video::FrameKind;
use hopcast_common::{Bitrate, millis};
use hopcast_media::{
    CancelToken, Captured, LiveSpec, Reading, SoundSpec, Soundtrack, Source, SourceFormat, SourceOptions,
    SourceSpec,
};

use super::pace::{self, PaceDetector};
use crate::command::log::LogPrefix;
use crate::control::{StreamControl, StreamSettings};
use crate::publisher::POLL_INTERVAL;
use crate::stop::Stop;

/// Frames read ahead of a file: enough to hide the time that a key frame takes to decode.
const STORED_AHEAD: usize = 3;

/// Frames read ahead of any other source: enough to judge its pace, after what it had ready when we began.
const LIVE_AHEAD: usize = 2 * pace::WINDOW;

/// How long a live source may take to close: a camera that has hung must not keep us from exiting.
const CLOSE_TIMEOUT: Duration = millis(3000);

/// What a look at the source found.
pub enum Next {
    /// A frame for the stream, for the archive or for both, and when the source gave it.
    Frame(Box<Reading>, Instant),
    /// The frames that follow are for a new run of the stream, in this format and with this latency.
    Restart(SourceFormat, Duration),
    NotYet,
    End,
}

/// What a source is to give besides the stream's frames.
pub struct Extras {
    /// Where the sound comes from, and its bitrate.
    pub sound: Option<(SoundSpec, Bitrate)>,
    /// Frames for an archive, which no change of size or rate touches.
    pub originals: bool,
}

/// What a source's frames are, and the sound that goes with them.
pub type Opened = (SourceFormat, Option<Soundtrack>);

/// A source that is being read.
pub struct SourceReader {
    format: Receiver<hopcast_media::Result<Opened>>,
    frames: Receiver<hopcast_media::Result<Next>>,
    live: Arc<AtomicBool>,
    /// After the queue, so that the reader is not stuck on it when this waits for the reader.
    _closer: Option<Closer>,
}

/// Sees that a live source is closed before the process exits, when libsrt's own clean-up would race with ours.
struct Closer {
    cancel: CancelToken,
    /// Disconnects when the reader has dropped the source.
    closed: Receiver<()>,
}

impl Drop for Closer {
    fn drop(&mut self) {
        self.cancel.cancel();
        let _ = self.closed.recv_timeout(CLOSE_TIMEOUT);
    }
}

/// Whether a source has its frames ready, or gives them as they happen.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pace {
    Stored,
    Live,
    /// A pipe or a pipeline may have a camera behind it, or a file.
    Unknown,
}

impl SourceReader {
    /// A source that has its frames ready, and is to be played at their pace.
    pub fn stored(
        source: Source,
        track: Option<Soundtrack>,
        control: &StreamControl,
        first: StreamSettings,
    ) -> Result<Self> {
        Self::start(Pace::Stored, None, control.clone(), first, || Ok((source, track)))
    }

    /// Stdin or a live source, which may take any time to open.
    pub fn opening(
        spec: SourceSpec,
        options: SourceOptions,
        extras: Extras,
        control: &StreamControl,
        first: StreamSettings,
    ) -> Result<Self> {
        let pace = match spec {
            SourceSpec::Stdin | SourceSpec::Live(LiveSpec::Pipeline(_)) => Pace::Unknown,
            _ => Pace::Live,
        };
        let cancel = CancelToken::default();
        // Nothing can interrupt a read of stdin, and nothing needs to.
        let closing = (spec != SourceSpec::Stdin).then(|| cancel.clone());
        let open = move || extras.add_to(Source::open_until(&spec, options, cancel)?);
        Self::start(pace, closing, control.clone(), first, open)
    }

    /// The source opens with the `first` settings, and then follows the `control`.
    fn start(
        pace: Pace,
        cancel: Option<CancelToken>,
        control: StreamControl,
        first: StreamSettings,
        open: impl FnOnce() -> hopcast_media::Result<(Source, Option<Soundtrack>)> + Send + 'static,
    ) -> Result<Self> {
        let (tell_format, format) = mpsc::sync_channel(1);
        let (queue, frames) =
            mpsc::sync_channel(if pace == Pace::Stored { STORED_AHEAD } else { LIVE_AHEAD });
        let live = Arc::new(AtomicBool::new(pace == Pace::Live));
        let (verdict, prefix) = (live.clone(), LogPrefix::current());
        let (reading, closed) = mpsc::channel::<()>();
        thread::Builder::new().name("source".into()).spawn(move || {
            prefix.during(|| match open() {
                Ok((source, sound)) => {
                    control.attach(&source);
                    let _ = tell_format.send(Ok((source.format(), sound)));
                    read(source, &queue, (pace, &verdict), &control, first);
                }
                Err(error) => drop(tell_format.send(Err(error))),
            });
            drop(reading);
        })?;
        Ok(Self { format, frames, live, _closer: cancel.map(|cancel| Closer { cancel, closed }) })
    }

    /// Waits for the source to open. `None` if asked to stop first.
    pub fn format(&mut self, stop: &Stop) -> Result<Option<Opened>> {
        let (start, mut has_said) = (Instant::now(), false);
        while !stop.is_requested() {
            match self.format.recv_timeout(POLL_INTERVAL) {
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
    pub fn is_live(&self) -> bool {
        self.live.load(Ordering::Relaxed)
    }

    /// The next frame, if there is one within [`POLL_INTERVAL`].
    pub fn next(&mut self) -> Result<Next> {
        match self.frames.recv_timeout(POLL_INTERVAL) {
            Ok(next) => Ok(next?),
            Err(RecvTimeoutError::Timeout) => Ok(Next::NotYet),
            Err(RecvTimeoutError::Disconnected) => Ok(Next::End),
        }
    }
}

impl Extras {
    pub fn add_to(self, mut source: Source) -> hopcast_media::Result<(Source, Option<Soundtrack>)> {
        if self.originals {
            source.keep_originals();
        }
        let track = self.sound.map_or(Ok(None), |(spec, bitrate)| source.soundtrack(&spec, bitrate))?;
        Ok((source, track))
    }
}

/// Queues the source's frames, and keeps `is_live` up to date if the pace is not known.
///
/// Every restart is decided here, so that it falls between two frames and several changes make one.
fn read(
    mut source: Source,
    queue: &SyncSender<hopcast_media::Result<Next>>,
    (pace, is_live): (Pace, &AtomicBool),
    control: &StreamControl,
    StreamSettings { size, fps, latency, .. }: StreamSettings,
) {
    let (mut shape, mut run) = ((size, fps), (source.format(), latency));
    let (mut detector, mut waited) = (PaceDetector::new(run.0.video().frame_interval()), Duration::ZERO);
    loop {
        let wanted = control.settings();
        if std::mem::replace(&mut shape, (wanted.size, wanted.fps)) != shape {
            source.set_shape(wanted.size, wanted.fps);
        }
        let asked = Instant::now();
        let polled = source.read();
        let at = Instant::now();
        waited += at - asked;
        let reading = match polled {
            Ok(Some(reading)) => Box::new(reading),
            Ok(None) => return,
            Err(error) => return drop(queue.send(Err(error))),
        };
        let Some(frame) = &reading.frame else {
            // A frame that is left out takes a place too, so that a low frame rate does not read a file far ahead.
            let takes_a_place = pace == Pace::Stored || reading.original.is_some();
            if takes_a_place && queue.send(Ok(Next::Frame(reading, at))).is_err() {
                return;
            }
            continue;
        };
        let (format, interval) = (source.format(), source.format().video().frame_interval());
        let can_start = !matches!(frame, Captured::Coded(coded) if coded.info.kind != FrameKind::I);
        if format != run.0 || (wanted.latency != run.1 && can_start) {
            detector.set_interval(interval);
            run = (format, wanted.latency);
            // If this fails, so does the next.
            let _ = queue.send(Ok(Next::Restart(format, wanted.latency)));
        }
        if pace == Pace::Unknown {
            is_live.store(detector.observe(frame.send_time(interval), at, waited), Ordering::Relaxed);
        }
        waited = Duration::ZERO;
        if queue.send(Ok(Next::Frame(reading, at))).is_err() {
            return;
        }
    }
}
