//! Brings a source's pictures to the stream's size and frame rate.

use std::time::Duration;

use hopcast_common::video::{Fraction, VideoFormat};

use super::colour;
use super::size::resized;
use crate::libav::Scaler;
use crate::{Picture, Result, SourceFrame};

/// Shapes that differ by less than this share are taken to be the same.
const ASPECT_TOLERANCE: f64 = 0.01;

pub(super) struct Conformer {
    /// The format of the source's first picture.
    native: VideoFormat,
    format: VideoFormat,
    /// The pictures come from several files. Each keeps its shape between black bars, and is repeated or left out
    /// to keep the frame rate.
    is_list: bool,
    scaler: Option<((u32, u32), Scaler)>,
    count: u64,
    /// When a list's next picture is due.
    due: Duration,
    /// The next tick of the frame rate for which any other source gives a picture.
    next_tick: f64,
    /// A picture, its next timestamp, and the time before which it is repeated.
    pending: Option<(Picture, Duration, Duration)>,
}

impl Conformer {
    pub fn new(native: VideoFormat, is_list: bool) -> Self {
        let due = Duration::ZERO;
        Self { native, format: native, is_list, scaler: None, count: 0, due, next_tick: 0.0, pending: None }
    }

    /// Another that carries on from the same place, with no picture pending.
    pub fn fork(&self) -> Self {
        Self { scaler: None, pending: None, ..*self }
    }

    pub fn has_pending(&self) -> bool {
        self.pending.is_some()
    }

    pub fn native(&self) -> VideoFormat {
        self.native
    }

    pub fn format(&self) -> VideoFormat {
        self.format
    }

    /// `None` is the source's own.
    pub fn set_shape(&mut self, size: Option<(u32, u32)>, frame_rate: Option<Fraction>) {
        let native = self.native;
        let sized = match size {
            Some((width, height)) if self.is_list => {
                VideoFormat { width, height, pixel_aspect: Fraction::ONE, ..native }
            }
            Some((width, height)) => resized(native, width, height),
            None => native,
        };
        let frame_rate = frame_rate.filter(|rate| self.is_list || rate.as_f64() < native.frame_rate.as_f64());
        self.format = VideoFormat { frame_rate: frame_rate.unwrap_or(native.frame_rate), ..sized };
        (self.next_tick, self.pending) = (0.0, None);
    }

    /// Takes the source's next picture, which is in the format `from`, once [`Conformer::pop`] has no more.
    pub fn push(&mut self, frame: SourceFrame, from: VideoFormat) -> Result<()> {
        let (first, until) = self.span_of(frame.timestamp, from);
        if first < until {
            self.pending = Some((self.fit(frame.picture, from)?, first, until));
        }
        Ok(())
    }

    pub fn pop(&mut self) -> Option<SourceFrame> {
        let (picture, timestamp, until) = self.pending.take()?;
        (self.count, self.due) = (self.count + 1, timestamp + self.format.frame_interval());
        self.pending = (self.due < until).then(|| (picture.clone(), self.due, until));
        Some(SourceFrame { number: self.count - 1, timestamp, picture })
    }

    /// The timestamps that a picture is given: from the first, a frame interval apart, up to before the second.
    fn span_of(&mut self, timestamp: Duration, from: VideoFormat) -> (Duration, Duration) {
        let (own, interval) = (from.frame_interval(), self.format.frame_interval());
        if self.is_list && from.frame_rate != self.format.frame_rate {
            let first = if timestamp > self.due + interval { timestamp } else { self.due };
            return (first, timestamp + own - own.min(interval) / 2);
        }
        if !self.is_list && self.format.frame_rate != self.native.frame_rate {
            // Only the picture nearest to each tick is kept.
            let ticks = (timestamp + own / 2).as_secs_f64() * self.format.frame_rate.as_f64();
            if ticks < self.next_tick {
                return (timestamp, timestamp);
            }
            self.next_tick = ticks.floor() + 1.0;
        }
        (timestamp, timestamp + Duration::from_nanos(1))
    }

    fn fit(&mut self, picture: Picture, from: VideoFormat) -> Result<Picture> {
        let VideoFormat { width, height, colour, .. } = self.format;
        let aspect = |video: &VideoFormat| {
            video.pixel_aspect.as_f64() * f64::from(video.width) / f64::from(video.height)
        };
        let even =
            |side: u32, share: f64| (2 * (f64::from(side) * share / 2.0).round() as u32).max(2).min(side);
        let size = match aspect(&from) / aspect(&self.format) {
            ratio if !self.is_list || (ratio - 1.0).abs() < ASPECT_TOLERANCE => (width, height),
            ratio if ratio > 1.0 => (width, even(height, ratio.recip())),
            ratio => (even(width, ratio), height),
        };
        self.scaler.take_if(|(made_for, _)| *made_for != size);
        let (_, scaler) = self.scaler.get_or_insert_with(|| (size, Scaler::to(size.0, size.1)));
        let mut picture = scaler.scale(&picture)?;
        if from.colour.full_range != colour.full_range {
            picture =
                colour::change_range(&picture, colour.full_range).with_colour_tags(picture.colour_tags());
        }
        Ok(if size == (width, height) { picture } else { letterboxed(&picture, self.format) })
    }
}

/// `picture` in the middle of a black one of this `format`.
fn letterboxed(picture: &Picture, VideoFormat { width, height, colour, .. }: VideoFormat) -> Picture {
    // In chroma samples, so that the planes stay aligned.
    let (left, top) = ((width - picture.width()) as usize / 4, (height - picture.height()) as usize / 4);
    let black = if colour.full_range { 0 } else { 16 };
    let mut data = Vec::with_capacity(Picture::byte_len(width, height));
    for (plane, (fill, density)) in picture.planes().into_iter().zip([(black, 2), (128, 1), (128, 1)]) {
        let [columns, rows] = [width, height].map(|side| (side as usize * density).div_ceil(2));
        let start = data.len() + top * density * columns + left * density;
        data.resize(data.len() + columns * rows, fill);
        for (row, target) in plane.rows().zip(data[start..].chunks_mut(columns)) {
            target[..row.len()].copy_from_slice(row);
        }
    }
    Picture::from_i420(width, height, data.into()).with_colour_tags(picture.colour_tags())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(rate: u32) -> VideoFormat {
        VideoFormat::new(2, 2, Fraction::new(rate, 1))
    }

    /// The times in ms that are given for runs of so many frames at so many a second.
    fn times(mut conformer: Conformer, runs: &[(u32, u32)]) -> Vec<u128> {
        let (mut timestamp, mut given) = (Duration::ZERO, Vec::new());
        for from in runs.iter().flat_map(|&(frames, rate)| (0..frames).map(move |_| at(rate))) {
            conformer.push(SourceFrame { number: 0, timestamp, picture: Picture::grey(2, 2) }, from).unwrap();
            given.extend(std::iter::from_fn(|| conformer.pop()));
            timestamp += from.frame_interval();
        }
        assert!(given.iter().map(|frame| frame.number).eq(0..given.len() as u64));
        given.iter().map(|frame| frame.timestamp.as_millis()).collect()
    }

    #[test]
    fn decimation_keeps_the_frames_nearest_the_new_ticks_and_repeats_none() {
        for (rate, expected) in [(15, vec![0, 60, 140]), (100, Vec::from_iter((0..200).step_by(20)))] {
            let mut conformer = Conformer::new(at(50), false);
            conformer.set_shape(None, Some(Fraction::new(rate, 1)));
            assert_eq!(times(conformer, &[(10, 50)]), expected);
        }
    }

    #[test]
    fn a_list_keeps_its_first_frame_rate_and_each_file_its_length() {
        let given = times(Conformer::new(at(25), true), &[(25, 25), (50, 50), (10, 10), (25, 25)]);
        assert_eq!(given, Vec::from_iter((0..4000).step_by(40)));
    }

    #[test]
    fn a_picture_of_another_shape_is_centred_between_black_bars() {
        let sized = |width, height| VideoFormat { width, height, ..at(25) };
        for (canvas, from, row, expected) in [
            (sized(8, 4), sized(2, 2), 1, &[16, 16, 128, 128, 128, 128, 16, 16][..]),
            (sized(7, 9), sized(14, 4), 1, &[16; 7]),
            (sized(7, 9), sized(14, 4), 2, &[128; 7]),
        ] {
            let picture =
                Conformer::new(canvas, true).fit(Picture::grey(from.width, from.height), from).unwrap();
            assert_eq!(picture.planes()[0].rows().nth(row).unwrap(), expected);
        }
    }
}
