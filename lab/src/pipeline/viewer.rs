//! A viewer that scores what it shows against the clip.

use std::sync::Arc;
use std::time::Duration;

use hopcast_common::playout::{Playout, StreamDescription};
use hopcast_common::{Instant, Size};
use hopcast_media::metrics::{Fidelity, WorstFrames};
use hopcast_media::{Error, Player, Result, Scorer, Shown};

use super::codec::{FrameDecoder, ScoredFrame};
use super::fast::ModelDecoder;
use super::full::RealDecoder;
use super::{ClipReader, Mode, StreamVideo};
use crate::Viewer;

/// Is called with every step and the frames that it showed, from one `Start` to one `End`.
pub type Recorder = Box<dyn FnMut(&Playout, &[Shown]) -> Result<()>>;

/// Scores one stream at one node. A stream that restarts counts as one stream with a gap.
pub(crate) struct ScoringViewer {
    video: Arc<StreamVideo>,
    decoder: Box<dyn FrameDecoder>,
    recorder: Option<Recorder>,
    failure: Option<Error>,
    pub scorer: Scorer,
    pub worst: WorstFrames,
    /// Of each scored frame, if pictures are real.
    pub ssims: Vec<f64>,
    /// From camera to screen, of each scored frame that was on time.
    pub delays: Vec<Duration>,
    /// How much of the scored frames reached the decoder.
    pub received: Size,
}

impl ScoringViewer {
    pub fn new(
        video: &Arc<StreamVideo>,
        stream: StreamDescription,
        recorder: Option<Recorder>,
    ) -> Result<Self> {
        let decoder: Box<dyn FrameDecoder> = match video.mode {
            Mode::Full => {
                Box::new(RealDecoder { player: Player::new(&stream)?, reader: ClipReader::default() })
            }
            Mode::Fast => Box::new(ModelDecoder::new(video.codec)),
        };
        let (scorer, worst, ssims, delays, received) = Default::default();
        let mut viewer = Self {
            video: video.clone(),
            decoder,
            recorder,
            failure: None,
            scorer,
            worst,
            ssims,
            delays,
            received,
        };
        viewer.process(&Playout::Start(stream))?;
        Ok(viewer)
    }

    /// Scores the frames that got no playout step.
    pub fn finish(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)?;
        self.process(&Playout::End { frames: self.video.scored.end })
    }

    fn process(&mut self, step: &Playout) -> Result<()> {
        let frames = self.decoder.play(&self.video.clip, step)?;
        for ScoredFrame { shown, psnr, source } in
            frames.iter().filter(|it| self.video.scored.contains(&it.shown.number))
        {
            let timestamp = self.video.clip.timestamp(shown.number);
            self.scorer.add_psnr(&Shown { timestamp, ..shown.clone() }, *psnr);
            if let Some(source) = source {
                self.ssims.push(Fidelity::between(source, &shown.picture).ssim);
                self.worst.offer(shown.number, timestamp, *psnr, &shown.picture, source);
            }
        }
        let Some(record) = &mut self.recorder else { return Ok(()) };
        record(step, &frames.into_iter().map(|it| it.shown).collect::<Vec<_>>())
    }
}

impl Viewer for ScoringViewer {
    fn play(&mut self, now: Instant, step: Playout) {
        match &step {
            Playout::Start(_) | Playout::End { .. } => return,
            Playout::Show(slot) if slot.on_time && self.video.scored.contains(&slot.number) => {
                self.delays.push(now.since(self.video.start + self.video.clip.timestamp(slot.number)));
            }
            Playout::Decode(frame) if self.video.scored.contains(&frame.info.number) => {
                self.received += Size::bytes(frame.data.len());
            }
            _ => {}
        }
        if self.failure.is_none() {
            self.failure = self.process(&step).err();
        }
    }
}
