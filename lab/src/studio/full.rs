//! The product's own encoder and decoder.

use hopcast_common::playout::Playout;
use hopcast_common::video::{CodedFrame, FrameOrder};
use hopcast_media::{Encoder, Player, Result, metrics};

use super::film::Coder;
use super::watch::{Screen, Seen};
use super::{Clip, Reel};

pub(super) struct RealCoder {
    pub encoder: Encoder,
    pub reel: Reel,
}

impl Coder for RealCoder {
    fn code(&mut self, clip: &Clip, number: u64, order: FrameOrder) -> Result<CodedFrame> {
        self.encoder.encode(&self.reel.frame(clip, number)?, order)
    }
}

pub(super) struct RealScreen {
    pub player: Player,
    pub reel: Reel,
}

impl Screen for RealScreen {
    fn play(&mut self, clip: &Clip, step: &Playout) -> Result<Vec<Seen>> {
        let mut seen = Vec::new();
        for shown in self.player.play(step) {
            let source = self.reel.frame(clip, shown.number)?.picture;
            let psnr = metrics::psnr(metrics::luma_mse(&shown.picture, &source));
            seen.push(Seen { shown, psnr, source: Some(source) });
        }
        Ok(seen)
    }
}
