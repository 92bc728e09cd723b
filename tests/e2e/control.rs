//! Live control of a stream that is being sent, and what its viewers and recordings get.

use std::fs;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use hopcast::command::Transmission;
use hopcast::{
    Config, DecodedFrame, Delivery, Event, Mesh, NodeConfig, Picture, Stop, StreamControl, StreamInfo,
    Subscriber, SubscriberConfig,
};

use crate::backfill::words;
use crate::harness::bottleneck::Bottleneck;
use crate::harness::{Ended, Node, Process, Sandbox, free_address, numbered, wait_for};
use crate::service::wait_for_frames;

/// The number that a picture of [`numbered::pictures`] bears, at any size.
pub fn number_of(picture: &Picture) -> u32 {
    let bar = |bit: u32| picture.luma()[((2 * bit + 1) * picture.width() / 20) as usize];
    (0..7).map(|bit| u32::from(bar(bit) > 128) << bit).sum()
}

/// A robot that sends the `[[send]]` tables of a config file, and a base that is linked to it.
struct Rig {
    robot: Mesh,
    base: Mesh,
    stop: Stop,
    threads: Vec<JoinHandle<()>>,
}

impl Rig {
    fn start(sandbox: &Sandbox, tables: &[&str]) -> Self {
        let key = sandbox.key_file();
        let mut base = NodeConfig::new("base".parse().unwrap(), sandbox.path(key));
        let address = *base.listen.insert(free_address());
        let tables =
            String::from_iter(tables.iter().map(|table| format!("[[send]]\nlatency = '1s'\n{table}\n")));
        let text =
            format!("name = 'robot'\nkey_file = '{key}'\nno_http = true\npeer = '{address}'\n{tables}");
        fs::write(sandbox.path("robot.toml"), text).unwrap();
        let config = Config::read(sandbox.path("robot.toml")).unwrap();
        let (robot, stop) = (Mesh::join(&config.node).unwrap(), Stop::default());
        let send = |config| {
            let (transmission, robot, stop) =
                (Transmission::open(config).unwrap(), robot.clone(), stop.clone());
            thread::spawn(move || transmission.run(&robot, &stop).unwrap())
        };
        let threads = config.send.iter().map(send).collect();
        Self { robot, base: Mesh::join(&base).unwrap(), stop, threads }
    }

    /// Subscribes to a stream.
    fn watch(&self, stream: &str) -> (StreamControl, Viewer) {
        let (mut config, name) = (SubscriberConfig::default(), stream.parse().unwrap());
        let control = wait_for("the stream", || self.robot.stream_controls().get(&name).ok());
        (config.from, config.stream) = (Some("robot".into()), Some(name));
        let subscriber = Subscriber::new(&self.base, &config, Delivery::Decoded).unwrap();
        (control, Viewer { subscriber, runs: Vec::new() })
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.stop.request();
        let are_well = self.threads.drain(..).all(|thread| thread.join().is_ok());
        assert!(are_well || thread::panicking());
    }
}

struct Viewer {
    subscriber: Subscriber,
    runs: Vec<StreamInfo>,
}

impl Viewer {
    fn frame(&mut self) -> DecodedFrame {
        wait_for("a frame", || {
            loop {
                match self.subscriber.recv_timeout(numbered::INTERVAL).unwrap()? {
                    Event::Decoded(frame) => return Some(frame),
                    Event::Start(stream) => self.runs.push(stream),
                    _ => {}
                }
            }
        })
    }

    fn number(&mut self) -> u32 {
        number_of(&self.frame().picture)
    }

    /// Skips to the first frame that is `wanted`, which must come within three seconds of video.
    #[track_caller]
    fn skip_to(&mut self, wanted: impl Fn(&Picture) -> bool) {
        assert!((0..75).any(|_| wanted(&self.frame().picture)));
    }
}

fn set(control: &StreamControl, settings: &str) -> Result<(), String> {
    let settings = settings.split(' ').map(str::parse).collect::<Result<Vec<_>, _>>();
    settings.and_then(|settings| control.set(&settings)).map_err(|error| error.to_string())
}

fn command(sandbox: &Sandbox, node: &Node, command: &str) -> Ended {
    sandbox.run(&words(&format!("ctl --http {} {command}", node.http)))
}

fn make_numbered(sandbox: &Sandbox, options: &str) {
    Process::spawn(&mut sandbox.ffmpeg(&format!("{}{options}", numbered::pictures(1)))).wait().success();
}

#[test]
fn each_setting_reaches_the_viewer_and_another_stream_is_left_alone() {
    let sandbox = Sandbox::new();
    let live = "gst:videotestsrc is-live=true ! video/x-raw,width=160,height=120,framerate=25/1";
    let front = format!("stream = 'front'\nsource = '{live}'\nsize = '80x60'");
    let rig = Rig::start(&sandbox, &[&front, "stream = 'rear'\nsource = 'test'\nsize = '96x64'\nfps = 5"]);
    let ((control, mut front), (_, mut rear)) = (rig.watch("front"), rig.watch("rear"));
    let rear = thread::spawn(move || (Vec::from_iter((0..20).map(|_| rear.frame().number)), rear.runs.len()));
    assert_eq!(front.frame().picture.width(), 80);

    set(&control, "max_bitrate=100k priority=3").unwrap();
    assert_eq!(control.settings().priority, 3);
    set(&control, "size=source fps=5 latency=800ms").unwrap();
    front.skip_to(|picture| picture.width() == 160);
    let [_, run] = &front.runs[..] else { panic!("three changes make one restart: {:?}", front.runs) };
    assert_eq!((run.format.video.frame_rate.as_f64(), run.latency), (5.0, Duration::from_millis(800)));

    let before = control.settings();
    for (settings, refusal) in [
        ("priority=1 max_bitrate=1", "`max_bitrate`: "),
        ("priority=8", "`priority`: give 0 to 7"),
        ("latency=20s", "`latency`: give a time from 5ms to 15s"),
        ("size=0x0", "`size`: give a width and a height"),
        ("bitrate=1M", "unknown setting \"bitrate\""),
        ("fast", "write a setting like"),
        ("priority=1 fps=60", "front cannot take fps=60: its source gives 25 frames a second"),
    ] {
        let error = set(&control, settings).unwrap_err();
        assert!(error.starts_with(refusal) && !error.contains('\n'), "{error}");
    }
    assert!(control.set(&[hopcast::Setting::Size(Some((0, 9)))]).is_err() && control.settings() == before);
    for refusal in [control.pause(), control.resume(), control.seek(Duration::ZERO), control.next()] {
        assert_eq!(refusal.unwrap_err().to_string(), "front is live: only files can pause, seek or skip");
    }
    let unknown = rig.robot.stream_controls().get(&"side".parse().unwrap()).err().unwrap();
    assert!(unknown.to_string().ends_with("it sends front, rear"));
    assert_eq!(rear.join().unwrap(), (Vec::from_iter(0..20), 1));
    drop(rig);
    assert_eq!(set(&control, "priority=1").unwrap_err(), "front has ended");
}

#[test]
fn files_pause_seek_and_skip_within_one_stream() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("clips")).unwrap();
    make_numbered(&sandbox, " clips/1.mp4");
    make_numbered(&sandbox, ",reverse clips/2.mkv");
    let rig = Rig::start(&sandbox, &["source = 'clips'"]);
    let (control, mut viewer) = rig.watch("video");
    control.pause().unwrap();
    // What was read ahead is played first.
    let numbers = Vec::from_iter((0..15).map(|_| viewer.number()));
    assert!(numbers[14] < 8 && numbers[8] == numbers[14], "{numbers:?}");

    control.seek(numbered::INTERVAL * 40).unwrap();
    viewer.skip_to(|picture| number_of(picture) == 40);
    assert!(control.seek(Duration::from_secs(9)).unwrap_err().to_string().contains("1.mp4: it ends at 3.0s"));
    control.next().unwrap();
    viewer.skip_to(|picture| number_of(picture) == 74);
    assert!(control.next().unwrap_err().to_string().ends_with("2.mkv: no file follows it"));
    let (file, position) = control.position().unwrap();
    assert!(file.ends_with("2.mkv") && position.is_paused && position.time.is_zero());

    control.resume().unwrap();
    viewer.skip_to(|picture| number_of(picture) == 73);
    assert_eq!([viewer.number(), viewer.number()], [72, 71]);
    assert_eq!(viewer.runs.len(), 1);
}

#[test]
fn coded_video_seeks_to_a_key_frame_and_changes_its_latency_at_one() {
    let sandbox = Sandbox::new();
    make_numbered(&sandbox, " -g 15 -sc_threshold 0 clip.mp4");
    let rig = Rig::start(&sandbox, &["source = 'clip.mp4'\npassthrough = true\nloop = true"]);
    let (control, mut viewer) = rig.watch("video");
    assert!(set(&control, "size=80x60").unwrap_err().contains("--passthrough"));
    assert_eq!(viewer.number(), 0);
    control.pause().unwrap();
    control.seek(numbered::INTERVAL * 20).unwrap();
    thread::sleep(numbered::INTERVAL * 10);
    control.resume().unwrap();
    let numbers = Vec::from_iter((0..60).map(|_| viewer.number()));
    let jumps = Vec::from_iter(numbers.windows(2).filter(|it| it[1] != (it[0] + 1) % 75).map(|it| it[1]));
    assert_eq!((jumps, viewer.runs.len()), (vec![15], 1), "{numbers:?}");

    set(&control, "latency=900ms").unwrap();
    let first = std::iter::repeat_with(|| viewer.frame()).take(150).find(|frame| frame.number == 0).unwrap();
    assert_eq!((number_of(&first.picture) % 15, viewer.runs[1].latency), (0, Duration::from_millis(900)));
}

#[test]
fn sound_stays_in_step_through_a_pause_a_seek_and_a_restart() {
    let sandbox = Sandbox::new();
    sandbox.flash_and_beep(30, "clip.mp4");
    let rig = Rig::start(&sandbox, &["source = 'clip.mp4'\naudio = true\nto = 'recorder'"]);
    let control = wait_for("the stream", || rig.robot.stream_controls().all().pop());
    let mut recorder = sandbox.node("recorder", &[]).command(&["receive", "--output", "all.mkv"]);
    let recorder = Process::spawn(recorder.args(["--peer", &rig.base.local_address().to_string()]));
    let play_to = |ms| {
        wait_for("the file", || (control.position()?.1.time >= Duration::from_millis(ms)).then_some(()));
    };
    play_to(1000);
    control.pause().unwrap();
    thread::sleep(Duration::from_millis(330));
    control.resume().unwrap();
    play_to(2000);
    control.seek(Duration::from_millis(20_130)).unwrap();
    play_to(21_200);
    set(&control, "latency=900ms").unwrap();
    play_to(23_200);
    drop(rig);
    recorder.interrupt().success();
    sandbox.assert_in_step("-i all.mkv", 4);
}

#[test]
fn a_change_is_told_as_one_and_once_ends_only_when_the_sender_restarts() {
    let sandbox = Sandbox::new();
    let camera = "send test --to base --size 96x64 --fps 10 --latency 1s";
    let base = sandbox.node("base", &[]);
    let (robot, rover) = (sandbox.node("robot", &[&base]), sandbox.node("rover", &[&base]));
    let (mut receiver, sender) = (base.start(&words("receive --once")), robot.start(&words(camera)));
    receiver.wait_for_log("playing video from robot");
    let _other = rover.start(&words(camera));
    receiver.wait_for_log("video from rover waits");
    for (change, told) in [
        ("size=64x48 fps=5", "64x48 at 5 frames a second, with a latency of 1000 ms"),
        ("latency=900ms", "64x48 at 5 frames a second, with a latency of 900 ms"),
    ] {
        command(&sandbox, &robot, &format!("set video {change}")).success();
        receiver.wait_for_log(&format!("video from robot has changed to H.264, {told}"));
    }
    assert!(base.status()["events"].to_string().contains("robot/video has changed"));
    let log = receiver.log();
    assert!(!log.contains("has ended") && log.matches("playing video").count() == 1, "{log}");

    drop(sender);
    let _restarted = robot.start(&words(camera));
    assert!(receiver.wait().success().stderr.contains("the stream has ended"));
}

#[test]
fn a_recording_at_the_source_goes_on_with_no_viewer_in_reach() {
    let sandbox = Sandbox::new();
    let (base, robot) = (sandbox.node("base", &[]), sandbox.node("robot", &[]));
    let hop = Bottleneck::before(base.listen, 10_000);
    let camera = "gst:videotestsrc is-live=true pattern=ball ! video/x-raw,width=96,height=64,framerate=25/1";
    let flags = format!("--to base --latency 1s --record-folder . --peer {}", hop.address);
    let mut sender = robot.start(&Vec::from_iter(["send", camera].into_iter().chain(words(&flags))));
    let recorded =
        || command(&sandbox, &robot, "get video --json").success().json()["recordings"][0]["frames"].as_u64();
    let wait_for_more = || {
        let enough = recorded().unwrap() + 15;
        wait_for("recorded frames", || recorded().filter(|frames| *frames >= enough));
    };
    sender.wait_for_log("waiting for base");
    command(&sandbox, &robot, "record video start kept.mkv").success();
    wait_for_more();
    let receiver = base.start(&words("receive --once --output seen.mkv"));
    wait_for_frames(&base, "video", 5);
    hop.lose_one_in(1);
    sender.wait_for_log("no route to base");
    wait_for_more();
    hop.lose_one_in(0);
    sender.wait_for_log("base is in reach again");
    wait_for_more();
    sender.interrupt().success();
    receiver.wait().success();

    // What the viewer has after the outage must not depend on frames that only the recording has.
    let [kept, seen] = ["kept.mkv", "seen.mkv"].map(|file| sandbox.picture_hashes(file));
    assert!(kept[kept.len() - 15..].contains(seen.last().unwrap()));
}
