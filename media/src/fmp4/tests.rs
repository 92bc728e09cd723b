use ffmpeg_next as av;

use super::*;
use crate::VideoFile;
use crate::sample_stream::{FRAMES, SampleStream};

fn pack(stream: &SampleStream) -> Vec<Fragment> {
    let mut fragmenter = Fragmenter::new(stream.description.format);
    stream.frames.iter().flat_map(|frame| fragmenter.video(frame)).collect()
}

fn file_of(fragments: &[Fragment]) -> tempfile::NamedTempFile {
    let file = tempfile::Builder::new().suffix(".mp4").tempfile().unwrap();
    let header = &fragments[0].header.as_ref().unwrap().1;
    let parts = [header].into_iter().chain(fragments.iter().map(|fragment| &fragment.data));
    std::fs::write(&file, parts.flatten().copied().collect::<Vec<_>>()).unwrap();
    file
}

#[test]
fn ffmpeg_decodes_every_frame() {
    for (stream, codec) in [
        (SampleStream::h264(), "avc1."),
        (SampleStream::h264_with_b_frames(), "avc1."),
        (SampleStream::h265(), "hvc1.1.6.L"),
    ] {
        let fragments = pack(&stream);
        let mime = &fragments[0].header.as_ref().unwrap().0;
        assert!(mime.contains(codec), "{mime}");
        assert_eq!(VideoFile::open(file_of(&fragments).path()).unwrap().count() as u64, FRAMES, "{mime}");
    }
}

#[test]
fn a_short_gap_keeps_its_time_and_a_long_one_is_cut_out() {
    for (skipped, cut) in [(3, 0), (20, 20)] {
        let stream = SampleStream::h264().skipping(10, skipped);
        let (fragments, interval) = (pack(&stream), stream.description.format.video.frame_interval());
        let last = fragments.last().unwrap();
        assert_eq!((last.timestamp - last.time).div_duration_f64(interval).round() as u64, cut);

        let mut input = av::format::input(file_of(&fragments).path()).unwrap();
        let starts: Vec<i64> = input.packets().map(|(_, packet)| packet.dts().unwrap()).collect();
        // A fragment's duration is the fourth field from the end of its `moof`.
        let durations = fragments.iter().map(|Fragment { data, .. }| {
            let word = |at: usize| u32::from_be_bytes(data[at..at + 4].try_into().unwrap());
            i64::from(word(word(0) as usize - 16))
        });
        let ends: Vec<i64> = starts.iter().zip(durations).map(|(start, duration)| start + duration).collect();
        assert_eq!(starts[1..], ends[..ends.len() - 1], "no frame leaves a gap before the next");
    }
}
