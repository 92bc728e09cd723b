//! Pairs the stream that is playing with the depth that goes with it.

use std::collections::BTreeMap;

use anyhow::Result;
use hopcast_common::StreamId;
use hopcast_common::playout::{Playout, StreamDescription};
use hopcast_common::video::{Codec, VideoFormat};
use hopcast_common::view::depth_name;
use hopcast_media::depth::{DepthRecorder, DepthReport};

use super::Options;

#[derive(Default)]
pub struct Depth {
    recorder: DepthRecorder,
    /// No more than the receiver holds.
    arriving: BTreeMap<StreamId, StreamDescription>,
    view: Option<StreamDescription>,
    /// That of the view's depth, which may end a moment before the view does.
    format: Option<VideoFormat>,
}

impl Depth {
    pub fn open(options: &Options) -> Result<Self> {
        let recorder = options
            .depth_output
            .as_deref()
            .map(|path| DepthRecorder::writing(path, options.overwrite.allowed));
        Ok(Self { recorder: recorder.transpose()?.unwrap_or_default(), ..Self::default() })
    }

    /// Takes a step of any stream.
    pub fn overhear(&mut self, id: StreamId, step: &Playout) {
        match step {
            Playout::Start(stream) if stream.format.codec == Codec::Depth => {
                self.arriving.insert(id, stream.clone());
                self.look_for_format();
            }
            Playout::Decode(frame) if self.arriving.get(&id).is_some_and(|it| self.accompanies(it)) => {
                self.recorder.add(frame)
            }
            Playout::End { .. } => drop(self.arriving.remove(&id)),
            _ => {}
        }
    }

    /// Takes a step of the stream that is playing.
    pub fn follow(&mut self, step: &Playout) {
        match (step, self.format) {
            (Playout::Start(view), _) => {
                (self.view, self.format) = (Some(view.clone()), None);
                self.recorder.restart();
                self.look_for_format();
            }
            (Playout::Show(slot), Some(format)) => self.recorder.show(format, *slot),
            _ => {}
        }
    }

    pub fn finish(self, options: &Options) -> Option<DepthReport> {
        let report = self.recorder.finish();
        if let (None, Some(path)) = (&report, &options.depth_output) {
            tracing::warn!("no depth came, so there is no {}: the sender needs --depth", path.display());
        }
        report
    }

    fn look_for_format(&mut self) {
        let found = self.arriving.values().find(|depth| self.accompanies(depth));
        self.format = found.map(|depth| depth.format.video).or(self.format);
    }

    fn accompanies(&self, depth: &StreamDescription) -> bool {
        self.view.as_ref().is_some_and(|view| {
            view.source == depth.source && depth_name(&view.name).as_ref() == Some(&depth.name)
        })
    }
}
