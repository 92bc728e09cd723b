//! What `receive` has to say at its end. `docs/outputs.md` describes the JSON.

use std::io::{BufWriter, Write};

use anyhow::{Context, Result, anyhow};
use hopcast_media::depth::DepthReport;
use hopcast_media::{OutputReport, PlaybackReport};
use hopcast_session::Played;
use serde::Serialize;

use super::backfill::{BackfillReport, Scores};
use super::page;
use super::records::Records;
use super::stream_report::StreamReport;
use crate::ReceiveConfig;
use crate::command::output;

const VERSION: u32 = 1;

#[derive(Serialize)]
pub struct Report {
    version: u32,
    #[serde(flatten)]
    pub first: StreamReport,
    /// Those after a restart of the sender, or from other senders.
    later_streams: Vec<StreamReport>,
    depth: Option<DepthReport>,
    backfill: Option<BackfillReport>,
    pub outputs: Vec<OutputReport>,
    frames_not_decoded: u64,
    scoring_error: Option<String>,
    #[serde(skip)]
    records: Records,
}

impl Report {
    pub(super) fn new(
        played: Vec<Played>,
        playback: PlaybackReport,
        depth: Option<DepthReport>,
        records: Records,
    ) -> Self {
        let mut streams = played.into_iter().zip(playback.streams).map(StreamReport::new);
        Self {
            version: VERSION,
            first: streams.next().unwrap_or_default(),
            later_streams: streams.collect(),
            depth,
            backfill: None,
            outputs: playback.outputs,
            frames_not_decoded: playback.frames_not_decoded,
            scoring_error: playback.scoring_failure.map(|failure| failure.to_string()),
            records,
        }
    }

    /// Adds a backfill, and the scores that it was the reference for.
    pub(super) fn with_backfill(mut self, (backfill, scores): (BackfillReport, Option<Scores>)) -> Self {
        match scores {
            Some(Ok(scores)) => {
                let streams = [&mut self.first].into_iter().chain(&mut self.later_streams);
                streams
                    .zip(scores)
                    .for_each(|(stream, score)| score.into_iter().for_each(|it| stream.add_score(it)));
            }
            Some(Err(error)) => self.scoring_error = Some(error.to_string()),
            None => {}
        }
        Self { backfill: Some(backfill), ..self }
    }

    /// Logs and saves it, and fails if an output did.
    pub fn conclude(self, config: &ReceiveConfig) -> Result<()> {
        self.log();
        self.save(config)?;
        self.into_outcome()
    }

    fn log(&self) {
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

    fn save(&self, config: &ReceiveConfig) -> Result<()> {
        self.save_json(config)?;
        let Some(path) = &config.html else { return Ok(()) };
        page::build(&self.first, &self.records.history)?.save(path, config.overwrite)
    }

    fn save_json(&self, config: &ReceiveConfig) -> Result<()> {
        let Some(path) = &config.report else { return Ok(()) };
        if config.reports_to_stdout() {
            return output::print_json(self);
        }
        let mut file = BufWriter::new(config.overwrite.create(path)?);
        let written = serde_json::to_writer_pretty(&mut file, self).map_err(std::io::Error::from);
        let written = written.and_then(|()| writeln!(file)).and_then(|()| file.flush());
        written.with_context(|| format!("cannot write {}", path.display()))
    }

    /// The first thing that went wrong with an output or the score, if anything did.
    pub fn into_outcome(self) -> Result<()> {
        let failure = self.outputs.into_iter().find_map(|output| output.error).or(self.scoring_error);
        let failure =
            failure.or(self.depth.and_then(|depth| depth.error)).or(self.backfill.and_then(|it| it.error));
        failure.map(|failure| anyhow!(failure)).or(self.records.failure).map_or(Ok(()), Err)
    }
}
