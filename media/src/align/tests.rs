use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::Picture;

pub(super) const INTERVAL: Duration = Duration::from_millis(40);

/// A pattern that drifts by a fraction of a pixel from frame to frame, under a fixed `grain` as of coding.
pub(super) fn picture(frame: usize, grain: usize) -> Picture {
    let (width, height) = (32, 24);
    let sample = |at: usize| {
        let (x, y, time) = ((at % width) as f32, (at / width) as f32, frame as f32);
        let waves = (x / 5.0 + time / 47.0).sin()
            + (y / 3.0 - time / 113.0).cos()
            + (x * y / 90.0 + time / 301.0).sin();
        (120.0 + 35.0 * waves) as u8 + (at * at % 31 % grain) as u8
    };
    let samples = (0..Picture::byte_len(width as u32, height as u32)).map(sample).collect();
    Picture::from_i420(width as u32, height as u32, samples)
}

pub(super) fn track(interval: Duration, pictures: impl IntoIterator<Item = Picture>) -> Track {
    let mut track = Track::new(interval).unwrap();
    for (index, picture) in pictures.into_iter().enumerate() {
        track.push(interval * index as u32, Signature::of(&picture)).unwrap();
    }
    track
}

pub(super) fn source(frames: usize) -> Track {
    track(INTERVAL, (0..frames).map(|frame| picture(frame, 1)))
}

/// Aligns a source of `frames` with a video that shows these of them, one after another.
pub(super) fn aligned(frames: usize, shown: impl IntoIterator<Item = usize>) -> Pairing {
    let received = track(INTERVAL, shown.into_iter().map(|frame| picture(frame, 7)));
    align(&source(frames), &received, false).unwrap().expect("related videos")
}

#[test]
fn a_complete_video_pairs_by_position() {
    let pairing = aligned(100, 0..100);
    assert!(pairing.pairs.iter().enumerate().all(|(index, pair)| pair.received == Some(index)));
    assert_eq!(pairing.findings, Findings { received_frames: 100, ..Findings::default() });
    assert_eq!(pairing.freezes, []);
}

#[test]
fn a_late_start_and_a_long_outage_are_found() {
    let pairing = aligned(900, (300..400).chain(700..900));
    assert_eq!((pairing.findings.missed_at_start, pairing.findings.lost), (300, 300));
    let counterparts = [299, 300, 699, 700].map(|index| pairing.pairs[index].received);
    assert_eq!(counterparts, [None, Some(0), Some(99), Some(100)]);
    assert_eq!((pairing.freezes[0].frame, pairing.freezes[0].duration_s), (399, 12.04));
}

#[test]
fn a_stall_makes_the_rest_late_and_loses_nothing() {
    let Pairing { findings, freezes, .. } = aligned(100, (0..60).chain([59; 10]).chain(60..100));
    assert_eq!((findings.lost, findings.repeated, findings.late, findings.max_late_s), (0, 10, 40, 0.4));
    assert_eq!((freezes.len(), freezes[0].frame, freezes[0].duration_s), (1, 59, 0.44));
}

#[test]
fn half_the_frame_rate_loses_every_other_frame_without_freezing() {
    let received = track(2 * INTERVAL, (0..50).map(|frame| picture(2 * frame, 7)));
    let pairing = align(&source(100), &received, false).unwrap().unwrap();
    assert!(pairing.pairs.iter().enumerate().all(|(index, pair)| pair.received == Some(index / 2)));
    assert_eq!((pairing.findings.lost, pairing.findings.late, pairing.freezes.len()), (50, 0, 0));
}

#[test]
fn blank_frames_before_and_after_are_extra() {
    let blank = || std::iter::repeat_n(Picture::grey(32, 24), 20);
    let received = track(INTERVAL, blank().chain((0..50).map(|frame| picture(frame, 7))).chain(blank()));
    let pairing = align(&source(50), &received, false).unwrap().unwrap();
    assert_eq!(pairing.findings, Findings { received_frames: 90, extra: 40, ..Findings::default() });
}

#[test]
fn unrelated_videos_are_not_paired() {
    let negative =
        |frame| Picture::from_i420(32, 24, picture(frame, 1).as_bytes().iter().map(|level| !level).collect());
    assert!(align(&source(50), &track(INTERVAL, (0..50).map(negative)), false).unwrap().is_none());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(2), ..Default::default() })]

    #[test]
    fn every_received_frame_is_paired_with_its_source_frame(
        mut copies in prop::collection::vec(prop_oneof![8 => Just(1), 1 => Just(0), 1 => 2..5usize], 80),
    ) {
        // A start just a frame late cannot be told from one on time: see `LATE_START_PENALTY`.
        copies[0] = copies[0].max(1);
        let shown: Vec<usize> = copies.iter().enumerate().flat_map(|(frame, &count)| vec![frame; count]).collect();
        for (frame, pair) in aligned(80, shown.clone()).pairs.iter().enumerate() {
            let on_screen = shown.iter().copied().rfind(|&earlier| earlier <= frame);
            prop_assert_eq!(pair.received.map(|index| shown[index]), on_screen);
            prop_assert_eq!(pair.outcome == Outcome::Shown, copies[frame] > 0);
        }
    }
}
