//! Keeps a camera's bitrate to what its stream's routes can take.

use std::time::Duration;

use hopcast_common::video::{CodedFrame, FrameKind, StreamFormat};
use hopcast_common::{Bitrate, Instant, secs};
use hopcast_sender::Room;
use hopcast_session::{BitrateControl, CameraSetting};

use crate::error::{Error, ErrorKind, Result};
use crate::mesh::Mesh;
use crate::steering::{Remote, Report, Target};

/// How often a camera is asked for the key frame with which shedding ends.
const KEY_FRAME_TIMEOUT: Duration = secs(1);

/// Dropping it puts the camera's own bitrate back.
pub struct Steering {
    mesh: Mesh,
    remote: Remote,
    control: BitrateControl,
    is_followed: bool,
    key_requested_at: Instant,
}

impl Steering {
    pub fn start(mesh: &Mesh, target: Target, format: StreamFormat, max_bitrate: Bitrate) -> Result<Self> {
        let remote = Remote::start(target, format, max_bitrate)
            .map_err(|error| Error::new(ErrorKind::System, format!("cannot start a thread: {error}")))?;
        let control = BitrateControl::default();
        Ok(Self {
            mesh: mesh.clone(),
            remote,
            control,
            is_followed: false,
            key_requested_at: Instant::LONG_AGO,
        })
    }

    /// Takes each of the camera's frames. Returns whether the camera follows the network, so that none is to be shed.
    pub fn update(
        &mut self,
        now: Instant,
        frame: &CodedFrame,
        room: Option<Room>,
        max_bitrate: Bitrate,
    ) -> bool {
        let within = |it: CameraSetting| CameraSetting { max: max_bitrate.clamp(it.min, it.max), ..it };
        if let Some(bitrate) = self.control.update(now, frame, self.remote.setting().map(within), room) {
            self.remote.set_bitrate(bitrate);
        }
        // This frame may depend on one that was shed.
        let follows = self.control.is_following();
        self.is_followed = follows && (self.is_followed || frame.info.kind == FrameKind::I);
        if follows && !self.is_followed && now.since(self.key_requested_at) >= KEY_FRAME_TIMEOUT {
            self.key_requested_at = now;
            self.request_key_frame();
        }
        self.pass_on_reports();
        self.is_followed
    }

    pub fn request_key_frame(&self) {
        self.remote.request_key_frame();
    }

    fn pass_on_reports(&self) {
        for report in self.remote.take_reports() {
            match report {
                Report::Info(text) => tracing::info!("{text}"),
                Report::Warning(text) => self.mesh.warn(text),
            }
        }
    }
}

impl Drop for Steering {
    fn drop(&mut self) {
        self.remote.close();
        self.pass_on_reports();
    }
}
