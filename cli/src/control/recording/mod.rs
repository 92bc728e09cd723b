//! The recordings that commands have started on a node: at most one of each stream.

mod file_name;
mod recorder;
mod sent;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hopcast_common::Name;
use hopcast_common::playout::StreamDescription;
use hopcast_common::sound::SoundFrame;
use hopcast_common::video::CodedFrame;
use hopcast_sender::SenderConfig;
use hopcast_session::{FrameLoopConfig, SenderId};

use self::file_name::{name_of, place_in, taken};
use self::recorder::Recorder;
use self::sent::SentFeed;
use super::outcome::{Cause, RecordingState, RecordingStatus, Refusal};
use crate::monitor::{Monitor, StreamName};
use crate::node_app::NodeHandle;
use crate::tap::Tap;

const MAX_RECORDINGS: usize = 16;

/// Only the control thread starts and stops them. The threads that send streams take the lock too, so nothing waits
/// for the disk or the node while holding it.
pub struct Recordings {
    node: Name,
    monitor: Monitor,
    running: Mutex<BTreeMap<StreamName, Recording>>,
}

struct Recording {
    recorder: Arc<Recorder>,
    feed: Feed,
}

enum Feed {
    Sent(SentFeed),
    Received { _tap: Tap },
}

impl Recordings {
    pub fn new(node: Name, monitor: Monitor) -> Self {
        Self { node, monitor, running: Mutex::default() }
    }

    pub fn streams(&self) -> Vec<StreamName> {
        self.running().keys().cloned().collect()
    }

    /// Takes the place of a recording of the stream that has failed.
    pub fn start(
        &self,
        stream: &StreamName,
        folder: Option<&Path>,
        file: &str,
        handle: &NodeHandle,
    ) -> Result<(), Refusal> {
        let node = self.node.clone();
        let folder = folder.ok_or_else(|| {
            Cause::Forbidden
                .because(format!("{node} has no folder to record in: give it --record-folder FOLDER"))
        })?;
        let path = place_in(folder, file)?;
        self.check_room(stream, &path)?;
        let (monitor, subject) =
            (self.monitor.clone(), format!("the recording of {stream} to {}", name_of(&path)));
        let warn = move |problem| monitor.record(&node, format!("{subject} {problem}"), true);
        let recorder =
            Arc::new(Recorder::start(path, warn).map_err(|error| Cause::Impossible.because(error))?);
        let feed = match stream.source == self.node {
            true => Feed::Sent(SentFeed::default()),
            false => Feed::Received { _tap: Tap::attach(handle, stream, recorder.clone()) },
        };
        let failed = self.running().insert(stream.clone(), Recording { recorder, feed });
        drop(failed);
        Ok(())
    }

    pub fn stop(&self, stream: &StreamName) -> Result<RecordingStatus, Refusal> {
        let (node, recording) = (&self.node, self.running().remove(stream));
        let Recording { recorder, .. } = recording
            .ok_or_else(|| Cause::Impossible.because(format!("{node} is not recording {stream}")))?;
        let file = name_of(&recorder.path);
        let problem = match recorder.finish() {
            Ok(()) if recorder.frames() > 0 => {
                return Ok(self.status_of(Some(&recorder), RecordingState::Finished));
            }
            Ok(()) => format!("no key frame came, so there is no {file}"),
            Err(problem) => format!("{file} is not whole: {problem}"),
        };
        let text = format!("the recording of {stream} has stopped, but {problem}");
        self.monitor.record(node, &text, true);
        Err(Cause::Impossible.because(text))
    }

    pub fn status(&self, stream: &StreamName, has_folder: bool) -> RecordingStatus {
        let recorder = self.running().get(stream).map(|recording| recording.recorder.clone());
        let state = match &recorder {
            Some(recorder) if recorder.has_failed() => RecordingState::Failed,
            Some(recorder) if recorder.frames() == 0 => RecordingState::Waiting,
            Some(_) => RecordingState::Recording,
            None if has_folder => RecordingState::Off,
            None => RecordingState::NoFolder,
        };
        self.status_of(recorder.as_deref(), state)
    }

    /// Completes them all.
    pub fn finish(&self) {
        self.running().values().for_each(|recording| recording.recorder.close());
        for stream in self.streams() {
            // `stop` has told what went wrong.
            let _ = self.stop(&stream);
        }
    }

    /// Whether a stream that this node sends is being recorded.
    pub fn is_recording(&self, stream: &Name) -> bool {
        let name = StreamName { source: self.node.clone(), stream: stream.clone() };
        self.running().get(&name).is_some_and(|recording| !recording.recorder.has_failed())
    }

    /// Takes a frame that this node has coded. Returns whether a recording needs a key frame.
    pub fn add_sent_frame(
        &self,
        config: &SenderConfig,
        frames: &FrameLoopConfig,
        frame: &CodedFrame,
    ) -> bool {
        let (source, name) = (self.node.clone(), config.stream.clone());
        let stream = StreamDescription {
            source,
            name,
            format: frames.format,
            latency: config.latency,
            sound: config.sound.is_some(),
        };
        match self.running().get_mut(&StreamName::from(&stream)) {
            Some(Recording { recorder, feed: Feed::Sent(feed) }) => {
                feed.add_frame(recorder, frames.sender, stream, frame)
            }
            _ => false,
        }
    }

    /// Takes sound that this node has sent.
    pub fn add_sent_sound(&self, sender: SenderId, frame: &SoundFrame) {
        for Recording { recorder, feed } in self.running().values() {
            if let Feed::Sent(feed) = feed {
                feed.add_sound(recorder, sender, frame);
            }
        }
    }

    fn check_room(&self, stream: &StreamName, path: &Path) -> Result<(), Refusal> {
        let (node, running) = (&self.node, self.running());
        let problem = match running.get(stream) {
            // Its file is not made until its first key frame.
            _ if running.values().any(|it| it.recorder.path == path && !it.recorder.has_failed()) => {
                return Err(taken(path));
            }
            Some(Recording { recorder, .. }) if !recorder.has_failed() => {
                format!(
                    "{node} is recording {stream} to {} already: stop that first",
                    name_of(&recorder.path)
                )
            }
            None if running.len() == MAX_RECORDINGS => {
                format!("{node} has {MAX_RECORDINGS} recordings already: stop one")
            }
            _ => return Ok(()),
        };
        Err(Cause::Impossible.because(problem))
    }

    fn status_of(&self, recorder: Option<&Recorder>, state: RecordingState) -> RecordingStatus {
        let (file, frames) = (recorder.map(|it| name_of(&it.path)), recorder.map_or(0, Recorder::frames));
        RecordingStatus { node: self.node.to_string(), state, file, frames }
    }

    fn running(&self) -> MutexGuard<'_, BTreeMap<StreamName, Recording>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
