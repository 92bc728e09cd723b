//! A stream's weight on a shared link, from its priority, picture size, scene and view rank.

use hopcast_common::ewma::Ewma;
use hopcast_common::video::{CodedFrame, VideoFormat};
use hopcast_common::view::Rank;
use hopcast_common::wire::Weight;

/// A stream of weight one: CIF at 30 frames a second, in which repeating a frame scores 28 dB.
const REFERENCE_PIXEL_RATE: f64 = 352.0 * 288.0 * 30.0;
const REFERENCE_DISTORTION: f64 = 100.0;

/// The scene changes the weight by at most this factor, either way.
const MAX_SCENE_FACTOR: f64 = 4.0;

/// The EWMA gain of the scene's factor, per frame.
const SCENE_GAIN: f64 = 0.04;

/// Each nearer view divides a view's weight by this, and no more than this many count.
const RANK_DIVISOR: f64 = 4.0;
const MAX_RANK: u8 = 4;

pub(crate) struct StreamWeight {
    pub priority: u8,
    size_factor: f64,
    /// The base-2 logarithm of the scene's factor.
    scene: Ewma<f64>,
}

impl StreamWeight {
    pub fn new(priority: u8, video: &VideoFormat) -> Self {
        Self { priority, size_factor: size_factor(video), scene: Ewma::new(0.0) }
    }

    /// The total error is least when each stream's rate is in proportion to its error. On the standard
    /// clips, that rate goes with the cube root of the change from one frame to the next.
    pub fn observe(&mut self, frame: &CodedFrame) {
        let factor = (frame.distortion / REFERENCE_DISTORTION)
            .cbrt()
            .max(MAX_SCENE_FACTOR.recip())
            .min(MAX_SCENE_FACTOR);
        self.scene.update(factor.log2(), SCENE_GAIN);
    }

    /// The weight, given the stream's `rank` if it is a view.
    pub fn at_rank(&self, rank: Option<Rank>) -> Weight {
        let rank_factor = RANK_DIVISOR.powi(-i32::from(rank.map_or(0, |rank| rank.nearer).min(MAX_RANK)));
        let doublings = f64::from(self.priority) + self.scene.get();
        Weight::of(doublings.exp2() * self.size_factor * rank_factor)
    }
}

/// At a given error, rate grows with the count of pixels; the best division gives about its root.
pub(crate) fn size_factor(video: &VideoFormat) -> f64 {
    (f64::from(video.width) * f64::from(video.height) * video.frame_rate.as_f64() / REFERENCE_PIXEL_RATE)
        .sqrt()
}
