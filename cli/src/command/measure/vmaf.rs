//! VMAF, which only a build with the `vmaf` feature can score.

use anyhow::Result;
use hopcast_media::Picture;
#[cfg(feature = "vmaf")]
use hopcast_media::metrics::Vmaf;
use serde::Serialize;

/// A video's VMAF.
#[derive(Serialize)]
pub struct VmafScores {
    #[serde(rename = "vmaf")]
    pub mean: f64,
    #[serde(rename = "vmaf_min")]
    pub min: f64,
    #[serde(rename = "vmaf_model")]
    pub model: &'static str,
    /// One for each scored frame.
    #[serde(skip)]
    pub frames: Vec<f64>,
}

/// Takes a video's frames in order.
#[cfg(feature = "vmaf")]
pub struct Scorer(Vmaf);

#[cfg(feature = "vmaf")]
impl Scorer {
    pub fn new() -> Result<Self> {
        Ok(Self(Vmaf::new()?))
    }

    pub fn add(&mut self, source: &Picture, shown: &Picture) -> Result<()> {
        Ok(self.0.add(source, shown)?)
    }

    pub fn finish(self) -> Result<VmafScores> {
        let frames = self.0.finish()?;
        let mean = frames.iter().sum::<f64>() / frames.len() as f64;
        let min = frames.iter().copied().fold(f64::INFINITY, f64::min);
        Ok(VmafScores { mean, min, model: Vmaf::MODEL, frames })
    }
}

/// Cannot be made in this build.
#[cfg(not(feature = "vmaf"))]
pub enum Scorer {}

#[cfg(not(feature = "vmaf"))]
impl Scorer {
    pub fn new() -> Result<Self> {
        anyhow::bail!(
            "this build of hopcast has no VMAF: build it with `make vmaf`, or write the pair with --aligned \
             and score that with the vmaf tool"
        )
    }

    pub fn add(&mut self, _: &Picture, _: &Picture) -> Result<()> {
        match *self {}
    }

    pub fn finish(self) -> Result<VmafScores> {
        match self {}
    }
}
