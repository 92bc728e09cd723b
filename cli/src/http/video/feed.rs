//! Packs one stream for every browser at once.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_common::playout::{Playout, StreamDescription};
use hopcast_common::secs;
use hopcast_common::video::FrameKind;
use hopcast_media::fmp4::Fragmenter;
use hopcast_receiver::Receiver;
use hopcast_session::Received;
use tokio::sync::mpsc;

use super::arrival::Arrival;
use super::audience::Audience;
use super::record::{Record, Track};
use crate::node_app::Consumer;
use crate::tap::Tap;

/// A key frame takes air from every viewer, so browsers get one this often at most, however many ask.
const MIN_KEY_FRAME_INTERVAL: Duration = secs(2);

/// A browser can discard what it has played only up to a key frame, and holds 30 MB or more.
const MAX_KEY_FRAME_INTERVAL: Duration = secs(30);

/// The most frames of video and sound that wait for the server's thread.
const MAX_WAITING: usize = 512;

/// It stops when it is dropped.
pub struct Feed {
    _tap: Tap,
    inlet: Arc<Inlet>,
}

/// The end that is on the node's thread.
struct Inlet {
    steps: mpsc::Sender<Step>,
    /// The next step is to begin a new run, as the stream has restarted or a step was dropped.
    must_restart: AtomicBool,
    key_frames: Mutex<KeyFrames>,
}

#[derive(Default)]
struct KeyFrames {
    is_wanted: bool,
    last: Option<Instant>,
}

struct Step {
    restart: Option<StreamDescription>,
    playout: Playout,
    /// When the stream's timestamp zero was due on the screen, in ms from `taken`.
    zero_due_ms: f64,
    taken: Instant,
}

impl Feed {
    pub fn start(arrival: &Arrival, audience: Audience) -> Self {
        let (steps, waiting) = mpsc::channel(MAX_WAITING);
        tokio::spawn(pack(waiting, audience));
        let inlet = Arc::new(Inlet { steps, must_restart: true.into(), key_frames: Mutex::default() });
        Self { _tap: Tap::attach(&arrival.node, &arrival.name, inlet.clone()), inlet }
    }

    pub fn request_key_frame(&self) {
        self.inlet.key_frames(|it| it.is_wanted = true);
    }
}

impl Inlet {
    fn key_frames<T>(&self, act: impl FnOnce(&mut KeyFrames) -> T) -> T {
        act(&mut self.key_frames.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl Consumer for Inlet {
    fn take(&self, received: Received, receiver: &Receiver, now: hopcast_common::Instant) {
        let Received::Video(id, playout) = received else { return };
        let taken = Instant::now();
        match &playout {
            Playout::Start(_) => return self.must_restart.store(true, Ordering::Relaxed),
            Playout::Show(_) | Playout::End { .. } => return,
            Playout::Decode(frame) if frame.info.kind == FrameKind::I => {
                self.key_frames(|it| *it = KeyFrames { is_wanted: false, last: Some(taken) });
            }
            Playout::Decode(_) | Playout::Sound(_) => {}
        }
        let Some((stream, origin)) = receiver.description(id).zip(receiver.time_origin(id)) else { return };
        let zero_due_ms = ((origin + stream.latency).as_micros() - now.as_micros()) as f64 / 1e3;
        let restart = self.must_restart.load(Ordering::Relaxed).then(|| stream.clone());
        let is_dropped = self.steps.try_send(Step { restart, playout, zero_due_ms, taken }).is_err();
        self.must_restart.store(is_dropped, Ordering::Relaxed);
        self.key_frames(|it| it.is_wanted |= is_dropped);
    }

    fn key_frame_demand(&self) -> KeyFrameDemand {
        match self
            .key_frames(|it| it.is_wanted && it.last.is_none_or(|at| at.elapsed() >= MIN_KEY_FRAME_INTERVAL))
        {
            true => KeyFrameDemand::Now,
            false => KeyFrameDemand::Every(MAX_KEY_FRAME_INTERVAL),
        }
    }
}

async fn pack(mut waiting: mpsc::Receiver<Step>, audience: Audience) {
    static RUNS: AtomicU32 = AtomicU32::new(0);
    let mut current = None;
    while let Some(Step { restart, playout, zero_due_ms, taken }) = waiting.recv().await {
        if let Some(stream) = restart {
            current = Some((RUNS.fetch_add(1, Ordering::Relaxed), Fragmenter::new(stream.format), stream));
        }
        let Some((run, fragmenter, stream)) = &mut current else { continue };
        let (track, fragments) = match &playout {
            Playout::Decode(frame) => (Track::Video, fragmenter.video(frame)),
            Playout::Sound(frame) => (Track::Sound, vec![fragmenter.sound(frame)]),
            _ => continue,
        };
        let zero_due_ms = audience.clock_ms(taken) + zero_due_ms;
        for fragment in fragments {
            let record = Record { stream: (&*stream).into(), run: *run, track, zero_due_ms, fragment };
            audience.send(stream.format.codec, record.encode());
        }
    }
}
