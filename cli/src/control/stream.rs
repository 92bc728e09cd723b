//! The handle of one running stream. It judges each request, and the stream's own threads carry it out.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use hopcast_common::Name;
use hopcast_common::video::{Fraction, VideoFormat};
use hopcast_media::{FilePosition, Source, Transport};

use super::settings::{Setting, StreamSettings};
use crate::config::SendConfig;
use crate::error::{Error, Result};

/// What an encoder is tried with, for whichever of the size and the rate is not known yet.
const TRIAL_SIZE: (u32, u32) = (320, 240);
const TRIAL_RATE: Fraction = Fraction::new(30, 1);

/// Controls a stream from any thread. Clones control the same stream. No call takes the node's lock.
///
/// A refusal is one line, of [`ErrorKind::Config`](crate::ErrorKind::Config), and changes nothing.
#[derive(Clone)]
pub struct StreamControl(Arc<Shared>);

struct Shared {
    /// What the stream was started with.
    config: SendConfig,
    is_camera: bool,
    state: Mutex<State>,
}

#[derive(Clone)]
struct State {
    settings: StreamSettings,
    /// `None` until the source is open.
    source: Option<OpenSource>,
    has_ended: bool,
}

#[derive(Clone)]
struct OpenSource {
    /// The most that it gives, unless it can give any size and rate.
    native: Option<VideoFormat>,
    transport: Option<Transport>,
}

impl StreamControl {
    pub(crate) fn new(config: &SendConfig, is_camera: bool) -> Self {
        let state = State { settings: StreamSettings::of(config), source: None, has_ended: false };
        Self(Arc::new(Shared { config: config.clone(), is_camera, state: state.into() }))
    }

    /// The stream's name.
    pub fn stream(&self) -> &Name {
        &self.0.config.publisher.stream
    }

    /// Its settings now.
    pub fn settings(&self) -> StreamSettings {
        self.state().settings
    }

    /// Makes all these changes, or none.
    ///
    /// A new size or frame rate is first tried on an encoder, so do not call this on the node's thread.
    pub fn set(&self, changes: &[Setting]) -> Result<()> {
        self.check(changes)?;
        let settings = &mut self.state().settings;
        *settings = changes.iter().fold(*settings, StreamSettings::with);
        Ok(())
    }

    /// Holds the picture, with silence.
    pub fn pause(&self) -> Result<()> {
        self.transport().map(|transport| transport.set_paused(true))
    }

    /// Goes on from where it paused.
    pub fn resume(&self) -> Result<()> {
        self.transport().map(|transport| transport.set_paused(false))
    }

    /// Goes to this time in the file that is playing.
    pub fn seek(&self, time: Duration) -> Result<()> {
        self.transport()?.seek(time).map_err(|error| Error::config(error.to_string()))
    }

    /// Goes to the next file.
    pub fn next(&self) -> Result<()> {
        self.transport()?.next().map_err(|error| Error::config(error.to_string()))
    }

    /// The file that is playing and the place in it, if the source is files.
    pub fn position(&self) -> Option<(PathBuf, FilePosition)> {
        let transport = self.state().source.as_ref()?.transport.clone()?;
        let position = transport.position();
        Some((transport.files()[position.index].clone(), position))
    }

    pub(crate) fn attach(&self, source: &Source) {
        self.state().source =
            Some(OpenSource { native: source.native_format(), transport: source.transport() });
    }

    pub(super) fn end(&self) {
        self.state().has_ended = true;
    }

    /// Refuses what [`StreamControl::set`] would.
    pub(crate) fn check(&self, changes: &[Setting]) -> Result<()> {
        let State { settings: before, source, .. } = self.running_state()?;
        let after = changes.iter().fold(before, StreamSettings::with);
        let native = source.as_ref().and_then(|source| source.native);
        for change in after.changes_since(&before) {
            // Its text has the same limits as a flag's.
            change.to_string().parse::<Setting>()?;
            if let Some(obstacle) = self.obstacle_to(change, source.as_ref()) {
                return Err(Error::config(format!("{} cannot take {change}: {obstacle}", self.stream())));
            }
        }
        if (after.size, after.fps) == (before.size, before.fps) {
            return Ok(());
        }
        let (width, height) = after.size.or(native.map(|it| (it.width, it.height))).unwrap_or(TRIAL_SIZE);
        let rate = after.fps.or(native.map(|it| it.frame_rate)).unwrap_or(TRIAL_RATE);
        self.0.config.publisher.probe_format(VideoFormat::new(width, height, rate)).map_err(|error| {
            Error::config(format!("{} cannot take that size and rate: {error}", self.stream()))
        })
    }

    fn obstacle_to(&self, change: Setting, source: Option<&OpenSource>) -> Option<String> {
        let Shared { config, is_camera, .. } = &*self.0;
        let (camera, first_bitrate) = (&config.publisher.camera, config.publisher.max_bitrate);
        let native = source.and_then(|source| source.native);
        let is_list = source.and_then(|source| source.transport.as_ref()).is_some_and(Transport::is_list);
        Some(match change {
            Setting::Priority(_) => return None,
            Setting::MaxBitrate(bitrate) if camera.target(bitrate).is_some() && bitrate > first_bitrate => {
                format!("a steered camera stays within the {first_bitrate} that it started with")
            }
            Setting::MaxBitrate(_) if config.passthrough && camera.flag_given().is_none() => {
                "with --passthrough alone, the source sets the bitrate".into()
            }
            Setting::MaxBitrate(_) => return None,
            _ if config.depth.is_some() => "a stream with --depth must be restarted for that".into(),
            Setting::Latency(_) => return None,
            _ if config.passthrough => "with --passthrough, the source sets the size and the rate".into(),
            _ if config.record_source.is_some() => "--record-source holds one size and one rate".into(),
            _ if *is_camera && native.is_none() => "its camera has yet to give a picture".into(),
            Setting::Size(None) if *is_camera && config.size.is_some() => CAMERA_MODE.into(),
            Setting::Fps(None) if *is_camera && config.fps.is_some() => CAMERA_MODE.into(),
            Setting::Size(size) => {
                let ((width, height), own) = size.zip(native).filter(|_| *is_camera)?;
                (width > own.width || height > own.height)
                    .then(|| format!("it captures at {}x{}, and {CAMERA_MODE}", own.width, own.height))?
            }
            Setting::Fps(fps) => {
                let (wanted, own) = (fps?.as_f64(), native.filter(|_| !is_list)?.frame_rate.as_f64());
                // 30 may be asked of a source that gives 29.97.
                (wanted > own.ceil()).then(|| format!("its source gives {own:.0} frames a second"))?
            }
        })
    }

    fn transport(&self) -> Result<Transport> {
        let stream = self.stream();
        match self.running_state()?.source.and_then(|source| source.transport) {
            Some(_) if self.0.config.depth.is_some() => {
                Err(Error::config(format!("{stream} has depth, which cannot follow a pause or a jump")))
            }
            Some(transport) => Ok(transport),
            None => Err(Error::config(format!("{stream} is live: only files can pause, seek or skip"))),
        }
    }

    fn running_state(&self) -> Result<State> {
        let state = Some(self.state().clone()).filter(|state| !state.has_ended);
        state.ok_or_else(|| Error::config(format!("{} has ended", self.stream())))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

const CAMERA_MODE: &str = "a camera changes its mode only when its stream is restarted";
