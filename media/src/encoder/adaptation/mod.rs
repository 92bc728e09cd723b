//! Chooses the size and the frame rate that give the least error at the bitrate that the network allows.
//!
//! A smaller picture loses detail, and is coded more finely. A lower frame rate misses motion, and is coded more
//! finely too. `docs/encoding.md` has the formulas.

mod hysteresis;
mod model;
mod preference;
mod spectrum;
#[cfg(test)]
mod tests;

use std::time::Duration;

use hopcast_common::coding::FramePlan;
use hopcast_common::ewma::Ewma;
use hopcast_common::video::{Fraction, VideoFormat};

use self::hysteresis::{Hysteresis, MARGIN};
use self::model::{CodingModel, OperatingPoint};
pub use self::preference::Preference;
use self::preference::Weights;
use self::spectrum::Spectrum;
use super::backend::Output;
use crate::{SourceFrame, metrics};

/// The sizes, as libwebrtc steps through them. The best size between two of them gains under 0.2 dB.
const SCALES: [f64; 10] = [1.0, 0.75, 0.5, 0.375, 0.25, 0.1875, 0.125, 0.09375, 0.0625, 0.046875];

/// The shorter side is not made less than this.
const MIN_SIDE: f64 = 64.0;

const FRAME_STEPS: [u32; 5] = [1, 2, 3, 6, 12];

/// A change that needs no key frame of its own is made at once, if it gains this many dB.
const FREE_SWITCH_GAIN: f64 = 1.0;

/// A new size waits until its key frame may be this many frame budgets, or the wait has cost this many switches.
const KEY_FRAME_BUDGETS: f64 = 2.0;
const MAX_DEFERRAL: f64 = 2.0;

/// The picture takes about this many seconds to reach the quality of a new bitrate or size.
const SETTLING_TIME: f64 = 0.3;

/// A longer time between frames is an outage, which says nothing of the size.
const MAX_ELAPSED: f64 = 0.25;

/// Below this PSNR, objects are hard to make out.
const USEFUL_PSNR: f64 = 22.0;

/// From this PSNR up, EvalVid grades a picture fair.
const FAIR_PSNR: f64 = 25.0;

/// No repeat is free, or a still scene would lose frames on a link that has room for them.
const MIN_MOTION: f64 = 4.0;

/// The EWMA gain of the motion, as it falls. A rise counts at once.
const MOTION_GAIN: f64 = 0.05;

pub(super) struct Adaptation {
    source: VideoFormat,
    /// `None` keeps the source's size and frame rate.
    preference: Option<Preference>,
    point: OperatingPoint,
    spectrum: Spectrum,
    /// `None` before the first picture.
    model: Option<CodingModel>,
    /// The error of repeating a source frame once.
    motion: Ewma<f64>,
    /// The logarithm of the bits a pixel that the picture's quality reflects.
    settled_rate: Ewma<f64>,
    /// The error of what the viewers see, as last measured.
    error: Ewma<f64>,
    /// The number of the last frame coded, and the timestamp of the last one offered.
    last_coded: Option<u64>,
    last_seen: Option<Duration>,
    hysteresis: Hysteresis,
}

impl Adaptation {
    pub fn new(source: VideoFormat, preference: Option<Preference>) -> Self {
        Self {
            source,
            preference,
            point: OperatingPoint { scale: 1.0, frame_step: 1 },
            spectrum: Spectrum::default(),
            model: None,
            motion: Ewma::default(),
            settled_rate: Ewma::default(),
            error: Ewma::default(),
            last_coded: None,
            last_seen: None,
            hysteresis: Hysteresis::new(),
        }
    }

    /// The source's format at the size to code. Its pixel aspect keeps the picture's shape.
    pub fn format(&self) -> VideoFormat {
        let VideoFormat { width, height, pixel_aspect, .. } = self.source;
        if self.point.scale == 1.0 {
            return self.source;
        }
        let even = |side: u32| 2 * (f64::from(side) * self.point.scale / 2.0).round() as u32;
        let (new_width, new_height) = (even(width), even(height));
        let aspect = pixel_aspect.as_f64() * f64::from(width * new_height) / f64::from(height * new_width);
        let aspect =
            ffmpeg_next::Rational::from(aspect).reduce_with_limit(255).unwrap_or_else(|nearest| nearest);
        let pixel_aspect = crate::libav::fraction(aspect).unwrap_or(Fraction::ONE);
        VideoFormat { width: new_width, height: new_height, pixel_aspect, ..self.source }
    }

    pub fn frame_step(&self) -> u32 {
        self.point.frame_step
    }

    pub fn is_starved(&self) -> bool {
        metrics::psnr(self.error.get()) < USEFUL_PSNR
    }

    /// Where the size follows the bitrate, the error goes about as its inverse.
    pub fn fair_rate_factor(&self) -> f64 {
        10f64.powf((FAIR_PSNR - metrics::psnr(self.error.get())) / 10.0)
    }

    /// Chooses how to code `frame`, which differs by `distortion` from the last one coded. Returns whether to code it.
    pub fn admit(&mut self, frame: &SourceFrame, plan: &FramePlan, distortion: f64) -> bool {
        let frames_since = self.last_coded.map(|last| frame.number.saturating_sub(last).max(1));
        if let Some(frames) = frames_since {
            let motion: f64 = distortion / frames as f64;
            self.motion.update(motion, if motion > self.motion.get() { 1.0 } else { MOTION_GAIN });
        }
        let before = self.point;
        if let Some((preference, bitrate)) = self.preference.zip(plan.steady_bitrate) {
            let pixel_rate =
                f64::from(self.source.width * self.source.height) * self.source.frame_rate.as_f64();
            self.spectrum.observe(&frame.picture);
            let elapsed = frame
                .timestamp
                .saturating_sub(self.last_seen.replace(frame.timestamp).unwrap_or(frame.timestamp));
            self.choose(
                &preference.weights(),
                plan,
                elapsed.as_secs_f64().min(MAX_ELAPSED),
                (bitrate.as_kbps() * 1e3).max(1.0) / pixel_rate,
            );
        }
        let step = u64::from(self.point.frame_step);
        let is_coded = plan.target.key
            || self.point.scale != before.scale
            || frames_since.is_none_or(|frames| frames >= step);
        self.last_coded = is_coded.then_some(frame.number).or(self.last_coded);
        is_coded
    }

    /// `seconds` have passed since the last choice.
    fn choose(&mut self, weights: &Weights, plan: &FramePlan, seconds: f64, bits_per_pixel: f64) {
        let is_first = self.model.is_none();
        let gain = if is_first { 1.0 } else { (seconds / SETTLING_TIME).min(1.0) };
        self.settled_rate.update(bits_per_pixel.ln(), gain);
        let model = *self.model.get_or_insert_with(|| CodingModel::guess(self.spectrum.scaling_error(0.5)));
        let score = |point| self.score(&model, weights, point, bits_per_pixel);
        // A guess is no reason to leave out more frames.
        let min_fps = if model.is_measured() { weights.min_fps } else { self.fps_at(self.point.frame_step) };
        let best_at = |scale| {
            let steps = FRAME_STEPS.into_iter().filter(|&step| step == 1 || self.fps_at(step) >= min_fps);
            let scored = steps
                .map(|frame_step| OperatingPoint { scale, frame_step })
                .map(|point| (point, score(point)));
            scored
                .reduce(|best, next| if next.1 > best.1 { next } else { best })
                .expect("every frame is a choice")
        };
        let (points, scores): (Vec<_>, Vec<_>) = self.scales().map(best_at).unzip();
        let current = points.iter().position(|point| point.scale == self.point.scale).unwrap_or(0);
        // Of the sizes that score alike, the largest.
        let top = scores.iter().copied().fold(f64::MIN, f64::max);
        let best = scores.iter().position(|&score| score > top - MARGIN).unwrap_or(current);
        let step_gain = scores[current] - score(self.point);

        self.hysteresis.add(&scores, current, seconds);
        let has_room =
            plan.target.max_size >= plan.target.bitrate * self.source.frame_interval() * KEY_FRAME_BUDGETS;
        let is_free = (plan.target.key || is_first) && scores[best] - scores[current] > FREE_SWITCH_GAIN;
        if is_free || self.hysteresis.urgency(current, best) > if has_room { 1.0 } else { MAX_DEFERRAL } {
            self.point = points[best];
            self.hysteresis.switch(current, best);
            self.model.iter_mut().for_each(CodingModel::restart);
        } else if step_gain > MARGIN {
            self.point = points[current];
        }
    }

    fn scales(&self) -> impl Iterator<Item = f64> {
        let shorter_side = f64::from(self.source.width.min(self.source.height));
        SCALES.into_iter().filter(move |&scale| scale == 1.0 || shorter_side * scale >= MIN_SIDE)
    }

    fn fps_at(&self, frame_step: u32) -> f64 {
        self.source.frame_rate.as_f64() / f64::from(frame_step)
    }

    /// The PSNR that `point` should give, with its errors weighted.
    fn score(
        &self,
        model: &CodingModel,
        weights: &Weights,
        point: OperatingPoint,
        bits_per_pixel: f64,
    ) -> f64 {
        let blur = self.spectrum.scaling_error(point.scale);
        let repeats = (self.motion.get() + MIN_MOTION) * f64::from(point.frame_step - 1) / 2.0;
        metrics::psnr(
            model.error(point, self.point, bits_per_pixel) + weights.blur * blur + weights.repeat * repeats,
        )
    }

    /// Learns from the frame that was just coded.
    pub fn observe(&mut self, output: &Output) {
        let Some(qp) = output.qp else { return };
        let error = output.error.unwrap_or_else(|| model::error_at(qp));
        let seconds = self.source.frame_interval().as_secs_f64() * f64::from(self.point.frame_step);
        self.error.update(
            error + self.spectrum.scaling_error(self.point.scale),
            (seconds / SETTLING_TIME).min(1.0),
        );
        if let Some(model) = self.model.as_mut().filter(|_| self.hysteresis.age() > SETTLING_TIME) {
            model.observe(self.point, self.settled_rate.get().exp(), error, qp, seconds);
        }
    }
}
