//! A camera that encodes for itself, and is steered or re-encoded: what is sent for each of its frames.

use hopcast_common::video::{Codec, CodedFrame, StreamFormat};
use hopcast_common::{Bitrate, Instant};
use hopcast_media::{Encoder, Picture, is_h264_idr};
use hopcast_sender::Room;
use hopcast_session::Frame;

use super::encoders::Encoders;
use super::reencoder::{Output, Reencoder};
use super::steering::Steering;
use crate::config::PublisherConfig;
use crate::error::{Error, Result};
use crate::mesh::Mesh;

/// What a stream is to do with one of its camera's frames.
pub struct Plan {
    /// It must first restart, in this format.
    pub restart: Option<StreamFormat>,
    /// The frames are the camera's own, and it follows the network.
    pub is_steered: bool,
    /// They are that, or pictures for our encoder. If not, the sender sheds what does not fit.
    pub is_adaptive: bool,
    pub frames: Vec<Frame<Picture>>,
}

pub struct Camera {
    mesh: Mesh,
    config: PublisherConfig,
    /// Of the camera's own stream.
    format: StreamFormat,
    steering: Option<Steering>,
    reencoder: Option<Reencoder>,
    /// Only while it is re-encoded, so that each time begins with a key frame.
    encoders: Option<Encoders>,
}

impl Camera {
    /// `None` if the `config` asks for neither. The `steering` of an earlier stream is carried on.
    pub fn open(
        mesh: &Mesh,
        config: &PublisherConfig,
        format: StreamFormat,
        steering: Option<Steering>,
    ) -> Result<Option<Self>> {
        if config.camera.reencode {
            Encoder::probe_h264(config.encoder).map_err(Error::media)?;
        }
        let start = |target| Steering::start(mesh, target, format, config.max_bitrate);
        let steering =
            steering.map(Ok).or_else(|| config.camera.target(config.max_bitrate).map(start)).transpose()?;
        Ok(config.camera.flag_given().map(|_| Self {
            mesh: mesh.clone(),
            config: config.clone(),
            format,
            steering,
            reencoder: config.camera.reencode.then(|| Reencoder::new(format)),
            encoders: None,
        }))
    }

    /// Takes each of the camera's frames, once the one before has been sent or shed.
    pub fn plan(&mut self, now: Instant, frame: CodedFrame, arrived: Instant, room: Option<Room>) -> Plan {
        let follows = self
            .steering
            .as_mut()
            .is_some_and(|steering| steering.update(now, &frame, room, self.config.max_bitrate));
        let was_reencoded = self.encoders.is_some();
        let output = self.reencode(&frame, arrived, room).unwrap_or_else(|error| {
            self.mesh.warn(format!("cannot re-encode the video, so what does not fit is left out: {error}"));
            self.reencoder = None;
            Output::Original
        });
        // Our encoder makes H.264 with no B frames. Only a stream that is declared as such can take both.
        let is_alike = self.format.codec == Codec::H264 && self.format.reorder_depth == 0;
        match output {
            Output::Pictures(frames) => {
                let restart =
                    self.encoders.as_ref().map(Encoders::format).filter(|_| !was_reencoded && !is_alike);
                Plan { restart, is_steered: false, is_adaptive: true, frames }
            }
            Output::Original => {
                if self.encoders.take().is_some() {
                    tracing::info!("the video fits again: sending it as it is");
                }
                let restart = (was_reencoded && !(is_alike && is_h264_idr(&frame))).then_some(self.format);
                Plan {
                    restart,
                    is_steered: follows,
                    is_adaptive: follows,
                    frames: vec![Frame::coded(frame, arrived)],
                }
            }
        }
    }

    /// Those for the pictures of the last plan.
    pub fn encoders(&mut self) -> Option<&mut Encoders> {
        self.encoders.as_mut()
    }

    pub fn set_max_bitrate(&mut self, max_bitrate: Bitrate) {
        self.config.max_bitrate = max_bitrate;
    }

    pub fn request_key_frame(&self) {
        self.steering.iter().for_each(Steering::request_key_frame);
    }

    pub fn into_steering(self) -> Option<Steering> {
        self.steering
    }

    fn reencode(
        &mut self,
        frame: &CodedFrame,
        arrived: Instant,
        room: Option<Room>,
    ) -> hopcast_media::Result<Output> {
        let Some(reencoder) = &mut self.reencoder else { return Ok(Output::Original) };
        let output = reencoder.push(arrived, frame, room)?;
        if matches!(output, Output::Pictures(_)) && self.encoders.is_none() {
            self.encoders = Some(Encoders::open(&self.config, self.format.video, None)?);
            self.mesh.warn("the video does not fit the network: re-encoding it until it does");
        }
        Ok(output)
    }
}
