//! One stream's part of the report.

use hopcast_common::Name;
use hopcast_common::video::StreamFormat;
use hopcast_media::archive::LiveScore;
use hopcast_media::{Score, StreamQuality};
use hopcast_receiver::StreamStats;
use hopcast_session::Played;
use serde::Serialize;

/// What a reader of a score against the backfill must know.
pub const CODED_REFERENCE: &str = "The reference is the backfill, which is itself coded: the score measures what the live \
    stream lost against it, and not against the camera's sensor. A frame that equals it counts as 100 dB. Frames that \
    a change of fps leaves out of either are not scored. MOS is derived from PSNR.";

/// What a score was measured against, if that was the backfill.
#[derive(Serialize)]
pub struct CodedReference {
    kind: &'static str,
    is_coded: bool,
    /// The stream's frames that the backfill has. The means are theirs.
    pub frames: u64,
    note: &'static str,
}

/// With no stream, it has no frames and is otherwise empty.
#[derive(Default, Serialize)]
pub struct StreamReport {
    source: Option<Name>,
    stream: Option<Name>,
    pub format: Option<StreamFormat>,
    pub network: Option<StreamStats>,
    #[serde(flatten)]
    pub quality: StreamQuality,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ssim: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference: Option<CodedReference>,
}

impl StreamReport {
    pub(super) fn new((Played { description, stats }, quality): (Played, StreamQuality)) -> Self {
        let (source, stream) = (Some(description.source), Some(description.name));
        Self { source, stream, format: Some(description.format), network: stats, quality, ..Self::default() }
    }

    /// Its counts of frames stay those of the whole stream, though the backfill may have only some.
    pub(super) fn add_score(&mut self, LiveScore { score, ssim, worst_frames }: LiveScore) {
        let StreamQuality::Unscored(stats) = self.quality else { return };
        let reference =
            CodedReference { kind: "backfill", is_coded: true, frames: score.frames, note: CODED_REFERENCE };
        let score = Score { frames: stats.frames, frames_missed: stats.frames_missed, ..score };
        (self.quality, self.ssim, self.reference) =
            (StreamQuality::Scored { score, worst_frames }, Some(ssim), Some(reference));
    }

    pub(super) fn summary(&self) -> String {
        let (Some(stream), Some(source)) = (&self.stream, &self.source) else {
            return "no video came".into();
        };
        let (frames, missed, quality) = match &self.quality {
            StreamQuality::Scored { score, .. } => (
                score.frames,
                score.frames_missed,
                format!(
                    "; PSNR {:.2} dB, MOS {:.2}, {:.1}% spoiled",
                    score.psnr, score.mos, score.spoiled_pct
                ),
            ),
            StreamQuality::Unscored(stats) => (
                stats.frames,
                stats.frames_missed,
                stats.estimate.map_or_else(String::new, |it| {
                    format!("; estimated PSNR {:.1} dB, MOS {:.1}", it.psnr, it.mos)
                }),
            ),
        };
        let against = self.ssim.zip(self.reference.as_ref()).map_or_else(String::new, |(ssim, reference)| {
            format!(
                ", SSIM {ssim:.4}, against {} frames of the backfill, which is itself coded",
                reference.frames
            )
        });
        format!(
            "{stream} from {source}: {} of {frames} frames shown in time{quality}{against}",
            frames - missed
        )
    }
}
