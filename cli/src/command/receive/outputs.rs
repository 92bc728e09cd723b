//! Gives what is received to the decoder and the outputs, which have threads of their own.

use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_common::playout::Playout;
use hopcast_common::video::Codec;
use hopcast_common::{Instant, StreamId};
use hopcast_media::depth::{DepthRecorder, DepthReport};
use hopcast_media::{Playback, PlaybackReport, Reference};
use hopcast_receiver::Receiver;
use hopcast_session::Received;

use crate::ReceiveConfig;
use crate::command::log::LogPrefix;
use crate::monitor::Monitor;
use crate::node_app::Consumer;

/// What the outputs have been given so far.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub first_stream: Option<StreamId>,
    /// The newest stream's codec, and whether it has sound.
    pub coding: Option<(Codec, bool)>,
    /// A change of its settings or its format is no end, and a restart of its sender is one.
    pub a_stream_has_ended: bool,
    /// One has ended with no later run of its sender in its place.
    pub a_sender_has_stopped: bool,
    /// There were outputs, and each has failed or been closed.
    pub outputs_are_gone: bool,
}

pub struct Outputs {
    prefix: LogPrefix,
    /// `None` once they are finished.
    running: Mutex<Option<Running>>,
}

struct Running {
    playback: Playback,
    depth: DepthRecorder,
    progress: Progress,
}

impl Outputs {
    pub fn open(
        config: &ReceiveConfig,
        reference: Option<Reference>,
        monitor: Monitor,
        prefix: LogPrefix,
    ) -> Result<Self> {
        let playback =
            Playback::start_watched(config.open_outputs()?, reference, monitor.pictures().watcher())?;
        let depth =
            config.depth_output.as_deref().map(|path| DepthRecorder::writing(path, config.overwrite.allowed));
        let running = Running {
            playback,
            depth: depth.transpose()?.unwrap_or_default(),
            progress: Progress::default(),
        };
        Ok(Self { prefix, running: Mutex::new(Some(running)) })
    }

    pub fn progress(&self) -> Progress {
        let progress =
            |it: &Running| Progress { outputs_are_gone: it.playback.outputs_are_gone(), ..it.progress };
        self.running().as_ref().map(progress).unwrap_or_default()
    }

    /// Ends the stream where it stands, and completes every output.
    pub fn finish(&self) -> (PlaybackReport, Option<DepthReport>) {
        let Running { playback, depth, .. } = self.running().take().expect("outputs are finished once");
        (playback.finish(), depth.finish())
    }

    fn running(&self) -> MutexGuard<'_, Option<Running>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Running {
    fn take(&mut self, received: Received, receiver: &Receiver, now: Instant) {
        match received {
            Received::Video(id, step) => {
                if let Playout::Start(stream) = &step {
                    self.progress.first_stream.get_or_insert(id);
                    self.progress.coding = Some((stream.format.codec, stream.sound));
                    self.depth.restart();
                }
                if let Playout::End { .. } = step {
                    self.progress.a_stream_has_ended |= !receiver.is_carried_on(id);
                    self.progress.a_sender_has_stopped |=
                        !receiver.health(id, now).is_some_and(|it| it.is_superseded);
                }
                self.playback.play(step);
            }
            Received::DepthMap(map) => self.depth.add(&map),
            Received::DepthSlot(format, slot) => self.depth.show(format, slot),
            Received::Event(event) => tracing::info!("{event}"),
            Received::Idle => {}
        }
    }
}

impl Consumer for Outputs {
    fn take(&self, received: Received, receiver: &Receiver, now: Instant) {
        if let Some(running) = self.running().as_mut() {
            self.prefix.during(|| running.take(received, receiver, now));
        }
    }

    fn key_frame_demand(&self) -> KeyFrameDemand {
        self.running().as_ref().map(|running| running.playback.key_frame_demand()).unwrap_or_default()
    }
}
