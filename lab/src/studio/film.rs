//! A camera pointed at a clip.

use std::sync::Arc;
use std::time::Duration;

use hopcast_common::video::{CodedFrame, FrameOrder, StreamFormat};
use hopcast_common::{Bitrate, Size};
use hopcast_media::{Encoder, Error, Result};

use super::fast::ReplayCoder;
use super::full::RealCoder;
use super::{Clip, Mode, Reel, Shoot};
use crate::Camera;

/// Turns a clip's frames into coded ones.
pub(super) trait Coder {
    fn code(&mut self, clip: &Clip, number: u64, order: FrameOrder) -> Result<CodedFrame>;
}

/// Films the clip for the length of one stream.
pub(crate) struct Film {
    shoot: Arc<Shoot>,
    coder: Box<dyn Coder>,
    /// The rate at which a coder starts, and the lean copy's once there is one.
    first: Bitrate,
    second: Option<Box<dyn Coder>>,
    /// The size of each frame so far, unless it was skipped.
    pub sizes: Vec<Option<Size>>,
    /// The frames themselves, while somebody collects them.
    pub kept: Option<Vec<CodedFrame>>,
    pub failure: Option<Error>,
}

impl Film {
    pub fn new(shoot: &Arc<Shoot>, first: Bitrate) -> Result<Self> {
        let (shoot, coder) = (shoot.clone(), coder(shoot, first)?);
        Ok(Self { shoot, coder, first, second: None, sizes: Vec::new(), kept: None, failure: None })
    }

    fn code_again(&mut self, order: FrameOrder) -> Result<CodedFrame> {
        let second = self.second.take().map_or_else(|| coder(&self.shoot, self.first), Ok)?;
        self.second.insert(second).code(&self.shoot.clip, self.sizes.len() as u64 - 1, order)
    }
}

fn coder(shoot: &Shoot, first: Bitrate) -> Result<Box<dyn Coder>> {
    Ok(match shoot.mode {
        Mode::Full => {
            let encoder = Encoder::new(shoot.codec, shoot.clip.format, first)?;
            Box::new(RealCoder { encoder, reel: Reel::default() })
        }
        Mode::Fast => Box::new(ReplayCoder::new(shoot.codec)),
    })
}

impl Camera for Film {
    fn format(&self) -> StreamFormat {
        self.shoot.format()
    }

    fn next_timestamp(&mut self) -> Option<Duration> {
        let number = self.sizes.len() as u64;
        (number < self.shoot.scored.end && self.failure.is_none()).then(|| self.shoot.clip.timestamp(number))
    }

    fn encode(&mut self, order: FrameOrder) -> Option<CodedFrame> {
        let frame = self.coder.code(&self.shoot.clip, self.sizes.len() as u64, order);
        let frame = frame.map_err(|error| self.failure = Some(error)).ok();
        self.sizes.push(frame.as_ref().map(CodedFrame::size));
        self.kept.iter_mut().for_each(|kept| kept.extend(frame.clone()));
        frame
    }

    fn skip(&mut self) {
        self.sizes.push(None);
    }

    fn encode_again(&mut self, order: FrameOrder) -> Option<CodedFrame> {
        self.code_again(order).map_err(|error| self.failure = Some(error)).ok()
    }
}
