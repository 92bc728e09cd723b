use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant};

use hopcast_common::video::{CodedFrame, Fraction, FrameInfo, FrameKind, VideoFormat};
use hopcast_common::{millis, secs};

use super::*;
use crate::{Captured, Generated, SourceFormat, VideoFile, metrics};

static SOURCE: LazyLock<Generated> =
    LazyLock::new(|| Generated::new(VideoFormat::new(97, 65, Fraction::new(25, 1))));

fn open(folder: &Path, stream: &str, limit: u64) -> crate::Result<(Archive, Arc<Mutex<Vec<String>>>)> {
    let (options, told) = (
        ArchiveOptions { folder: folder.into(), stream: stream.parse().unwrap(), limit, crf: 16 },
        Arc::<Mutex<Vec<_>>>::default(),
    );
    let lines = told.clone();
    Ok((Archive::open(options, Box::new(move |text, _| lines.lock().unwrap().push(text)))?, told))
}

/// Adds frames that arrive at their own pace, from `delay` after now.
fn add(archive: &mut Archive, frames: std::ops::Range<u64>, delay: Duration) {
    let (source, start) = (&*SOURCE, Instant::now() + delay);
    for frame in frames.map(|number| source.frame(number)) {
        archive.add(
            SourceFormat::Raw(source.format()),
            &Captured::Raw(frame.clone()),
            Some(frame.number),
            start + frame.timestamp,
        );
    }
}

fn record(folder: &Path, frames: u64, delay: Duration) {
    let (mut archive, _) = open(folder, "video", u64::MAX).unwrap();
    add(&mut archive, 0..frames, delay);
    archive.finish().unwrap();
}

fn paths(folder: &Path) -> Vec<PathBuf> {
    list_segments(folder).unwrap().into_iter().map(|number| segment_path(folder, number)).collect()
}

#[test]
fn a_segment_cut_anywhere_keeps_its_whole_frames_and_any_altered_byte_fails_its_hash() {
    let folder = tempfile::tempdir().unwrap();
    record(folder.path(), 20, Duration::ZERO);
    let path = segment_path(folder.path(), 0);
    let (bytes, whole) = (fs::read(&path).unwrap(), Segment::read(&path).unwrap());
    for at in (0..bytes.len()).step_by(97) {
        let mut altered = bytes.clone();
        altered[at] ^= 1;
        assert!(Segment::parse(altered.into()).is_err(), "{at}");
    }
    for len in (bytes.len() / 2..bytes.len()).step_by(bytes.len() / 7) {
        fs::write(&path, &bytes[..len]).unwrap();
        let (archive, _) = open(folder.path(), "video", u64::MAX).unwrap();
        assert_eq!(
            (archive.view().contents().archive, archive.view().contents().segments),
            (whole.header.archive, 0..1)
        );
        archive.finish().unwrap();
        let kept = Segment::read(&path).unwrap().frames;
        let held = |frames: usize| whole.frames[..frames].iter().map(|frame| frame.data.len()).sum::<usize>();
        assert!(
            whole.frames.starts_with(&kept) && held(kept.len() + 1) + 500 > len,
            "{} frames of {len} bytes",
            kept.len()
        );
    }
}

#[test]
fn runs_are_joined_at_their_own_times_and_a_missing_segment_leaves_a_hole() {
    let folder = tempfile::tempdir().unwrap();
    let start = Instant::now();
    record(folder.path(), 150, Duration::ZERO);
    record(folder.path(), 10, secs(70) - start.elapsed());
    fs::write(segment_path(folder.path(), 1), "damaged").unwrap();
    for name in ["joined.mp4", "joined.mkv"] {
        let joined = join(&paths(folder.path()), |_| folder.path().join(name)).unwrap();
        assert_eq!((joined.frames, joined.frames_missing, joined.damaged.len()), (110, 50, 1));
        let frames = Vec::from_iter(VideoFile::open(&joined.files[0]).unwrap().map(Result::unwrap));
        let numbers =
            (0..50).chain(100..150).map(|number| (number, 0)).chain((0..10).map(|number| (number, 70)));
        assert_eq!(frames.len(), 110);
        for (frame, (number, delay)) in frames.iter().zip(numbers) {
            let (original, tolerance) = (SOURCE.frame(number), millis(if delay == 0 { 1 } else { 2000 }));
            assert!(
                frame.timestamp.abs_diff(original.timestamp + secs(delay)) < tolerance,
                "{name}: {frame:?}"
            );
            let [a, b] = [&frame.picture, &original.picture].map(|picture| picture.padded_to_even());
            assert!(metrics::psnr(metrics::luma_mse(&a, &b)) > 38.0, "{name}: {frame:?}");
        }
    }
}

#[test]
fn a_segment_is_listed_by_the_live_numbers_of_its_frames() {
    let folder = tempfile::tempdir().unwrap();
    let (mut archive, _) = open(folder.path(), "video", u64::MAX).unwrap();
    let view = archive.view();
    add(&mut archive, 0..50, Duration::ZERO);
    archive.set_live_origin(LiveOrigin { session: 1, number: 0 });
    // From here on the live stream has one frame in five.
    let live_number = |number: u64| number.is_multiple_of(5).then_some(40 + number / 5);
    for frame in (50..150).map(|number| Captured::Raw(SOURCE.frame(number))) {
        archive.add(SourceFormat::Raw(SOURCE.format()), &frame, live_number(frame.number()), Instant::now());
        if frame.number() == 50 {
            archive.set_live_origin(LiveOrigin { session: 2, number: 50 });
        }
    }
    archive.finish().unwrap();
    assert_eq!(view.contents().recent, [(0, 1, 0..50), (1, 2, 0..10), (2, 2, 10..20)]);
    let frames = Segment::read(&segment_path(folder.path(), 2)).unwrap().frames;
    assert!(frames.iter().map(|frame| frame.live_number).eq((100..150).map(live_number)));
}

#[test]
fn the_limit_drops_the_oldest_segments_and_no_other_file() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("1.segment"), "the user's").unwrap();
    let (mut archive, told) = open(folder.path(), "video", 150_000).unwrap();
    let view = archive.view();
    add(&mut archive, 0..1000, Duration::ZERO);
    archive.finish().unwrap();
    let (Contents { segments, bytes, .. }, paths) = (view.contents(), paths(folder.path()));
    assert_eq!(paths.iter().map(|path| fs::metadata(path).unwrap().len()).sum::<u64>(), bytes);
    assert!(
        segments.start > 0 && segments.count() == paths.len() && (100_000..=150_000).contains(&bytes),
        "{bytes}"
    );
    assert_eq!(Segment::read(paths.last().unwrap()).unwrap().frames.last().unwrap().number, 999);
    assert!(told.lock().unwrap().len() == 1 && folder.path().join("1.segment").exists());
}

#[test]
fn a_full_disk_takes_the_older_half_at_most_and_the_archive_goes_on_from_a_key_frame() {
    let folder = tempfile::tempdir().unwrap();
    let (mut archive, told) = open(folder.path(), "video", u64::MAX).unwrap();
    // Every write to this one finds the disk full.
    std::os::unix::fs::symlink("/dev/full", segment_path(folder.path(), 6)).unwrap();
    add(&mut archive, 0..400, Duration::ZERO);
    assert_eq!(archive.finish().unwrap_err().to_string(), "the archive lacks 50 frames, as told above");
    let told = told.lock().unwrap();
    assert!(
        matches!(&told[..], [first, then] if first.contains("oldest") && then.contains("No space left")),
        "{told:?}"
    );
    let firsts =
        Vec::from_iter(paths(folder.path()).iter().map(|path| Segment::read(path).unwrap().frames[0].number));
    assert!(matches!(firsts[..], [150 | 200, .., 250, 350]), "{firsts:?}");
}

#[test]
fn a_disk_that_hangs_holds_up_no_frame() {
    let folder = tempfile::tempdir().unwrap();
    let (mut archive, told) = open(folder.path(), "video", u64::MAX).unwrap();
    // Opening a pipe waits for its reader.
    let pipe = segment_path(folder.path(), 0);
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let format = crate::sample_stream::SampleStream::mpeg4().description.format;
    let units = vec![bytes::Bytes::from(vec![0; 1 << 20])];
    let deadline = Instant::now() + secs(60);
    for number in
        (0..).take_while(|_| !told.lock().unwrap().iter().any(|line| line.contains("disk is too slow")))
    {
        let (timestamp, kind) = (millis(40 * number), FrameKind::I);
        let info = FrameInfo { number, display_offset: 0, timestamp, kind, is_reference: true };
        let frame = CodedFrame { info, units: units.clone(), distortion: 0.0, side_info: Default::default() };
        archive.add(SourceFormat::Coded(format), &Captured::Coded(frame), Some(number), Instant::now());
        assert!(Instant::now() < deadline);
    }
    assert!(archive.view().faults().1 > 0);
    drop(fs::File::open(pipe));
}

#[test]
fn another_streams_folder_and_a_later_version_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    record(folder.path(), 1, Duration::ZERO);
    let refusal = |stream| open(folder.path(), stream, u64::MAX).err().unwrap().to_string();
    assert!(refusal("rear").ends_with("it holds the stream video: give each stream its own folder"));
    fs::write(segment_path(folder.path(), 1), b"HOPCASTA\x02").unwrap();
    assert!(refusal("video").ends_with("version 2 of the archive's format: upgrade hopcast"));
}

proptest::proptest! {
    #[test]
    fn no_altered_segment_panics_its_reader(edits in proptest::collection::vec((0..300_usize, 0..=u8::MAX), 0..6)) {
        let mut bytes = include_bytes!("../../../tests/formats/archive-1/kept/0000000001.segment").to_vec();
        edits.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        fuzzing::read_segment(&bytes);
    }
}
