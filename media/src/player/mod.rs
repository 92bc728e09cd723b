//! Follows a receiver's playout steps, and says what was on the screen at each source frame's turn.

mod decoder;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use hopcast_common::playout::{Playout, ReceivedFrame, Slot, StreamDescription};
use hopcast_common::video::StreamFormat;

pub(crate) use self::decoder::Decoder;
use crate::estimate::{Estimator, Evidence};
use crate::mend::{Fill, MAX_GAP, Mender, Place, UnitKind};
use crate::{Error, Picture};

/// The most pictures that H.264 and H.265 let a decoder hold back.
const MAX_REORDERING: usize = 16;

/// What the viewer saw at one source frame's turn.
#[derive(Clone, Debug)]
pub struct Shown {
    /// The source frame, counted from 0 in display order.
    pub number: u64,
    /// When the source shows it.
    pub timestamp: Duration,
    /// The picture on the screen: grey until the first one is decoded.
    pub picture: Picture,
    /// Whether that is this frame's own picture, and not an earlier one left standing.
    pub fresh: bool,
    /// An estimate of its luma PSNR against the source, if the sender attaches what that takes.
    pub estimated_psnr: Option<f64>,
}

/// Decodes one stream and conceals what is missing. Every source frame comes out once, in display order.
///
/// That includes the frames before the first that arrived, unless there is over an hour of them.
pub struct Player {
    format: StreamFormat,
    mender: Mender,
    decoder: Decoder,
    /// The frames given to the decoder and not yet shown, by display position.
    frames: BTreeMap<u64, Frame>,
    /// Turns that have come, but whose picture the decoder still holds back.
    turns: VecDeque<Turn>,
    last_turn: Option<Place>,
    screen: Picture,
    estimator: Estimator,
}

struct Frame {
    timestamp: Duration,
    picture: Option<Picture>,
    evidence: Evidence,
}

struct Turn {
    place: Place,
    on_time: bool,
}

impl Player {
    /// A player showing grey. Fails if FFmpeg has no decoder for the stream.
    pub fn new(stream: &StreamDescription) -> Result<Self, Error> {
        let format = stream.format;
        Ok(Self {
            format,
            mender: Mender::new(format, Fill::Needed),
            decoder: Decoder::new(format)?,
            frames: BTreeMap::new(),
            turns: VecDeque::new(),
            last_turn: None,
            screen: Picture::grey(format.video.width, format.video.height),
            estimator: Estimator::default(),
        })
    }

    /// Takes any step of the stream, by [`decode`](Self::decode), [`show`](Self::show) or [`end`](Self::end).
    pub fn play(&mut self, step: &Playout) -> Vec<Shown> {
        match step {
            Playout::Start(_) | Playout::Sound(_) => Vec::new(),
            Playout::Decode(frame) => {
                self.decode(frame);
                self.take_turns(MAX_REORDERING)
            }
            Playout::Show(slot) => self.show(*slot),
            Playout::End { frames } => self.end(*frames),
        }
    }

    /// Decodes as much of a frame as arrived.
    pub fn decode(&mut self, frame: &ReceivedFrame) {
        for unit in self.mender.mend(frame) {
            let Place { position, timestamp } = unit.place;
            let position = (unit.kind != UnitKind::StandIn).then_some(position);
            if let Some(position) = position {
                self.frames
                    .insert(position, Frame { timestamp, picture: None, evidence: Evidence::of(frame) });
            }
            self.decoder.push(&unit.data, position);
            self.collect_pictures();
        }
        if self.mender.is_halted() {
            self.empty_decoder();
        }
    }

    /// A frame's turn has come. With B frames the picture that is due is `reorder_depth` frames behind.
    pub fn show(&mut self, slot: Slot) -> Vec<Shown> {
        let Some(position) = slot.number.checked_sub(self.format.reorder_depth.into()) else {
            return Vec::new();
        };
        if self.last_turn.is_none() && position > MAX_GAP {
            self.last_turn = Some(Place { position: position - 1, timestamp: slot.timestamp });
        }
        if self.format.reorder_depth == 0 {
            self.add_turns_before(position);
            self.add_turn(Turn {
                place: Place { position, timestamp: slot.timestamp },
                on_time: slot.on_time,
            });
        } else {
            self.add_turns_before(position.saturating_add(1));
        }
        self.take_turns(MAX_REORDERING)
    }

    /// The stream is over: the turns of those of the source's `frames` that have not had one.
    pub fn end(&mut self, frames: u64) -> Vec<Shown> {
        self.empty_decoder();
        self.add_turns_before(frames);
        self.take_turns(0)
    }

    fn empty_decoder(&mut self) {
        self.decoder.drain();
        self.collect_pictures();
        self.decoder.restart();
    }

    fn collect_pictures(&mut self) {
        while let Some((position, picture)) = self.decoder.pull() {
            if let Some(frame) = self.frames.get_mut(&position) {
                frame.picture = Some(picture);
            }
        }
        // Of the pictures that missed their turn, only the newest can still reach the screen.
        let next_turn = self.turns.front().map_or(self.next_position(), |turn| turn.place.position);
        while self.frames.range(..next_turn).nth(MAX_REORDERING).is_some() {
            self.frames.pop_first();
        }
    }

    fn next_position(&self) -> u64 {
        self.last_turn.map_or(0, |last| last.position.saturating_add(1))
    }

    /// Turns for which no slot gives the time.
    fn add_turns_before(&mut self, end: u64) {
        for position in (self.next_position()..end).take(MAX_GAP as usize) {
            let place = match self.frames.get(&position) {
                Some(frame) => Place { position, timestamp: frame.timestamp },
                None => self
                    .last_turn
                    .unwrap_or_default()
                    .extrapolate(position, self.format.video.frame_interval()),
            };
            self.add_turn(Turn { place, on_time: true });
        }
    }

    fn add_turn(&mut self, turn: Turn) {
        self.last_turn = Some(turn.place);
        self.turns.push_back(turn);
    }

    /// Shows the turns that have come, but leaves up to `patience` waiting for the decoder.
    fn take_turns(&mut self, patience: usize) -> Vec<Shown> {
        let mut shown = Vec::new();
        while self.turns.len() > patience || !self.next_turn_is_held_back() {
            let Some(turn) = self.turns.pop_front() else { break };
            shown.push(self.take_turn(&turn));
        }
        shown
    }

    fn next_turn_is_held_back(&self) -> bool {
        let Some(Turn { place, .. }) = self.turns.front() else { return false };
        self.decoder.reorders()
            && self.frames.contains_key(&place.position)
            && self.frames.range(place.position..).all(|(_, frame)| frame.picture.is_none())
    }

    fn take_turn(&mut self, turn: &Turn) -> Shown {
        let Place { position, timestamp } = turn.place;
        let later = self.frames.split_off(&position.saturating_add(turn.on_time.into()));
        let mut fresh = false;
        for (due, frame) in std::mem::replace(&mut self.frames, later) {
            let Some(picture) = frame.picture else { continue };
            self.estimator.see(due, &picture, &frame.evidence);
            self.screen = picture;
            fresh = due == position;
        }
        let estimated_psnr = self.estimator.psnr(position);
        Shown { number: position, timestamp, picture: self.screen.clone(), fresh, estimated_psnr }
    }
}
