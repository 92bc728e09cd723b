//! Where a received stream goes: a window, files, or other programs on the network.

mod address;
mod container;
mod error;
mod files;
mod lookup;
mod opening;
mod options;
mod packaging;
mod recording;
mod restream;
mod rtsp;
mod sink;
#[cfg(test)]
mod size_tests;
mod snapshots;
mod sound;
mod speaker;
mod spec;
#[cfg(test)]
mod tests;
mod timeline;
mod window;
mod y4m;

use hopcast_common::key_frames::KeyFrameDemand;
use hopcast_common::playout::Playout;

pub use self::address::{Address, Protocol};
pub(crate) use self::container::{Container, ContainerFile};
pub use self::error::BadOutput;
pub use self::files::next_free_name;
pub(crate) use self::files::{Destination, MAX_LEAD_IN};
pub use self::options::OutputOptions;
use self::recording::Recording;
use self::restream::Restream;
use self::sink::Sink;
use self::snapshots::Snapshots;
pub(crate) use self::sound::SoundQueue;
pub use self::spec::OutputSpec;
pub(crate) use self::timeline::DecodeTimes;
pub use self::timeline::{CodedStream, TimedFrame};
use self::window::Window;
pub use self::window::has_display;
use self::y4m::Y4m;
pub use self::y4m::header as y4m_header;
use crate::{Result, Shown};

/// One output, written on the caller's thread. It takes one stream after another.
///
/// [`Playback`](crate::Playback) runs several, each on a thread of its own.
pub struct Output {
    spec: OutputSpec,
    sink: Box<dyn Sink>,
}

impl Output {
    /// Checks that the output can be written. No file is made or replaced until there is video for it.
    pub fn open(spec: &OutputSpec, options: &OutputOptions) -> Result<Self> {
        let sink: Box<dyn Sink> = match spec {
            OutputSpec::Window => Box::new(Window::open()?),
            OutputSpec::Stdout => Box::new(Y4m::new(Destination::Stdout)),
            OutputSpec::Y4m(path) => Box::new(Y4m::new(Destination::check(path, options.overwrite)?)),
            OutputSpec::Recording(path) => Box::new(Recording::open(path, options)?),
            OutputSpec::Snapshots(path) => Box::new(Snapshots::open(path, options)?),
            OutputSpec::Network(address) => Box::new(Restream::open(address)?),
        };
        Ok(Self { spec: spec.clone(), sink })
    }

    /// Takes a step of the stream, and what [`Player::play`](crate::Player::play) showed for it.
    pub fn write(&mut self, step: &Playout, shown: &[Shown]) -> Result<()> {
        shown.iter().try_for_each(|shown| self.sink.picture(shown))?;
        self.sink.step(step)
    }

    /// Completes the output.
    pub fn finish(mut self) -> Result<()> {
        self.sink.finish()
    }

    pub(crate) fn spec(&self) -> &OutputSpec {
        &self.spec
    }

    pub(crate) fn show(&mut self, shown: &Shown) -> Result<()> {
        self.sink.picture(shown)
    }

    /// Whether it takes decoded pictures, and not the coded frames.
    pub(crate) fn takes_pictures(&self) -> bool {
        !matches!(self.spec, OutputSpec::Recording(_) | OutputSpec::Network(_))
    }

    pub(crate) fn takes_sound(&self) -> bool {
        !self.takes_pictures() || self.spec == OutputSpec::Window
    }

    pub(crate) fn is_live(&self) -> bool {
        self.sink.is_live()
    }

    pub(crate) fn key_frame_demand(&self) -> KeyFrameDemand {
        self.sink.key_frame_demand()
    }

    /// The frames that it was given and could not pass on.
    pub(crate) fn frames_dropped(&self) -> u64 {
        self.sink.frames_dropped()
    }
}
