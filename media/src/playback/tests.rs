use std::fs;
use std::os::fd::AsRawFd;

use hopcast_common::Bitrate;
use hopcast_common::video::{Codec, Fraction, VideoFormat};

use super::*;
use crate::sample_stream::{FRAMES, SampleStream};
use crate::{Generated, OutputOptions, OutputSpec, VideoFile};

fn generated_stream() -> (SampleStream, Reference) {
    let source = Generated::new(VideoFormat::new(176, 144, Fraction::new(25, 1)));
    let reference = Reference::new(|format| Ok(Generated::new(format).frames().map(Ok)));
    (SampleStream::from_encoder(Codec::H264, &source, Bitrate::kbps(400)), reference)
}

fn open(spec: OutputSpec) -> Output {
    Output::open(&spec, &OutputOptions::default()).unwrap()
}

fn scores(report: PlaybackReport) -> Vec<Score> {
    let score = |stream| match stream {
        StreamQuality::Scored { score, .. } => score,
        StreamQuality::Unscored(_) => panic!("{:?}", report.scoring_failure),
    };
    report.streams.into_iter().map(score).collect()
}

#[test]
fn a_stuck_output_and_a_failed_one_harm_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let (_unread, pipe) = std::io::pipe().unwrap();
    let (full, good) = (folder.path().join("full.mp4"), folder.path().join("good.mkv"));
    std::os::unix::fs::symlink("/dev/full", &full).unwrap();
    let outputs = [
        OutputSpec::Y4m(format!("/dev/fd/{}", pipe.as_raw_fd()).into()),
        OutputSpec::Recording(full),
        OutputSpec::Recording(good.clone()),
    ];
    let (seen, slots) = std::sync::mpsc::channel();
    let (stream, reference) = generated_stream();
    let watch = move |_: &Shown| seen.send(()).unwrap();
    let mut playback = Playback::start(outputs.map(open).into(), Some(reference), watch).unwrap();
    for step in stream.steps() {
        let is_slot = matches!(step, Playout::Show(_));
        playback.play(step);
        if is_slot {
            slots.recv().unwrap();
        }
    }

    let report = playback.finish();
    assert!(report.outputs[0].frames_dropped >= FRAMES - 3, "{report:?}");
    assert!(report.outputs[1].error.as_ref().unwrap().contains("No space left"), "{report:?}");
    assert_eq!((report.outputs[2].frames_dropped, &report.outputs[2].error), (0, &None));
    assert_eq!(VideoFile::open(&good).unwrap().count() as u64, FRAMES);
    assert_eq!(scores(report)[0].frames_missed, 0);
}

#[test]
fn a_stream_that_breaks_off_is_scored_as_far_as_it_came_and_the_next_from_its_start() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("both.y4m");
    let (stream, reference) = generated_stream();
    let mut playback =
        Playback::start(vec![open(OutputSpec::Y4m(path.clone()))], Some(reference), |_| {}).unwrap();
    let broken_off = stream.steps().into_iter().take(1 + 2 * 10);
    broken_off.chain(stream.steps()).for_each(|step| playback.play(step));

    let scores = scores(playback.finish());
    assert_eq!((scores[0].frames, scores[1].frames), (10, FRAMES));
    assert_eq!(scores[0].per_frame, scores[1].per_frame[..10]);
    let frames = fs::read(path).unwrap().windows(6).filter(|bytes| bytes == b"FRAME\n").count();
    assert_eq!(frames as u64, 10 + FRAMES);
}

#[test]
fn frames_from_before_a_late_viewer_joined_are_not_missed_but_a_lost_start_is() {
    for (first, expected) in [(50, (FRAMES - 50, 0)), (25, (FRAMES, 25))] {
        let mut playback = Playback::start(Vec::new(), None, |_| {}).unwrap();
        let steps = SampleStream::h264().without(0..first).steps().into_iter();
        let received = steps.filter(|step| !matches!(step, Playout::Show(slot) if slot.number < first));
        received.for_each(|step| playback.play(step));
        let StreamQuality::Unscored(stats) = playback.finish().streams[0] else { panic!("it has a score") };
        assert_eq!((stats.frames, stats.frames_missed), expected);
    }
}

#[test]
fn an_output_drops_no_frame_from_before_a_late_viewer_joined() {
    const JOINED: u64 = 50;
    let (_unread, pipe) = std::io::pipe().unwrap();
    let stuck = open(OutputSpec::Y4m(format!("/dev/fd/{}", pipe.as_raw_fd()).into()));
    let mut playback = Playback::start(vec![stuck], None, |_| {}).unwrap();
    let steps = SampleStream::h264().without(0..JOINED).steps().into_iter();
    let received = steps.filter(|step| !matches!(step, Playout::Show(slot) if slot.number < JOINED));
    received.for_each(|step| playback.play(step));
    let report = playback.finish();
    assert!(report.outputs[0].frames_dropped <= FRAMES - JOINED, "{report:?}");
}
