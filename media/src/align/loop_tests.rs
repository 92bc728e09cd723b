use std::iter::repeat_n;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::tests::{INTERVAL, aligned, picture, source, track};
use super::*;
use crate::Picture;

const LAP: usize = 100;

/// Aligns a source of one [`LAP`] with a video that shows these positions in its loop.
fn looped(shown: impl IntoIterator<Item = usize>) -> Pairing {
    aligned(LAP, shown.into_iter().map(|position| position % LAP))
}

fn coded(positions: impl IntoIterator<Item = usize>) -> impl Iterator<Item = Picture> {
    positions.into_iter().map(|position| picture(position % LAP, 7))
}

/// A frozen picture whose copies are not exact.
fn held_and_coded_again(frame: usize, count: usize) -> impl Iterator<Item = Picture> {
    (0..count).map(move |copy| {
        let mut samples = picture(frame, 7).as_bytes().to_vec();
        samples[copy] += 1;
        Picture::from_i420(32, 24, samples.into())
    })
}

fn with_pictures(received: impl IntoIterator<Item = Picture>) -> Pairing {
    align(&source(LAP), &track(INTERVAL, received), false).unwrap().unwrap()
}

/// The first source frame that is scored, and how many are.
fn scored(pairing: &Pairing) -> (usize, usize) {
    (pairing.pairs[0].source, pairing.pairs.len())
}

fn freezes(pairing: &Pairing) -> Vec<(u64, f64, f64)> {
    pairing.freezes.iter().map(|freeze| (freeze.frame, freeze.start_s, freeze.duration_s)).collect()
}

#[test]
fn flawless_laps_are_scored_from_wherever_they_start_to_wherever_they_end() {
    for positions in [0..300, 70..300, 0..230, 60..160, 90..110, 99..201, 0..101] {
        let pairing = looped(positions.clone());
        let expected = positions.clone().zip(0..).map(|(position, index)| (position % LAP, Some(index)));
        assert!(pairing.pairs.iter().map(|pair| (pair.source, pair.received)).eq(expected), "{positions:?}");
        assert_eq!(pairing.findings, Findings { received_frames: positions.len(), ..Findings::default() });
        assert_eq!(pairing.freezes, []);
    }
}

#[test]
fn a_gap_across_the_seam_is_one_freeze_whether_cut_out_or_held() {
    for end in [110, 170] {
        let cut = looped((20..90).chain(end..250));
        let held = looped((20..90).chain(repeat_n(89, end - 90)).chain(end..250));
        for pairing in [cut, held] {
            assert_eq!(
                (scored(&pairing), pairing.findings.lost, pairing.findings.late),
                ((20, 230), end - 90, 0)
            );
            assert_eq!(freezes(&pairing), [(89, 3.56, (INTERVAL * (end - 89) as u32).as_secs_f64())]);
        }
    }
}

#[test]
fn whole_laps_in_an_outage_are_counted_by_the_clock() {
    let mut timed = Track::new(INTERVAL).unwrap();
    for position in (0..50).chain(280..350) {
        timed.push(INTERVAL * position as u32, Signature::of(&picture(position % LAP, 7))).unwrap();
    }
    let held = looped((0..50).chain([49; 230]).chain(280..350));
    for pairing in [align(&source(LAP), &timed, false).unwrap().unwrap(), held] {
        assert_eq!((scored(&pairing), pairing.findings.lost, pairing.findings.late), ((0, 350), 230, 0));
        assert_eq!(freezes(&pairing), [(49, 1.96, 9.24)]);
    }
    // The first inexact copy may pass for the next frame.
    let recoded = with_pictures(coded(0..50).chain(held_and_coded_again(49, 230)).chain(coded(280..350)));
    assert_eq!((scored(&recoded), recoded.freezes.len()), ((0, 350), 1));
    assert!((229..=230).contains(&recoded.findings.lost), "{:?}", recoded.findings);
}

#[test]
fn a_source_that_restarts_loses_only_the_pause() {
    let at_once = looped((0..30).chain(0..40).chain(0..100));
    assert_eq!((scored(&at_once), at_once.pairs[30].source, at_once.pairs[70].source), ((0, 170), 0, 0));
    assert_eq!(at_once.findings, Findings { received_frames: 170, ..Findings::default() });
    assert_eq!(at_once.freezes, []);

    let twice_halfway = aligned(300, (0..150).chain(0..150).chain(0..170).chain(0..300));
    assert_eq!((scored(&twice_halfway), twice_halfway.freezes.len()), ((0, 770), 0));

    let paused = looped((0..30).chain([29; 10]).chain(0..100));
    assert_eq!((scored(&paused), paused.findings.lost, paused.findings.late), ((0, 140), 10, 0));
    assert_eq!(freezes(&paused), [(29, 1.16, 0.44)]);
}

#[test]
fn a_stall_at_the_seam_loses_nothing() {
    let pairing = looped((0..100).chain([99; 10]).chain(100..200));
    assert_eq!((scored(&pairing), pairing.findings.lost, pairing.findings.late), ((0, 200), 0, 100));
    assert_eq!(freezes(&pairing), [(99, 3.96, 0.44)]);
}

#[test]
fn a_recording_that_ends_frozen_is_scored_to_its_end() {
    let pairing = looped((50..130).chain([129; 20]));
    assert_eq!((scored(&pairing), pairing.findings.lost), ((50, 100), 20));
    assert_eq!(freezes(&pairing), [(29, 5.16, 0.84)]);
}

#[test]
fn a_recording_within_one_lap_is_late_and_cut_short_unless_the_source_is_said_to_loop() {
    let received = track(INTERVAL, coded(30..70));
    let [once, looping] =
        [false, true].map(|looped| align(&source(LAP), &received, looped).unwrap().unwrap());
    assert_eq!((scored(&once), once.findings.missed_at_start, once.findings.lost), ((0, 100), 30, 30));
    assert_eq!((scored(&looping), looping.findings.lost, looping.freezes.len()), ((30, 40), 0, 0));
}

#[test]
fn stray_pictures_make_no_lap() {
    for stray in [vec![57], vec![20], vec![30, 31, 32], vec![95, 96, 97]] {
        let shown = (0..60).chain(stray.clone()).chain(60 + stray.len()..100);
        let pairing = with_pictures(shown.map(|frame| picture(frame, 1)));
        assert_eq!((scored(&pairing), pairing.pairs[80].received), ((0, 100), Some(80)), "{stray:?}");
    }
}

#[test]
fn a_frozen_picture_that_flickers_for_less_than_a_lap_makes_none() {
    let laps = [20, 40, 60, 80].map(|frames| {
        let flickering = (0..frames).map(|count| picture(49, 5 + count % 2));
        scored(&with_pictures(coded(0..50).chain(flickering).chain(coded(50..100))))
    });
    assert_eq!(laps, [(0, 100); 4]);
}

#[test]
fn other_pictures_after_the_source_make_no_lap() {
    let negative =
        |frame| Picture::from_i420(32, 24, picture(frame, 1).as_bytes().iter().map(|level| !level).collect());
    let flickering = (0..250).map(|count| picture(99, 5 + count % 2)).collect();
    for tail in [
        (0..250).map(negative).collect(),
        held_and_coded_again(99, 250).collect(),
        flickering,
        vec![picture(0, 7); 250],
    ] {
        let pairing = with_pictures(coded(0..100).chain(tail));
        assert_eq!((scored(&pairing), pairing.findings.lost), ((0, 100), 0));
        assert_eq!(pairing.freezes, []);
    }
}

#[test]
fn half_the_frame_rate_loops_without_freezing() {
    let received = track(2 * INTERVAL, coded((40..260).step_by(2)));
    let pairing = align(&source(LAP), &received, false).unwrap().unwrap();
    assert_eq!((scored(&pairing), pairing.findings.lost, pairing.freezes.len()), ((40, 220), 110, 0));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(3), ..Default::default() })]

    #[test]
    fn every_frame_of_every_lap_is_paired_under_loss_and_repeats(
        start in 5..LAP,
        mut copies in prop::collection::vec(prop_oneof![8 => Just(1), 1 => Just(0), 1 => 2..5usize], 120..300),
    ) {
        let count = copies.len();
        copies[..3].fill(1);
        copies[count - 3..].fill(1);
        let shown: Vec<usize> = copies.iter().zip(start..).flat_map(|(&count, position)| vec![position; count]).collect();
        let pairing = looped(shown.clone());
        prop_assert_eq!(scored(&pairing), (start, count));
        for (pair, position) in pairing.pairs.iter().zip(start..) {
            let on_screen = shown.iter().copied().rfind(|&earlier| earlier <= position);
            prop_assert_eq!(pair.received.map(|index| shown[index]), on_screen);
        }
    }

    #[test]
    fn any_order_of_frames_of_any_source_is_paired_in_order(
        frames in 1..40usize,
        runs in prop::collection::vec((0..40usize, 1..30usize, 0..3usize), 1..8),
        is_looped: bool,
    ) {
        let shown = runs.iter().flat_map(|&(first, count, step)| (0..count).map(move |n| first + n * step));
        let received = track(INTERVAL, shown.map(|position| picture(position % frames, 7)));
        let pairing = align(&source(frames), &received, is_looped).unwrap().unwrap();
        for pair in pairing.pairs.windows(2) {
            prop_assert!(pair[0].received <= pair[1].received && pair[1].received < Some(received.len()));
            prop_assert_eq!((pair[0].source + 1) % frames, pair[1].source);
        }
    }
}
