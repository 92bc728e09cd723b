//! The true score of a live stream: its steps are played again, and each picture is compared with the archive's
//! frame of the same live number, at the archive's size.

use std::collections::{BTreeMap, VecDeque};
use std::path::PathBuf;

use hopcast_common::playout::{Playout, StreamDescription};

use super::footage::Footage;
use super::journal::JournalFile;
use super::segment::{Frame, Run, Segment};
use crate::libav::Scaler;
use crate::metrics::{self, Fidelity, WorstFrames};
use crate::output::MAX_LEAD_IN;
use crate::player::Decoder;
use crate::{Picture, Player, Result, Score, Scorer};

/// How a live stream looked, over the frames that the archive has.
#[derive(Clone, Debug)]
pub struct LiveScore {
    /// PSNR and what derives from it.
    pub score: Score,
    /// The mean of the frames' SSIMs, over all planes.
    pub ssim: f64,
    /// The frames that scored worst.
    pub worst_frames: WorstFrames,
}

/// Scores each of the journal's streams by the `segments`. A stream of which they hold no frame has no score.
pub fn score(mut journal: JournalFile, segments: &[PathBuf]) -> Result<Vec<Option<LiveScore>>> {
    let index = Index::of(segments);
    let mut scores = Vec::new();
    for (session, stream) in journal.streams() {
        scores.push(score_stream(&mut journal, &stream, index.reference(session, segments)?)?);
    }
    Ok(scores)
}

fn score_stream(
    journal: &mut JournalFile,
    stream: &StreamDescription,
    mut reference: Option<Reference<'_>>,
) -> Result<Option<LiveScore>> {
    let (mut scorer, mut worst_frames, mut ssim_sum) = (Scorer::new(), WorstFrames::default(), 0.0);
    let (mut player, mut joined_at) = (Player::new(stream)?, None);
    loop {
        let step = journal.next_step()?;
        if let Playout::Show(slot) = &step {
            // As in playback, a viewer that came late is not charged for the frames before it.
            joined_at.get_or_insert(if slot.number <= MAX_LEAD_IN { 0 } else { slot.number });
        }
        if let Some(reference) = &mut reference {
            for shown in
                player.play(&step).iter().filter(|it| joined_at.is_none_or(|first| it.number >= first))
            {
                let Some(source) = reference.picture(shown.number) else { continue };
                let picture = reference.scaler.scale(&shown.picture)?;
                let fidelity = Fidelity::between(&picture, &source);
                let psnr = scorer.add_psnr(shown, metrics::psnr(fidelity.mse[0])).psnr;
                worst_frames.offer(shown.number, shown.timestamp, psnr, &picture, &source);
                ssim_sum += fidelity.ssim;
            }
        }
        if matches!(step, Playout::End { .. }) {
            let score = scorer.score();
            return Ok((score.frames > 0).then(|| LiveScore {
                ssim: ssim_sum / score.frames as f64,
                score,
                worst_frames,
            }));
        }
    }
}

/// Where each live stream's frames are among the segments.
#[derive(Default)]
struct Index {
    /// Each segment's run and the first live position from its first key frame on, if it can be read.
    segments: Vec<Option<(u64, Option<u64>)>>,
    /// By session: the run, and the live number of the stream's first frame.
    origins: BTreeMap<u32, (Run, u64)>,
}

impl Index {
    fn of(paths: &[PathBuf]) -> Self {
        let mut index = Self::default();
        for segment in paths.iter().map(|path| Segment::read(path)) {
            index.segments.push(segment.map(|Segment { header, frames, origins, .. }| {
                index
                    .origins
                    .extend(origins.iter().map(|origin| (origin.session, (header.run, origin.number))));
                (
                    header.run.id,
                    frames.iter().skip_while(|frame| !frame.is_key).find_map(Frame::live_position),
                )
            }));
        }
        index
    }

    fn reference<'a>(&self, session: u32, paths: &'a [PathBuf]) -> Result<Option<Reference<'a>>> {
        let Some(&(run, origin)) = self.origins.get(&session) else { return Ok(None) };
        let segments = self.segments.iter().zip(paths);
        let segments =
            segments.filter_map(|(entry, path)| Some((entry.filter(|(id, _)| *id == run.id)?.1, path)));
        Ok(Some(Reference {
            origin,
            segments: segments.collect(),
            footage: Footage::default(),
            decoder: Decoder::new(run.format)?,
            scaler: Scaler::to(run.format.video.width, run.format.video.height),
            frames: VecDeque::new(),
            pictures: VecDeque::new(),
        }))
    }
}

/// Decodes the archive's side of one live stream.
struct Reference<'a> {
    origin: u64,
    /// Those that are still to be read, each with the first live position that it can be decoded from.
    segments: VecDeque<(Option<u64>, &'a PathBuf)>,
    footage: Footage,
    decoder: Decoder,
    /// Brings a live picture to the archive's size, so that the score counts what a smaller size loses.
    scaler: Scaler,
    frames: VecDeque<(Frame, bool)>,
    pictures: VecDeque<(u64, Picture)>,
}

impl Reference<'_> {
    /// The picture that the live stream numbers so, if the archive has it. Numbers must rise.
    fn picture(&mut self, number: u64) -> Option<Picture> {
        let wanted = number.saturating_add(self.origin);
        loop {
            while self.pictures.pop_front_if(|(position, _)| *position < wanted).is_some() {}
            if !self.pictures.is_empty() || !self.decode_more(wanted) {
                return self
                    .pictures
                    .pop_front_if(|(position, _)| *position == wanted)
                    .map(|(_, picture)| picture);
            }
        }
    }

    /// Returns whether there was more.
    fn decode_more(&mut self, wanted: u64) -> bool {
        if let Some((frame, begins)) = self.frames.pop_front() {
            if begins {
                self.flush();
            }
            self.decoder.push(&frame.data, frame.live_position());
            self.pictures.extend(std::iter::from_fn(|| self.decoder.pull()));
            return true;
        }
        // What comes before the last key frame that is no later than the wanted frame need not be decoded.
        let skippable = self.segments.iter().take_while(|(key, _)| key.is_none_or(|key| key <= wanted));
        let last_key = skippable.enumerate().filter(|(_, (key, _))| key.is_some()).map(|(at, _)| at).last();
        self.segments.drain(..last_key.unwrap_or(0));
        let Some((_, path)) = self.segments.pop_front() else {
            self.flush();
            return !self.pictures.is_empty();
        };
        self.frames.extend(Segment::read(path).into_iter().flat_map(|segment| self.footage.take(segment)));
        true
    }

    /// Takes the pictures that the decoder holds back.
    fn flush(&mut self) {
        self.decoder.drain();
        self.pictures.extend(std::iter::from_fn(|| self.decoder.pull()));
        self.decoder.restart();
    }
}
