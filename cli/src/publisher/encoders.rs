//! The encoder of each of a stream's layers.

use hopcast_common::coding::Encoded;
use hopcast_common::video::{StreamFormat, VideoFormat};
use hopcast_media::{Encoder, Picture, Result, SourceFrame};
use hopcast_session::{EncodeJob, LayerKind};

use super::depth::DepthLayer;
use crate::config::PublisherConfig;

pub struct Encoders {
    config: PublisherConfig,
    main: Encoder,
    /// Opened when first needed. If that fails, it is not tried again.
    low: Option<Option<Encoder>>,
    depth: Option<DepthLayer>,
}

impl Encoders {
    pub fn open(config: &PublisherConfig, video: VideoFormat, depth: Option<DepthLayer>) -> Result<Self> {
        Ok(Self { config: config.clone(), main: config.open_encoder(video)?, low: None, depth })
    }

    pub fn format(&self) -> StreamFormat {
        self.main.stream_format()
    }

    pub fn depth(&self) -> Option<&DepthLayer> {
        self.depth.as_ref()
    }

    pub fn encode(&mut self, job: EncodeJob<Picture>) -> Result<Encoded> {
        let EncodeJob { layer, number, timestamp, picture, plan } = job;
        let encoder = match layer {
            LayerKind::Main => Some(&mut self.main),
            LayerKind::Low => self.low_encoder(),
            LayerKind::Depth => {
                let coded =
                    self.depth.as_mut().map_or(Ok(None), |it| it.encode(number, timestamp, plan.target));
                return coded.map(Encoded::from);
            }
        };
        let frame = SourceFrame { number, timestamp, picture };
        encoder.map_or_else(|| Ok(Encoded::default()), |encoder| encoder.encode_planned(&frame, plan))
    }

    fn low_encoder(&mut self) -> Option<&mut Encoder> {
        let open = || {
            self.config
                .open_encoder(self.main.stream_format().video)
                .inspect_err(|error| tracing::warn!("no lean copy of the stream: {error}"))
                .ok()
        };
        self.low.get_or_insert_with(open).as_mut()
    }
}
