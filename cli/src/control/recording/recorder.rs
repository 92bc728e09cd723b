//! Writes one stream's coded frames and sound to a file, from a key frame on, on a thread of its own.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;
use std::time::Duration;

use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_common::playout::{Playout, StreamDescription};
use hopcast_common::video::FrameKind;
use hopcast_common::{Instant, secs};
use hopcast_media::{Output, OutputOptions, OutputSpec};
use hopcast_session::Received;

use crate::node_app::Consumer;
use crate::stop::Stop;

/// A player can seek only to key frames.
const KEY_FRAME_INTERVAL: Duration = secs(10);

/// The most frames of video and sound that wait for the disk: over ten seconds' worth.
const MAX_WAITING: usize = 1024;

/// How long the disk is given to complete the file: less than another node waits for the reply.
const FINISH_TIMEOUT: Duration = secs(4);

/// A step, and before a key frame that begins a run of the stream, what that is.
type Item = (Option<StreamDescription>, Playout);

pub struct Recorder {
    pub path: PathBuf,
    inlet: Mutex<Inlet>,
    progress: Arc<Progress>,
}

struct Inlet {
    /// `None` once it is closed.
    queue: Option<SyncSender<Item>>,
    stream: Option<StreamDescription>,
    awaits_key_frame: bool,
}

#[derive(Default)]
struct Progress {
    frames: AtomicU64,
    /// The queue was full, and the thread has taken nothing since.
    has_overflowed: AtomicBool,
    failure: OnceLock<String>,
    ended: Stop,
}

impl Recorder {
    /// The file is made at the first key frame, and replaces none. `warn` is told what goes wrong after that.
    pub fn start(path: PathBuf, warn: impl Fn(String) + Send + 'static) -> anyhow::Result<Self> {
        let output = Output::open(&OutputSpec::Recording(path.clone()), &OutputOptions::default())?;
        let (queue, items) = mpsc::sync_channel(MAX_WAITING);
        let progress = Arc::<Progress>::default();
        let shared = progress.clone();
        thread::Builder::new().name("recorder".into()).spawn(move || {
            if let Err(error) = write(items, output, &shared, &warn) {
                warn(format!("has failed: {}", shared.failure.get_or_init(|| error.to_string())));
            }
            shared.ended.request();
        })?;
        let inlet = Inlet { queue: Some(queue), stream: None, awaits_key_frame: true };
        Ok(Self { path, inlet: inlet.into(), progress })
    }

    /// Takes a step without waiting. A stream that restarts goes on in the same file.
    pub fn add(&self, step: Playout) {
        let inlet = &mut *self.inlet();
        let begins = match step {
            Playout::Start(stream) => return (inlet.stream, inlet.awaits_key_frame) = (Some(stream), true),
            Playout::Show(_) | Playout::End { .. } => return,
            _ if !inlet.awaits_key_frame => None,
            Playout::Decode(ref frame) if frame.info.kind == FrameKind::I => inlet.stream.clone(),
            Playout::Decode(_) | Playout::Sound(_) => return,
        };
        let Some(queue) = &inlet.queue else { return };
        inlet.awaits_key_frame = false;
        match queue.try_send((begins, step)) {
            Ok(()) => {}
            Err(TrySendError::Disconnected(_)) => inlet.queue = None,
            Err(TrySendError::Full(_)) => {
                inlet.awaits_key_frame = true;
                self.progress.has_overflowed.store(true, Ordering::Relaxed);
            }
        }
    }

    pub fn frames(&self) -> u64 {
        self.progress.frames.load(Ordering::Relaxed)
    }

    pub fn has_failed(&self) -> bool {
        self.progress.failure.get().is_some()
    }

    /// Takes no more. The thread writes what waits, and completes the file.
    pub fn close(&self) {
        self.inlet().queue = None;
    }

    /// Closes it, and waits for the file to be complete.
    pub fn finish(&self) -> Result<(), String> {
        self.close();
        if !self.progress.ended.wait_for(FINISH_TIMEOUT) {
            return Err("the disk has yet to take its last frames".into());
        }
        self.progress.failure.get().cloned().map_or(Ok(()), Err)
    }

    fn inlet(&self) -> MutexGuard<'_, Inlet> {
        self.inlet.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Consumer for Recorder {
    fn take(&self, received: Received, _: &hopcast_receiver::Receiver, _: Instant) {
        if let Received::Video(_, step) = received {
            self.add(step);
        }
    }

    fn key_frame_demand(&self) -> KeyFrameDemand {
        match &*self.inlet() {
            Inlet { queue: None, .. } => KeyFrameDemand::None,
            // While the disk is stalled, key frames would only cost the viewers their picture.
            _ if self.progress.has_overflowed.load(Ordering::Relaxed) => KeyFrameDemand::None,
            Inlet { awaits_key_frame: true, .. } => KeyFrameDemand::Now,
            _ => KeyFrameDemand::Every(KEY_FRAME_INTERVAL),
        }
    }
}

fn write(
    items: Receiver<Item>,
    mut output: Output,
    progress: &Progress,
    warn: impl Fn(String),
) -> hopcast_media::Result<()> {
    let mut end = None;
    for (begins, step) in items {
        if let Some(stream) = begins {
            end.take()
                .into_iter()
                .chain([Playout::Start(stream)])
                .try_for_each(|step| output.write(&step, &[]))?;
        }
        output.write(&step, &[])?;
        if let Playout::Decode(frame) = step {
            end = Some(Playout::End { frames: frame.info.number.saturating_add(1) });
            progress.frames.fetch_add(1, Ordering::Relaxed);
        }
        if progress.has_overflowed.swap(false, Ordering::Relaxed) {
            warn("is missing frames: the disk is too slow".into());
        }
    }
    end.iter().try_for_each(|end| output.write(end, &[]))?;
    output.finish()
}
