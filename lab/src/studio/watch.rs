//! A viewer who knows the clip, and scores what reaches the screen.

use std::sync::Arc;
use std::time::Duration;

use hopcast_common::playout::{Playout, StreamDescription};
use hopcast_common::{Instant, Size};
use hopcast_media::metrics::WorstFrames;
use hopcast_media::{Error, Picture, Player, Result, Scorer, Shown};

use super::fast::ModelScreen;
use super::full::RealScreen;
use super::{Clip, Mode, Reel, Shoot};
use crate::Viewer;

/// Follows playout steps, and gives every frame its turn once, in order.
pub(super) trait Screen {
    fn play(&mut self, clip: &Clip, step: &Playout) -> Result<Vec<Seen>>;
}

/// One frame's turn.
pub(super) struct Seen {
    pub shown: Shown,
    pub psnr: f64,
    /// What should have been shown, if pictures are real.
    pub source: Option<Picture>,
}

/// Hears of every step and of what it put on the screen, from one `Start` to one `End`.
pub type Recorder = Box<dyn FnMut(&Playout, &[Shown]) -> Result<()>>;

/// Watches one stream at one node. To it, a stream that restarts is one stream with a gap.
pub(crate) struct Watch {
    shoot: Arc<Shoot>,
    screen: Box<dyn Screen>,
    recorder: Option<Recorder>,
    failure: Option<Error>,
    pub scorer: Scorer,
    pub worst: WorstFrames,
    /// From camera to screen, of each scored frame that was on time.
    pub delays: Vec<Duration>,
    /// How much of the scored frames reached the decoder.
    pub received: Size,
}

impl Watch {
    pub fn new(shoot: &Arc<Shoot>, stream: StreamDescription, recorder: Option<Recorder>) -> Result<Self> {
        let screen: Box<dyn Screen> = match shoot.mode {
            Mode::Full => Box::new(RealScreen { player: Player::new(&stream)?, reel: Reel::default() }),
            Mode::Fast => Box::new(ModelScreen::new(shoot.codec)),
        };
        let (scorer, worst, delays, received) = Default::default();
        let mut watch =
            Self { shoot: shoot.clone(), screen, recorder, failure: None, scorer, worst, delays, received };
        watch.take(&Playout::Start(stream))?;
        Ok(watch)
    }

    /// Scores the frames that never had their turn.
    pub fn finish(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)?;
        self.take(&Playout::End { frames: self.shoot.scored.end })
    }

    fn take(&mut self, step: &Playout) -> Result<()> {
        let seen = self.screen.play(&self.shoot.clip, step)?;
        for Seen { shown, psnr, source } in
            seen.iter().filter(|it| self.shoot.scored.contains(&it.shown.number))
        {
            let timestamp = self.shoot.clip.timestamp(shown.number);
            self.scorer.add_psnr(&Shown { timestamp, ..shown.clone() }, *psnr);
            if let Some(source) = source {
                self.worst.offer(shown.number, timestamp, *psnr, &shown.picture, source);
            }
        }
        let Some(record) = &mut self.recorder else { return Ok(()) };
        record(step, &seen.into_iter().map(|it| it.shown).collect::<Vec<_>>())
    }
}

impl Viewer for Watch {
    fn play(&mut self, now: Instant, step: Playout) {
        match &step {
            Playout::Start(_) | Playout::End { .. } => return,
            Playout::Show(slot) if slot.on_time && self.shoot.scored.contains(&slot.number) => {
                self.delays.push(now.since(self.shoot.start + self.shoot.clip.timestamp(slot.number)));
            }
            Playout::Decode(frame) if self.shoot.scored.contains(&frame.info.number) => {
                self.received += Size::bytes(frame.data.len());
            }
            _ => {}
        }
        if self.failure.is_none() {
            self.failure = self.take(&step).err();
        }
    }
}
