//! The habits of real cameras, from a mock one. The cases of a test run at once, as each takes real time.

use std::ops::Range;
use std::sync::LazyLock;
use std::thread;
use std::time::Duration;

use hopcast_media::{Captured, ColourTags, Source, SourceOptions, SourceSpec};

use crate::harness::camera::Transport::{Rtsp, Udp};
use crate::harness::camera::{Camera, Packet, Transport};
use crate::harness::numbered::{self, Clip, FRAMES, INTERVAL, KEY_FRAME_EVERY};
use crate::harness::pictures::RECEIVED;
use crate::harness::{Process, Sandbox, wait_for};

static H264: LazyLock<Clip> = LazyLock::new(|| Clip::new(false, 1));
static H265: LazyLock<Clip> = LazyLock::new(|| Clip::new(true, 1));
static LARGER: LazyLock<Clip> = LazyLock::new(|| Clip::new(false, 2));

const ENCODED: &[&str] = &[];
const PASSED: &[&str] = &["--passthrough"];
const WITH_SOUND: &[&str] = &["--audio"];

/// The frames that must be shown. The stream may start at the second key frame, and parsers may hold the last.
const JUDGED: Range<u32> = KEY_FRAME_EVERY..FRAMES - 5;

/// The key frame at which a camera changes something.
const CHANGE: u32 = 3 * KEY_FRAME_EVERY;

const RECORDING: &str = "received.mkv";

type Habit = fn(&mut Packet);
type Check<'a> = &'a (dyn Fn(&'static [&'static str]) + Sync);

/// Runs every case at once, on a thread that a failure names.
fn each<T: Send>(cases: impl IntoIterator<Item = (&'static str, T)>, check: impl Fn(T) + Sync) {
    thread::scope(|scope| {
        for (name, case) in cases {
            thread::Builder::new().name(name.into()).spawn_scoped(scope, || check(case)).unwrap();
        }
    });
}

/// Sends what `act` has a camera play, and asserts that the `wanted` frames are shown whole and in order.
/// Returns the viewer's folder, and the logs of the sender and the viewer.
fn assert_shown(
    transport: Transport,
    flags: &[&str],
    wanted: &[u32],
    act: impl FnOnce(&mut Camera, &Sandbox),
) -> (Sandbox, String) {
    let (sandbox, mut camera) = (Sandbox::new(), Camera::new(transport));
    let first = &*H264;
    let viewer = sandbox.node("viewer", &[]);
    let receiver = viewer.start(&["receive", "--output", RECEIVED, "--output", RECORDING]);
    let send = ["send", &camera.url(), "--to", "viewer", "--latency", "2s"];
    let mut sender = sandbox.node("camera", &[&viewer]).start(&[&send, flags].concat());
    sender.wait_for_log("link to viewer is up");
    camera.connect(first);
    act(&mut camera, &sandbox);
    // On a busy machine the encoder skips frames, and blurs others. The source must lose none.
    let is_over = || {
        let numbers = sandbox.numbers_received();
        numbers.last().copied().flatten() >= wanted.last().copied() || numbers.len() > JUDGED.end as usize
    };
    wait_for("the last frame", || is_over().then_some(()));
    let log = sender.interrupt().success().stderr + &receiver.interrupt().success().stderr;
    let skipped =
        log.split_once(" and skipped ").map_or(0, |(_, rest)| rest.lines().next().unwrap().parse().unwrap());
    let mut shown = sandbox.numbers_received();
    shown.dedup();
    shown.retain(|number| number.map_or(skipped == 0, |number| wanted.contains(&number)));
    let is_whole = shown.iter().all(Option::is_some) && shown.is_sorted_by(|a, b| a < b);
    assert!(is_whole && shown.len() + skipped >= wanted.len(), "{shown:?}: {log}");
    (sandbox, log)
}

/// Asserts that a camera with this habit loses no frame and no connection, and that its recording keeps time.
fn assert_plays((transport, flags, habit): (Transport, &[&str], Habit)) {
    let play = |camera: &mut Camera, _: &Sandbox| camera.play(&H264, 0..FRAMES, habit);
    let (sandbox, log) = assert_shown(transport, flags, &Vec::from_iter(JUDGED), play);
    assert!(!log.contains("no video from"), "{log}");
    let times = sandbox.entries(RECORDING, "packet=pts_time");
    let length: f64 = times.last().unwrap().parse().unwrap();
    let expected = INTERVAL.as_secs_f64() * times.len() as f64;
    assert!(times.len() <= FRAMES as usize && (length - expected).abs() < 1.5, "{times:?}");
}

#[test]
fn rtp_that_is_marked_stamped_or_numbered_wrongly_plays_whole() {
    let every_slice: Habit = |it| it.marker = it.ends_unit && it.is_slice;
    let restart: Habit = |it| {
        if it.frame >= CHANGE {
            (it.ssrc, it.payload_type, it.sequence) = (7, 97, it.sequence.wrapping_add(40_000));
            it.timestamp = it.timestamp.wrapping_sub(900_000_000);
        }
    };
    let sets_apart = |it: &mut Packet| {
        if !it.is_slice {
            (it.marker, it.timestamp) = (true, 0);
        }
    };
    let cases: [(_, (_, _, Habit)); _] = [
        ("a marker on every slice, passed through", (Rtsp, PASSED, every_slice)),
        ("a marker on every slice", (Udp, ENCODED, every_slice)),
        ("no marker, and a constant timestamp", (Udp, PASSED, |it| (it.marker, it.timestamp) = (false, 5))),
        ("a timestamp for each slice", (Rtsp, ENCODED, |it| it.timestamp += 90 * it.unit)),
        ("parameter sets marked and stamped apart", (Rtsp, PASSED, sets_apart)),
        ("a clock of 1 kHz", (Udp, ENCODED, |it| it.timestamp /= 90)),
        ("a clock of 1 MHz", (Rtsp, PASSED, |it| it.timestamp = 40_000 * it.frame)),
        (
            "timestamps that jump",
            (Rtsp, ENCODED, |it| it.timestamp += [0, 900_000, 0, 200_000][it.frame as usize / 20]),
        ),
        ("an SSRC for each key frame", (Rtsp, PASSED, |it| it.ssrc += it.frame / KEY_FRAME_EVERY)),
        ("a new SSRC, type, sequence and clock over RTSP", (Rtsp, ENCODED, restart)),
        ("a new SSRC, type, sequence and clock over UDP", (Udp, PASSED, restart)),
    ];
    each(cases, assert_plays);
}

#[test]
fn a_new_codec_or_size_is_followed_and_restarts_a_stream_that_is_passed_through() {
    let with_tone = &["--passthrough", "--audio=gst:audiotestsrc is-live=true"][..];
    let cases = [
        ("H.265 over UDP, passed through", (Udp, with_tone, &*H265, "H.265, 160x128")),
        ("H.265 over UDP", (Udp, ENCODED, &*H265, "H.264, 160x128")),
        ("H.265 after a reboot, passed through", (Rtsp, PASSED, &*H265, "H.265, 160x128")),
        ("larger over UDP, passed through", (Udp, PASSED, &*LARGER, "H.264, 320x256")),
        ("larger after a reboot", (Rtsp, ENCODED, &*LARGER, "H.264, 160x128")),
    ];
    each(cases, |(transport, flags, after, format)| {
        // What is on its way when the camera changes may be lost.
        let wanted = Vec::from_iter((JUDGED.start..CHANGE - 5).chain(CHANGE..JUDGED.end));
        let (sandbox, log) = assert_shown(transport, flags, &wanted, |camera, sandbox| {
            camera.play(&H264, 0..CHANGE, |_| {});
            // A restart cuts short what the viewer has yet to play.
            let is_played = || flags == ENCODED || sandbox.numbers_received().contains(&Some(CHANGE - 5));
            wait_for("the first part", || is_played().then_some(()));
            camera.connect(after);
            camera.play(after, CHANGE..FRAMES, |it| it.marker = it.ends_unit);
        });
        let played = log
            .lines()
            .rfind(|line| line.contains("playing video") || line.contains("has changed to"))
            .unwrap();
        assert!(played.contains(format), "{log}");
        if flags == with_tone {
            let (_, continued) = log.split_once("recording goes on in ").unwrap();
            let mut decode = sandbox
                .ffmpeg(&format!("-i {} -vn -ac 1 -ar 8000 -f s8 -", continued.lines().next().unwrap()));
            let samples = Process::spawn(&mut decode).wait().success().stdout;
            assert!(samples.iter().filter(|sample| **sample != 0).count() > 4000, "the sound goes on: {log}");
        }
    });
}

#[test]
fn a_slow_camera_and_a_silent_sound_track_hold_no_frame_back() {
    let slow = |flags| {
        // No third frame pushes the second out, and no marker says that it is whole.
        let (_, log) = assert_shown(Rtsp, flags, &[1], |camera, _| {
            camera.play(&H264, 0..1, |it| it.marker = false);
            thread::sleep(Duration::from_secs(4));
            camera.play(&H264, 1..2, |it| (it.marker, it.timestamp) = (false, it.timestamp + 360_000));
        });
        assert!(!log.contains("no video from"), "{log}");
    };
    let silent = |flags: &[&str]| {
        let args = format!(
            "{} -f lavfi -i sine=d=3 -map 1 -map 0 -c:v libx264 -tune zerolatency -g {KEY_FRAME_EVERY} -f mpegts -",
            numbered::pictures(1)
        );
        let stream = Process::spawn(&mut Sandbox::new().ffmpeg(&args)).wait().success().stdout;
        let play = |camera: &mut Camera, _: &Sandbox| camera.play_transport_stream(&stream, 0x101, 0x100);
        let (_, log) = assert_shown(Udp, flags, &Vec::from_iter(JUDGED), play);
        assert_eq!(log.contains("sends nothing on it"), flags.contains(&"--audio"), "{log}");
    };
    let cases: [(_, (Check<'_>, _)); _] = [
        ("slow, with a silent track", (&slow, WITH_SOUND)),
        ("slow, passed through", (&slow, PASSED)),
        ("silent", (&silent, WITH_SOUND)),
        ("silent, passed through", (&silent, PASSED)),
    ];
    each(cases, |(check, flags)| check(flags));
}

#[test]
fn pictures_keep_their_sources_colour_tags_through_scaling() {
    let sandbox = Sandbox::new();
    let hlg = "-pix_fmt yuv420p10 -colorspace bt2020nc -color_primaries bt2020 -color_trc arib-std-b67";
    sandbox.make_clip("hlg.mkv", 2, hlg);
    sandbox.make_clip("plain.mkv", 2, "");
    let path = |name| sandbox.path(name).display().to_string();
    for (source, primaries, transfer) in [
        (path("hlg.mkv"), 9, 18),
        (format!("gst:filesrc location={}", path("hlg.mkv")), 9, 18),
        ("gst:videotestsrc num-buffers=1 ! video/x-raw,format=NV12,colorimetry=bt709".into(), 1, 1),
        (path("plain.mkv"), 2, 2),
    ] {
        let options = SourceOptions { size: Some((64, 48)), ..SourceOptions::default() };
        let first = Source::open(&SourceSpec::parse(source.as_ref()).unwrap(), options).unwrap().next();
        let Some(Ok(Captured::Raw(frame))) = first else { panic!("no picture from {source}") };
        assert_eq!(frame.picture.colour_tags(), ColourTags { primaries, transfer }, "{source}");
    }
}
