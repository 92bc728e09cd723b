//! What each action does to a stream that this node sends or receives.

use std::path::Path;

use hopcast_common::Name;

use super::command::Action;
use super::outcome::{Cause, Playing, Refusal, StreamReport};
use super::recording::Recordings;
use super::registry::StreamControls;
use super::settings::Setting;
use super::stream::StreamControl;
use crate::monitor::{Monitor, StreamName};
use crate::node_app::NodeHandle;

pub struct Streams {
    node: Name,
    pub controls: StreamControls,
    pub recordings: Recordings,
}

impl Streams {
    pub fn new(node: Name, controls: StreamControls, monitor: Monitor) -> Self {
        Self { recordings: Recordings::new(node.clone(), monitor), node, controls }
    }

    /// Those that can be controlled even while no video of theirs passes.
    pub fn names(&self) -> Vec<StreamName> {
        let own = |it: StreamControl| StreamName { source: self.node.clone(), stream: it.stream().clone() };
        self.controls.all().into_iter().map(own).chain(self.recordings.streams()).collect()
    }

    /// Recordings go in `folder`.
    pub fn apply(
        &self,
        stream: &StreamName,
        action: &Action,
        folder: Option<&Path>,
        node: &NodeHandle,
    ) -> Result<StreamReport, Refusal> {
        let control = self.control_of(stream);
        let transport = |act: &dyn Fn(&StreamControl) -> crate::error::Result<()>| {
            act(&control.clone()?).map_err(|error| Cause::Impossible.because(error))
        };
        let mut finished = None;
        match action {
            Action::Get => {}
            Action::Set(settings) => set(&control.clone()?, settings)?,
            Action::StartRecording(file) => self.recordings.start(stream, folder, file, node)?,
            Action::StopRecording => finished = Some(self.recordings.stop(stream)?),
            Action::Pause => transport(&StreamControl::pause)?,
            Action::Resume => transport(&StreamControl::resume)?,
            Action::Seek(time) => transport(&|control| control.seek(*time))?,
            Action::Next => transport(&StreamControl::next)?,
        }
        let settings = control.iter().flat_map(|control| control.settings().all());
        Ok(StreamReport {
            source: stream.source.to_string(),
            stream: stream.stream.to_string(),
            settings: settings.map(|it| it.key_and_value()).map(|(key, value)| (key.into(), value)).collect(),
            playing: control.as_ref().ok().and_then(playing),
            recordings: vec![finished.unwrap_or_else(|| self.recordings.status(stream, folder.is_some()))],
        })
    }

    /// Completes the recordings.
    pub fn finish(&self) {
        self.recordings.finish();
    }

    fn control_of(&self, stream: &StreamName) -> Result<StreamControl, Refusal> {
        let (node, source) = (&self.node, &stream.source);
        if source != node {
            return Err(Cause::Impossible
                .because(format!("{node} only receives {stream}: ask {source}, with --node")));
        }
        self.controls.get(&stream.stream).map_err(|_| {
            Cause::Impossible
                .because(format!("{stream} has ended, or is sent by a program other than `hopcast`"))
        })
    }
}

fn set(control: &StreamControl, settings: &[String]) -> Result<(), Refusal> {
    let settings = settings.iter().map(|text| text.parse()).collect::<Result<Vec<Setting>, _>>();
    settings.and_then(|settings| control.set(&settings)).map_err(|error| Cause::Invalid.because(error))
}

fn playing(control: &StreamControl) -> Option<Playing> {
    let (path, position) = control.position()?;
    Some(Playing {
        file: path.file_name()?.to_string_lossy().replace(char::is_control, " "),
        time_ms: position.time.as_millis() as u64,
        length_ms: position.length.map(|length| length.as_millis() as u64),
        paused: position.is_paused,
    })
}
