//! Where a received stream goes: a window, files, or other programs on the network.

mod address;
mod container;
mod files;
mod packaging;
mod recording;
mod restream;
mod rtsp;
mod snapshots;
mod sound;
mod speaker;
mod spec;
#[cfg(test)]
mod tests;
mod timeline;
mod window;
mod y4m;

use std::time::Duration;

use hopcast_common::playout::Playout;
use hopcast_common::secs;

pub use self::address::{Address, Protocol};
pub(crate) use self::files::Destination;
use self::files::FileSeries;
use self::recording::Recording;
use self::restream::Restream;
use self::snapshots::Snapshots;
pub use self::spec::{BadOutput, OutputSpec};
use self::window::Window;
pub use self::window::has_display;
use self::y4m::Y4m;
pub use self::y4m::header as y4m_header;
use crate::{Result, Shown};

/// A file makes up for this many frames lost at a stream's very start, to stay in step with the source.
/// With more missing, the receiver joined late, and the file begins at its first picture.
pub(crate) const MAX_LEAD_IN: u64 = 30;

/// What applies to all outputs.
#[derive(Clone, Copy, Debug)]
pub struct OutputOptions {
    /// Existing files may be replaced.
    pub overwrite: bool,
    /// Cut recordings into numbered files of about this length.
    pub segment: Option<Duration>,
    /// The time from one PNG snapshot to the next.
    pub snapshot_interval: Duration,
}

impl Default for OutputOptions {
    fn default() -> Self {
        Self { overwrite: false, segment: None, snapshot_interval: secs(1) }
    }
}

/// One output, written on the caller's thread. It takes one stream after another.
///
/// [`Playback`](crate::Playback) runs several, each on a thread of its own.
pub struct Output {
    spec: OutputSpec,
    sink: Box<dyn Sink>,
}

/// What each kind of output does.
trait Sink: Send {
    /// A step of the stream. The pictures that it brought out come before it.
    fn step(&mut self, step: &Playout) -> Result<()>;

    fn picture(&mut self, _: &Shown) -> Result<()> {
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        Ok(())
    }

    /// Whether somebody is watching, who would rather miss frames than fall behind.
    fn is_live(&self) -> bool;

    fn wants_key_frame(&self) -> bool {
        false
    }

    fn frames_dropped(&self) -> u64 {
        0
    }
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

    /// Whether a player that has just attached, or a cut, is waiting for a key frame.
    pub(crate) fn wants_key_frame(&self) -> bool {
        self.sink.wants_key_frame()
    }

    /// The frames that it was given and could not pass on.
    pub(crate) fn frames_dropped(&self) -> u64 {
        self.sink.frames_dropped()
    }
}
