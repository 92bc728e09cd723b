//! The steps around a backend: the picture's size, its bit budget, and what the network is told of the frame.

use bytes::Bytes;
use hopcast_common::Bitrate;
use hopcast_common::coding::{Coding, Encoded, FramePlan};
use hopcast_common::video::{
    Codec, CodedFrame, EncoderTarget, Fraction, FrameInfo, FrameKind, MAX_FRAME, StreamFormat, VideoFormat,
};

use super::adaptation::{Adaptation, Preference};
use super::backend::{Backend, OpenBackend};
use super::element_spec::ElementSpec;
use super::h264::H264;
use super::implementation::H264Encoder;
use super::mpeg4::Mpeg4;
use super::reservoir::BitReservoir;
use super::x264::X264;
use crate::estimate::SideInfoEncoder;
use crate::libav::Scaler;
use crate::metrics::sampled_mse;
use crate::{Error, Picture, Result, SourceFrame};

/// A low-delay encoder: I and P frames only, each returned by the call that takes its picture.
///
/// Slices stay within [`MAX_SLICE`](hopcast_common::video::MAX_SLICE). Only the first frame and those whose target
/// asks for it are key frames.
pub struct Encoder {
    format: StreamFormat,
    open: OpenBackend,
    coder: SizedCoder,
    adaptation: Adaptation,
    reservoir: BitReservoir,
    side_info: SideInfoEncoder,
    /// The last picture that was coded.
    previous: Option<Picture>,
}

/// A backend, and what brings the source's pictures to its size.
struct SizedCoder {
    size: (u32, u32),
    backend: Box<dyn Backend>,
    scaler: Scaler,
}

impl SizedCoder {
    fn open(open: &OpenBackend, codec: Codec, video: VideoFormat, initial: Bitrate) -> Result<Self> {
        let VideoFormat { width, height, .. } = video;
        // H.264 needs even sides; MPEG-4 does not.
        let side = |side: u32| if codec == Codec::H264 { side.next_multiple_of(2) } else { side };
        let backend = open(VideoFormat { width: side(width), height: side(height), ..video }, initial)?;
        Ok(Self { size: (width, height), backend, scaler: Scaler::to(width, height) })
    }
}

impl Encoder {
    /// An encoder that gives the same bytes for the same pictures and targets, on one thread.
    pub fn new(codec: Codec, video: VideoFormat, initial: Bitrate) -> Result<Self> {
        match codec {
            Codec::H264 => Self::h264(H264Encoder::X264, 1, video, initial),
            Codec::Mpeg4 => {
                Self::with(Box::new(|format, _| Ok(Box::new(Mpeg4::new(format)?))), codec, video, initial)
            }
            Codec::Depth => Err(Error::Unsupported("pictures cannot be coded as depth".into())),
            Codec::H265 => {
                Err(Error::Unsupported("H.265 is only passed through: encode H.264 or MPEG-4".into()))
            }
        }
    }

    /// An H.264 encoder that uses `implementation`. With several `threads`, x264 gives each a part of every
    /// picture: that adds no delay, but runs no longer repeat exactly.
    pub fn h264(
        implementation: H264Encoder,
        threads: u32,
        video: VideoFormat,
        initial: Bitrate,
    ) -> Result<Self> {
        if let Some(spec) = implementation.element()? {
            return Self::of_element(&spec, video, initial);
        }
        Self::with(X264::opener(video, threads), Codec::H264, video, initial)
    }

    /// An H.264 encoder that uses any of GStreamer's.
    #[doc(hidden)]
    pub fn of_element(spec: &ElementSpec, video: VideoFormat, initial: Bitrate) -> Result<Self> {
        Self::with(H264::opener(spec, video)?, Codec::H264, video, initial)
    }

    /// Encodes three frames, to check that `implementation` is installed, has its device, adds no frame delay and
    /// gives a key frame on request.
    pub fn probe_h264(implementation: H264Encoder) -> Result<()> {
        probe(|video, bitrate| Self::h264(implementation, 1, video, bitrate))
    }

    /// As [`Encoder::probe_h264`].
    #[doc(hidden)]
    pub fn probe_element(spec: &ElementSpec) -> Result<()> {
        probe(|video, bitrate| Self::of_element(spec, video, bitrate))
    }

    pub(super) fn with(
        open: OpenBackend,
        codec: Codec,
        video: VideoFormat,
        initial: Bitrate,
    ) -> Result<Self> {
        let format = StreamFormat { codec, video, reorder_depth: 0 };
        Ok(Self {
            format,
            coder: SizedCoder::open(&open, codec, video, initial)?,
            open,
            adaptation: Adaptation::new(video, None),
            reservoir: BitReservoir::new(video.frame_interval()),
            side_info: SideInfoEncoder::new(format)?,
            previous: None,
        })
    }

    /// The same, but [`Encoder::encode_planned`] lowers the size and the frame rate where that gives a better
    /// picture. With no `preference` it does not.
    #[doc(hidden)]
    pub fn adapting(self, preference: Option<Preference>) -> Self {
        Self { adaptation: Adaptation::new(self.format.video, preference), ..self }
    }

    /// What a decoder must know.
    pub fn stream_format(&self) -> StreamFormat {
        self.format
    }

    /// Codes `frame`, which has the size that the encoder was made for.
    pub fn encode(&mut self, frame: &SourceFrame, target: EncoderTarget) -> Result<CodedFrame> {
        let distortion = self.distortion(&frame.picture)?;
        self.code(frame, target.into(), distortion)
    }

    /// Codes `frame`, or leaves it out to lower the frame rate. A change of size makes a key frame.
    #[doc(hidden)]
    pub fn encode_planned(&mut self, frame: &SourceFrame, plan: FramePlan) -> Result<Encoded> {
        let distortion = self.distortion(&frame.picture)?;
        let is_coded = self.adaptation.admit(frame, &plan, distortion);
        let frame = is_coded.then(|| self.code(frame, plan, distortion)).transpose()?;
        let every_frame = Coding::of(&self.adaptation.format(), self.coder.backend.max_reference_distance());
        let fps = every_frame.fps / f64::from(self.adaptation.frame_step());
        let (is_starved, fair_rate_factor) =
            (self.adaptation.is_starved(), self.adaptation.fair_rate_factor());
        let coding = Coding { fps, is_starved, fair_rate_factor, ..every_frame };
        Ok(Encoded { frame, coding: Some(coding) })
    }

    /// The error of showing the last coded picture in this one's place.
    fn distortion(&self, picture: &Picture) -> Result<f64> {
        let VideoFormat { width, height, .. } = self.format.video;
        if (picture.width(), picture.height()) != (width, height) {
            return Err(Error::failed("encode", format!("{picture:?} is not {width}x{height}")));
        }
        let previous = self.previous.clone().unwrap_or_else(|| Picture::grey(width, height));
        let (width, height) = (width as usize, height as usize);
        Ok(sampled_mse((picture.luma(), width), (previous.luma(), width), width, height))
    }

    fn code(&mut self, frame: &SourceFrame, plan: FramePlan, distortion: f64) -> Result<CodedFrame> {
        let (video, target) = (self.adaptation.format(), plan.target);
        let is_resized = self.coder.size != (video.width, video.height);
        if is_resized {
            self.coder = SizedCoder::open(&self.open, self.format.codec, video, target.bitrate)?;
        }
        // The frames that are left out give this one their budgets.
        let step = f64::from(self.adaptation.frame_step());
        let bitrate = self.reservoir.allocate(frame.number, frame.timestamp, target.bitrate * step);
        let steady_bitrate = Some(plan.steady_bitrate.unwrap_or(target.bitrate) * step);
        let is_first = self.previous.replace(frame.picture.clone()).is_none();
        let is_out_of_reach = plan.reference_distance > self.coder.backend.max_reference_distance();
        let key = target.key || is_first || is_resized || is_out_of_reach;

        let scaled = self.coder.scaler.scale(&frame.picture)?;
        let picture = if self.format.codec == Codec::H264 { scaled.padded_to_even() } else { scaled };
        let plan = FramePlan { target: EncoderTarget { bitrate, key, ..target }, steady_bitrate, ..plan };
        let output = self.coder.backend.encode(&picture, plan)?;
        self.adaptation.observe(&output);
        let SourceFrame { number, timestamp, .. } = *frame;
        let mut coded = CodedFrame {
            info: FrameInfo { number, display_offset: 0, timestamp, kind: output.kind, is_reference: true },
            units: output.units,
            distortion,
            side_info: Bytes::new(),
        };
        coded.side_info = self.side_info.encode(&frame.picture, &coded);
        self.reservoir.consume(coded.size());
        Ok(coded)
    }
}

fn probe(open: impl FnOnce(VideoFormat, Bitrate) -> Result<Encoder>) -> Result<()> {
    let (video, bitrate) = (VideoFormat::new(320, 240, Fraction::new(30, 1)), Bitrate::kbps(500));
    let mut encoder = open(video, bitrate)?;
    for (number, key) in (0..).zip([true, false, true]) {
        let frame = SourceFrame {
            number,
            timestamp: video.frame_interval() * number as u32,
            picture: Picture::grey(video.width, video.height),
        };
        let coded = encoder.encode(&frame, EncoderTarget { bitrate, max_size: MAX_FRAME, key })?;
        if key && coded.info.kind != FrameKind::I {
            return Err(Error::Unsupported("the encoder makes no key frame on request".into()));
        }
    }
    Ok(())
}
