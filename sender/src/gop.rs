//! When a key frame is due, and what a frame is worth given the frames that depend on it.

use hopcast_common::Bitrate;
use hopcast_common::video::{CodedFrame, FrameInfo, FrameKind};

/// Without a key frame's help the screen is no better than grey, whose error is about this.
const BLANK_DISTORTION: f64 = 2000.0;

/// The weight of one frame in [`Gop::upkeep`].
const UPKEEP_GAIN: f64 = 0.1;

pub(crate) struct Gop {
    /// Frames from one key frame to the next, if they come on a timer.
    length: Option<u32>,
    /// How many frames a loss spoils when no key frame is planned: those until one can be asked for and shown.
    repair_frames: u32,
    last_key: Option<u64>,
    newest: u64,
    key_wanted: bool,
    /// What the reference frames between key frames have lately needed, if the video is already coded.
    pub upkeep: Bitrate,
}

impl Gop {
    pub fn new(length: Option<u32>, repair_frames: u32) -> Self {
        Self { length, repair_frames, last_key: None, newest: 0, key_wanted: true, upkeep: Bitrate::ZERO }
    }

    /// A receiver's picture is wrong from frame `number` on. A key frame sent since will have mended it.
    pub fn damaged(&mut self, number: u64) {
        self.key_wanted |= self.last_key.is_none_or(|key| key <= number);
    }

    pub fn want_key(&mut self) {
        self.key_wanted = true;
    }

    /// Whether frames are of little use until there has been a key frame.
    pub fn is_broken(&self) -> bool {
        self.key_wanted
    }

    pub fn is_key_due(&self) -> bool {
        self.key_wanted || self.length.is_some_and(|length| self.place() + 1 >= length)
    }

    /// Frames since the last key frame.
    pub fn place(&self) -> u32 {
        (self.newest.saturating_sub(self.last_key.unwrap_or(0))).try_into().unwrap_or(u32::MAX)
    }

    /// Source frame `number` has gone by, as a key frame or not.
    pub fn pass(&mut self, number: u64, as_key: bool) {
        self.newest = number;
        if as_key {
            (self.last_key, self.key_wanted) = (Some(number), false);
        }
    }

    /// The source has given a frame, and would need `rate` if all were of its size.
    pub fn follow(&mut self, frame: &FrameInfo, rate: Bitrate) {
        if frame.kind != FrameKind::I {
            let needed = if frame.is_reference { rate } else { Bitrate::ZERO };
            self.upkeep = self.upkeep * (1.0 - UPKEEP_GAIN) + needed * UPKEEP_GAIN;
        }
    }

    /// The distortion that the frame just passed removes: its own, carried into each frame that depends on it.
    pub fn worth(&self, frame: &CodedFrame) -> f64 {
        let spoiled = match self.length {
            _ if !frame.info.is_reference => 1,
            Some(length) => length.saturating_sub(self.place()).max(1),
            None => self.repair_frames,
        };
        let own = if frame.info.kind == FrameKind::I {
            frame.distortion + BLANK_DISTORTION
        } else {
            frame.distortion
        };
        own.max(1.0) * f64::from(spoiled)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_key_frame_answers_every_report_of_earlier_damage() {
        let mut gop = Gop::new(None, 8);
        gop.pass(0, true);
        gop.pass(9, false);
        gop.damaged(5);
        assert!(gop.is_key_due());
        gop.pass(10, true);
        gop.damaged(7);
        assert!(!gop.is_key_due());
        gop.damaged(10);
        assert!(gop.is_key_due(), "the key frame itself was damaged");
    }

    #[test]
    fn a_timer_makes_every_nth_frame_a_key_frame() {
        let mut gop = Gop::new(Some(3), 8);
        let keys = (0..7).filter(|&number| {
            let key = gop.is_key_due();
            gop.pass(number, key);
            key
        });
        assert_eq!(keys.collect::<Vec<_>>(), [0, 3, 6]);
    }
}
