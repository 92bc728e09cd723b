//! The frames of a series of segments that can be decoded, though some segments may be missing.

use super::segment::{Frame, Header, Segment};

/// Takes segments in order.
#[derive(Default)]
pub(super) struct Footage {
    /// The archive and the number of the last segment.
    segment: Option<(u64, u64)>,
    /// The run and the number of the last frame given.
    frame: Option<(u64, u64)>,
    /// The position of the key frame that decoding last began at. Frames shown before it predict from missing ones.
    /// There is none while a key frame is awaited.
    first_position: Option<u64>,
    /// How many frames are known to be missing within runs.
    pub frames_missing: u64,
}

impl Footage {
    /// The segment's frames, each with whether decoding begins anew at it.
    pub fn take(&mut self, Segment { header, frames, .. }: Segment) -> Vec<(Frame, bool)> {
        let Header { archive, number, run, .. } = header;
        let before = self.segment.replace((archive, number));
        if before.is_none_or(|(its_archive, its_number)| (its_archive, its_number + 1) != (archive, number)) {
            self.first_position = None;
        }
        frames.into_iter().filter_map(|frame| self.admit(run.id, frame)).collect()
    }

    fn admit(&mut self, run: u64, frame: Frame) -> Option<(Frame, bool)> {
        let next = self.frame.filter(|(its_run, _)| *its_run == run).map(|(_, number)| number + 1);
        if next.is_none() || (frame.is_key && next != Some(frame.number)) {
            self.first_position = None;
        }
        let begins = self.first_position.is_none() && frame.is_key;
        if begins {
            self.first_position = Some(frame.position());
        }
        self.first_position.filter(|first| frame.position() >= *first)?;
        self.frames_missing =
            self.frames_missing.saturating_add(next.map_or(0, |next| frame.number.saturating_sub(next)));
        self.frame = Some((run, frame.number));
        Some((frame, begins))
    }
}
