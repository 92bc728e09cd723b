//! What `receive` has to say at its end. `docs/outputs.md` describes the JSON.

use std::io::{BufWriter, Write};

use anyhow::{Context, Result, anyhow};
use hopcast_common::Name;

use hopcast_common::video::StreamFormat;
use hopcast_media::depth::DepthReport;
use hopcast_media::{OutputReport, PlaybackReport, StreamQuality};
use hopcast_receiver::StreamStats;
use serde::Serialize;

use super::logbook::Logbook;
use super::tuner::Played;
use super::{Options, page};
use crate::output;

const VERSION: u32 = 1;

#[derive(Serialize)]
pub struct Report {
    version: u32,
    #[serde(flatten)]
    pub first: StreamReport,
    /// Those after a restart of the sender, or from other senders.
    later_streams: Vec<StreamReport>,
    pub depth: Option<DepthReport>,
    pub outputs: Vec<OutputReport>,
    frames_not_decoded: u64,
    scoring_error: Option<String>,
    #[serde(skip)]
    logbook: Logbook,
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
}

impl Report {
    pub(super) fn new(played: Vec<Played>, playback: PlaybackReport, logbook: Logbook) -> Self {
        let mut streams =
            played.into_iter().zip(playback.streams).map(|(Played { description, stats }, quality)| {
                StreamReport {
                    source: Some(description.source),
                    stream: Some(description.name),
                    format: Some(description.format),

                    network: stats,
                    quality,
                }
            });
        Self {
            version: VERSION,
            first: streams.next().unwrap_or_default(),
            later_streams: streams.collect(),
            depth: None,
            outputs: playback.outputs,
            frames_not_decoded: playback.frames_not_decoded,
            scoring_error: playback.scoring_failure.map(|failure| failure.to_string()),
            logbook,
        }
    }

    pub(super) fn log(&self) {
        for stream in [&self.first].into_iter().chain(&self.later_streams) {
            tracing::info!("{}", stream.summary());
        }
        if let Some(DepthReport { frames, frames_missed, coding, .. }) = &self.depth {
            let (maps, rms, most) = (frames - frames_missed, coding.rms_error, coding.max_error);
            tracing::info!(
                "depth: {maps} of {frames} maps in time; error {rms:.2} units RMS, {most} at most"
            );
        }
        if self.frames_not_decoded > 0 {
            tracing::warn!("the decoder fell behind and left out {} frames", self.frames_not_decoded);
        }
        for OutputReport { output, frames_dropped, .. } in
            self.outputs.iter().filter(|it| it.frames_dropped > 0)
        {
            tracing::warn!("output {output} missed {frames_dropped} frames");
        }
    }

    pub(super) fn save(&self, options: &Options) -> Result<()> {
        self.save_json(options)?;
        let Some(path) = &options.html else { return Ok(()) };
        page::build(&self.first, &self.logbook.history)?.save(path, options.overwrite)
    }

    fn save_json(&self, options: &Options) -> Result<()> {
        let Some(path) = &options.report else { return Ok(()) };
        if options.reports_to_stdout() {
            return output::print_json(self);
        }
        let mut file = BufWriter::new(options.overwrite.create(path)?);
        let written = serde_json::to_writer_pretty(&mut file, self).map_err(std::io::Error::from);
        let written = written.and_then(|()| writeln!(file)).and_then(|()| file.flush());
        written.with_context(|| format!("cannot write {}", path.display()))
    }

    /// The first thing that went wrong with an output or the score, if anything did.
    pub fn into_outcome(self) -> Result<()> {
        let failure = self.outputs.into_iter().find_map(|output| output.error).or(self.scoring_error);
        let failure = failure.or(self.depth.and_then(|depth| depth.error));
        failure.map(|failure| anyhow!(failure)).or(self.logbook.failure).map_or(Ok(()), Err)
    }
}

impl StreamReport {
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
            StreamQuality::Unscored(tally) => (
                tally.frames,
                tally.frames_missed,
                tally.estimate.map_or_else(String::new, |it| {
                    format!("; estimated PSNR {:.1} dB, MOS {:.1}", it.psnr, it.mos)
                }),
            ),
        };
        format!("{stream} from {source}: {} of {frames} frames shown in time{quality}", frames - missed)
    }
}
