//! Folders and M3U lists, as one stream.

use std::fs;

use hopcast_media::{Captured, Source, SourceOptions, SourceSpec};

use crate::harness::pictures::RECEIVED;
use crate::harness::{Process, Sandbox, numbered, wait_for};

#[test]
fn a_folder_of_unlike_files_is_one_recording_with_its_sound_in_step() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("clips")).unwrap();
    sandbox.flash_and_beep(1, "clips/1.mp4");
    sandbox.flash_and_beep(1, "-an -vf scale=80:144,setsar=1,drawbox=c=black:t=fill,fps=10 clips/2.avi");
    fs::write(sandbox.path("clips/3.mp4"), "damaged").unwrap();
    sandbox.flash_and_beep(1, "-s 352x288 -r 50 -c:v ffv1 -c:a flac -ar 22050 clips/10.mkv");
    let link = sandbox.receiver(&["--output", "all.mkv"]);
    let sender = link.send(&["clips", "--audio"]);
    let log = link.finish(sender).stderr;
    assert!(log.contains("warning: skipping clips/3.mp4: not a video file"), "{log}");
    assert!(log.contains("playing file 4 of 4, clips/10.mkv: 352x288 at 50"), "{log}");

    let is_flash = |picture: &Vec<u8>| picture[0] > 128;
    let flashes = Vec::from_iter(sandbox.thumbnails(RECEIVED).iter().map(is_flash));
    assert_eq!((flashes.len(), &sandbox.probe("all.mkv")["nb_read_frames"]), (75, &"75".into()));
    assert_eq!([14, 17, 42, 63, 67].map(|frame| flashes[frame]), [false, true, false, false, true]);
    sandbox.assert_in_step("-i all.mkv", 2);
}

#[test]
fn a_list_loops_and_names_a_missing_file_once() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("lists")).unwrap();
    for (name, first) in [("a.mp4", 10), ("b.mp4", 20)] {
        let args = format!(
            "{},trim=start_frame={first},setpts=PTS-STARTPTS -frames:v 3 {name}",
            numbered::pictures(1)
        );
        Process::spawn(&mut sandbox.ffmpeg(&args)).wait().success();
    }
    let list = "\u{feff}#EXTM3U\r\n#EXTINF:1,B\r\n..\\b.mp4\r\ngone.mp4\r\n../a.mp4\r\n";
    fs::write(sandbox.path("lists/all.m3u"), list).unwrap();
    for flags in [&["lists/all.m3u", "--loop"][..], &["lists/all.m3u", "--loop", "--passthrough"]] {
        let link = sandbox.receiver(&[]);
        let sender = link.send(flags);
        wait_for("14 frames", || (sandbox.numbers_received().len() >= 14).then_some(()));
        let log = sender.interrupt().success().stderr;
        assert_eq!(log.matches("skipping lists/gone.mp4: no such file").count(), 1, "{log}");
        let expected = [20, 21, 22, 10, 11, 12].into_iter().cycle().take(14).map(Some);
        assert_eq!(sandbox.numbers_received()[..14], Vec::from_iter(expected), "{flags:?}");
    }
    fs::write(sandbox.path("none.m3u"), "gone.mp4").unwrap();
    let ended = sandbox.node("a", &[]).start(&["send", "none.m3u", "--loop"]).wait();
    assert!(ended.code == Some(1) && ended.stderr.ends_with("none.m3u: none of its files can be played\n"));
}

#[test]
fn a_seek_lands_on_its_frame_in_any_container_and_timestamps_run_on() {
    let sandbox = Sandbox::new();
    for name in ["a.mp4", "a.mkv", "a.ts", "a.avi", "a.y4m", "a.h264"] {
        let args = format!("{} -g 15 -sc_threshold 0 {name}", numbered::pictures(1));
        Process::spawn(&mut sandbox.ffmpeg(&args)).wait().success();
        let mut source =
            Source::open(&SourceSpec::File(sandbox.path(name)), SourceOptions::default()).unwrap();
        let transport = source.transport().unwrap();
        for (count, number) in (0..).zip([0, 70, 22, 23, 0, 45]) {
            transport.seek(numbered::INTERVAL * number).unwrap();
            let Some(Ok(Captured::Raw(frame))) = source.next() else { panic!("{name}") };
            assert_eq!(crate::control::number_of(&frame.picture), number, "{name}");
            assert_eq!((frame.number, frame.timestamp), (count.into(), numbered::INTERVAL * count), "{name}");
        }
    }
}
