//! `send --archive`, `receive --backfill`, and the score that the backfill gives.

use std::fs;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::harness::bottleneck::Bottleneck;
use crate::harness::camera::{Camera, Transport};
use crate::harness::numbered::{Clip, FRAMES};
use crate::harness::pictures::RECEIVED;
use crate::harness::{Node, Process, Sandbox, free_address, wait_for};

/// The frames of the numbered camera's last second.
const A_SECOND: u32 = 25;

pub fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

fn wait_for_segments(viewer: &Node) {
    wait_for("a segment", || {
        viewer.status()["backfill"][0]["segments_held"].as_u64().filter(|held| *held > 0)
    });
}

/// When each frame is shown, in seconds and in order.
fn times(sandbox: &Sandbox, file: &str) -> Vec<f64> {
    let mut command = sandbox.program("ffprobe");
    let listed =
        Process::spawn(command.args(words("-v error -show_entries packet=pts_time -of csv=p=0")).arg(file));
    let listed = listed.wait().success();
    let mut times =
        Vec::from_iter(listed.text().split([',', '\n']).filter_map(|time| time.parse::<f64>().ok()));
    times.sort_by(f64::total_cmp);
    times
}

fn survives_an_outage_and_a_kill_of_each_end(flags: &str) {
    let (sandbox, clip, mut camera) = (Sandbox::new(), Clip::new(false, 1), Camera::new(Transport::Udp));
    let (viewer, robot) = (sandbox.node("viewer", &[]), sandbox.node("robot", &[]));
    let link = Bottleneck::before(viewer.listen, 20_000);
    let send = format!(
        "send {} --to viewer --latency 1s --archive kept --peer {}{flags}",
        camera.url(),
        link.address
    );
    let receive = words("receive --once --backfill full.mp4 --report report.json");

    let sender = robot.start(&words(&send));
    camera.connect(&clip);
    let began = Instant::now();
    camera.play(&clip, 0..30, |_| {});
    let receiver = viewer.start(&receive);
    camera.play(&clip, 30..FRAMES, |_| {});
    viewer.wait_for_neighbours(&["robot"]);
    camera.play(&clip, 0..30, |_| {});
    wait_for_segments(&viewer);
    link.lose_one_in(1);
    receiver.signal(Signal::SIGKILL);
    camera.play(&clip, 30..FRAMES, |_| {});
    sender.signal(Signal::SIGKILL);

    std::thread::sleep(Duration::from_secs(2));
    let (sender, receiver) = (robot.start(&words(&send)), viewer.start(&receive));
    camera.connect(&clip);
    let restarted = began.elapsed();
    camera.play(&clip, 0..30, |_| {});
    link.lose_one_in(0);
    camera.play(&clip, 30..FRAMES, |_| {});
    wait_for("the backfill to resume", || robot.status()["backfill"][0]["segments_held"].as_u64());
    sender.interrupt().success();
    receiver.wait().success();

    sandbox.transcode("full.mp4", &format!("-fps_mode passthrough -pix_fmt yuv420p {RECEIVED}"));
    let numbers =
        Vec::from_iter(sandbox.numbers_received().into_iter().map(|number| number.expect("a whole frame")));
    let passes = Vec::from_iter(numbers.chunk_by(|before, number| before + 1 == *number));
    let [first, killed, last] = passes[..] else { panic!("{numbers:?}") };
    assert!(passes.iter().all(|pass| pass[0] == 0) && first.len() as u32 == FRAMES, "{numbers:?}");
    assert!(killed.len().min(last.len()) as u32 >= FRAMES - A_SECOND, "{numbers:?}");
    let times = times(&sandbox, "full.mp4");
    let second_run = times[first.len() + killed.len()] - times[0];
    assert!((second_run - restarted.as_secs_f64()).abs() < 1.5, "at {second_run} s, and not {restarted:?}");
    let backfill = &sandbox.json("report.json")["backfill"];
    assert_eq!((&backfill["state"], &backfill["frames"]), (&"complete".into(), &numbers.len().into()));
    assert!(!sandbox.path("full.mp4.parts").exists());
}

/// Both at once, as each takes real time.
fn encoded_and_passed_through(check: fn(&str)) {
    std::thread::scope(|scope| {
        scope.spawn(|| check(" --passthrough"));
        check("");
    });
}

#[test]
fn a_camera_is_whole_after_an_outage_and_a_kill_of_each_end() {
    encoded_and_passed_through(survives_an_outage_and_a_kill_of_each_end);
}

#[test]
fn a_camera_that_ran_before_its_viewer_came_is_scored_by_the_right_frames() {
    encoded_and_passed_through(|flags| {
        let (sandbox, clip, mut camera) = (Sandbox::new(), Clip::new(false, 1), Camera::new(Transport::Udp));
        let viewer = sandbox.node("viewer", &[]);
        let send = format!("send {} --to viewer --latency 2s --archive kept{flags}", camera.url());
        let sender = sandbox.node("robot", &[&viewer]).start(&words(&send));
        camera.connect(&clip);
        camera.play(&clip, 0..45, |_| {});
        let receiver = viewer.start(&words("receive --once --backfill full.mp4 --report report.json"));
        wait_for("the backfill", || viewer.status()["backfill"][0]["state"].as_str().map(drop));
        camera.play(&clip, 45..FRAMES, |_| {});
        sender.interrupt().success();
        receiver.wait().success();

        // Neighbouring frames differ by a bar at least, which is under 15 dB.
        let report = sandbox.json("report.json");
        let shown =
            Vec::from_iter(report["per_frame"].as_array().unwrap().iter().filter(|it| it["shown"] == true));
        assert!(
            !shown.is_empty() && shown.iter().all(|frame| frame["psnr"].as_f64() > Some(25.0)),
            "{shown:?}"
        );
        assert!(report["frames"].as_u64() < report["backfill"]["frames"].as_u64(), "{report}");
    });
}

/// The archive is at 20 frames a second of the camera's 25, so each stream has frames that the other lacks.
#[test]
fn a_change_of_size_and_rate_leaves_the_archive_whole_and_the_score_paired() {
    let (sandbox, clip, mut camera) = (Sandbox::new(), Clip::new(false, 1), Camera::new(Transport::Udp));
    let viewer = sandbox.node("viewer", &[]);
    let robot = sandbox.node("robot", &[&viewer]);
    let receiver = viewer.start(&words("receive --once --backfill full.mp4 --report report.json"));
    let send = format!("send {} --to viewer --fps 20 --latency 1s --archive kept", camera.url());
    let mut sender = robot.start(&words(&send));
    viewer.wait_for_neighbours(&["robot"]);
    camera.connect(&clip);
    camera.play(&clip, 0..FRAMES, |_| {});
    for (change, frames) in [("size=80x64 fps=10", 0..45), ("size=source fps=source", 45..FRAMES)] {
        sandbox.run(&words(&format!("ctl --http {} set video {change}", robot.http))).success();
        camera.play(&clip, frames, |_| {});
    }
    sender.wait_for_log("sending 160x128 H.264 at 25");
    sender.interrupt().success();
    receiver.wait().success();

    assert!(sandbox.entries("full.mp4", "frame=width").iter().all(|width| width == "160"));
    sandbox.transcode("full.mp4", &format!("-fps_mode passthrough -pix_fmt yuv420p {RECEIVED}"));
    let numbers = Vec::from_iter(sandbox.numbers_received().into_iter().map(Option::unwrap));
    let steps = Vec::from_iter(numbers.windows(2).map(|pair| (pair[1] + FRAMES - pair[0]) % FRAMES));
    assert!(steps.len() >= 100 && steps.iter().all(|step| (1..=2).contains(step)), "{numbers:?}");
    assert!(steps.windows(2).all(|pair| pair != [2, 2]), "{numbers:?}");
    let report = sandbox.json("report.json");
    let [small, fast] = &report["later_streams"].as_array().unwrap()[..] else { panic!("{report}") };
    // A wrong frame differs by a bar at least, which is under 15 dB. The small pictures lose their detail.
    for (stream, expected) in [(small, 20.0..35.0), (fast, 35.0..101.0)] {
        let shown = stream["per_frame"].as_array().unwrap().iter().filter(|it| it["shown"] == true);
        let scores = Vec::from_iter(shown.map(|frame| frame["psnr"].as_f64().unwrap()));
        assert!(scores.iter().all(|psnr| *psnr > 20.0), "{scores:?}");
        assert!(expected.contains(&scores.iter().copied().fold(0.0, f64::max)), "{scores:?}");
    }
    assert!(fast["reference"]["frames"].as_u64() < fast["frames"].as_u64(), "{fast}");
}

/// The first run is never watched, and is killed. The second has its latency changed.
fn keeps_sound_in_step(is_live: bool, file: &str) {
    let (sandbox, port) = (Sandbox::new(), free_address());
    sandbox.flash_and_beep(30, "-c:v libx264 -bf 0 -g 25 -c:a aac clip.mp4");
    let viewer = sandbox.node("viewer", &[]);
    let robot = sandbox.node("robot", &[&viewer]);
    let source = if is_live { format!("udp://{port} --passthrough") } else { "clip.mp4 --loop".into() };
    let run_until_segment = |number: u32| {
        let sender =
            robot.start(&words(&format!("send {source} --audio --to viewer --latency 1s --archive kept")));
        robot.status();
        let feed =
            format!("-re -i clip.mp4 -c copy -f mpegts -pes_payload_size 0 udp://{port}?pkt_size=1316");
        let camera = is_live.then(|| Process::spawn(&mut sandbox.ffmpeg(&feed)));
        wait_for("footage", || sandbox.path(format!("kept/{number:010}.segment")).exists().then_some(()));
        (sender, camera)
    };
    run_until_segment(2).0.signal(Signal::SIGKILL);
    let receiver = viewer.start(&words(&format!("receive --once --backfill {file} --output live.mkv")));
    let (sender, _camera) = run_until_segment(4);
    sandbox.run(&words(&format!("ctl --http {} set video latency=900ms", robot.http))).success();
    wait_for("more footage", || sandbox.path("kept/0000000005.segment").exists().then_some(()));
    wait_for_segments(&viewer);
    sender.interrupt().success();
    receiver.wait().success();

    sandbox.assert_in_step(&format!("-i {file}"), 6);
    // A player that goes by the count of samples, and not by their timestamps, keeps in step too.
    sandbox.transcode(file, "-c:v copy -af asetpts=N/SR/TB+STARTPTS -c:a pcm_s16le counted.mkv");
    sandbox.assert_in_step("-i counted.mkv", 6);
    sandbox.assert_in_step("-i live.mkv", 1);
}

#[test]
fn sound_is_in_step_through_an_outage_a_kill_and_a_restart() {
    std::thread::scope(|scope| {
        scope.spawn(|| keeps_sound_in_step(true, "full.mp4"));
        keeps_sound_in_step(false, "full.mov");
    });
}

/// With B frames, re-encoding restarts the stream, at a frame that the camera sent out of order.
#[test]
fn a_reencoded_stream_is_scored_by_the_right_frames() {
    let sandbox = Sandbox::new();
    sandbox.make_clip("clip.mp4", 50, "-vf scroll=h=0.05 -c:v libx264 -g 25 -bf 2 -qp 3");
    let viewer = sandbox.node("viewer", &[]);
    let link = Bottleneck::before(viewer.listen, 400);
    let mut receiver = viewer.start(&words("receive --once --backfill full.mp4 --report report.json"));
    let flags = format!("--to viewer --latency 1s --archive kept --peer {}", link.address);
    let send = format!("send clip.mp4 --loop --passthrough --reencode {flags}");
    let sender = sandbox.node("robot", &[]).start(&words(&send));
    receiver.wait_for_log("has changed to");
    link.set_kbps(20_000);
    wait_for("the camera's own frames", || {
        (receiver.log().matches("has changed to").count() > 1).then_some(())
    });
    sender.interrupt().success();
    receiver.wait().success();

    // Neighbouring frames are under 20 dB apart.
    let stream = &sandbox.json("report.json")["later_streams"][0];
    let mut scores = stream["per_frame"].as_array().unwrap().iter().filter_map(|it| it["psnr"].as_f64());
    assert!(scores.any(|psnr| (30.0..100.0).contains(&psnr)), "{stream}");
}

#[test]
fn a_second_run_in_another_codec_goes_on_in_a_second_file() {
    let sandbox = Sandbox::new();
    sandbox.make_clip("first.mp4", 10, "-c:v libx265 -x265-params log-level=none");
    sandbox.make_clip("second.mp4", 5, "-c:v libx264 -s 64x48");
    for (clip, flags) in [("first.mp4", ""), ("second.mp4", "--backfill full.mp4")] {
        let link = sandbox.receiver(&Vec::from_iter(flags.split_whitespace()));
        let sender = link.send(&[clip, "--passthrough", "--archive", "kept"]);
        link.finish(sender);
    }
    for (joined, clip) in [("full.mp4", "first.mp4"), ("full-00001.mp4", "second.mp4")] {
        assert_eq!(sandbox.picture_hashes(joined), sandbox.picture_hashes(clip));
    }
}

#[test]
fn two_viewers_backfill_two_cameras_from_config_files_and_score_as_ffmpeg_does() {
    let sandbox = Sandbox::new();
    sandbox.make_clip("clip.mp4", 70, "-c:v libx264 -bf 2 -g 20");
    let send = |stream, more| {
        format!(
            "[[send]]\nstream = '{stream}'\nsource = 'clip.mp4'\nto = ['a', 'b']\nlatency = '2s'\n\
             archive = '{stream}'\narchive_limit = '1 GB'\n{more}\n"
        )
    };
    fs::write(
        sandbox.path("robot.toml"),
        send("coded", "max_bitrate = '100k'") + &send("own", "passthrough = true"),
    )
    .unwrap();
    let viewers = ["a", "b"].map(|name| sandbox.node(name, &[]));
    let receivers = viewers.each_ref().map(|viewer| {
        let table = |stream| {
            let file = format!("{}-{stream}", viewer.name);
            format!(
                "[[receive]]\nstream = '{stream}'\nonce = true\noutput = '{file}.y4m'\nbackfill = '{file}.mkv'\n\
                 report = '{file}.json'\n"
            )
        };
        let config = format!("{}.toml", viewer.name);
        fs::write(sandbox.path(&config), table("coded") + &table("own")).unwrap();
        viewer.start(&["run", "--config", &config])
    });
    sandbox.node("robot", &viewers.each_ref()).start(&words("run --config robot.toml")).wait().success();
    receivers.into_iter().for_each(|receiver| drop(receiver.wait().success()));

    for file in ["a-coded", "a-own", "b-coded", "b-own"] {
        let report = sandbox.json(&format!("{file}.json"));
        sandbox.assert_report_matches(&report, &format!("{file}.y4m"), &format!("{file}.mkv"));
        assert_eq!(
            (&report["reference"]["is_coded"], &report["reference"]["frames"]),
            (&true.into(), &70.into())
        );
    }
    let measured = sandbox.run(&words("measure a-coded.mkv a-coded.y4m --json")).success().json();
    let [ours, theirs] = [&sandbox.json("a-coded.json"), &measured].map(|it| it["ssim"].as_f64().unwrap());
    assert!((ours - theirs).abs() < 0.005 && ours < 0.999, "{ours} against {theirs}");
    assert_eq!(sandbox.picture_hashes("b-own.mkv"), sandbox.picture_hashes("clip.mp4"));
    let kept = sandbox.run(&words("measure clip.mp4 b-coded.mkv --json")).success().json();
    assert!(kept["psnr"].as_f64().unwrap() > 42.0, "{}", kept["psnr"]);
}

#[test]
fn neither_end_waits_for_a_backfill_that_the_other_does_not_do() {
    let sandbox = Sandbox::new();
    sandbox.make_clip("clip.mp4", 10, "");
    let link = sandbox.receiver(&[]);
    let sender = link.send(&words("clip.mp4 --archive kept"));
    link.finish(sender);

    let link = sandbox.receiver(&words("--backfill full.mp4"));
    link.send(&["clip.mp4"]).wait().success();
    let ended = link.receiver.wait();
    assert!(
        ended.code == Some(1) && ended.stderr.contains("error: camera keeps no archive of video"),
        "{}",
        ended.stderr
    );
    assert!(!sandbox.path("full.mp4").exists() && !sandbox.path("full.mp4.parts").exists());
}

#[test]
fn footage_from_before_any_viewer_is_fetched_and_what_the_limit_dropped_is_told() {
    let sandbox = Sandbox::new();
    let (viewer, noise) =
        (sandbox.node("viewer", &[]), "videotestsrc pattern=snow is-live=true num-buffers=90");
    let source = format!("gst:{noise} ! video/x-raw,width=64,height=48,framerate=30/1");
    let flags = words("--to viewer --archive kept --archive-limit 100kB");
    let mut sender = sandbox.node("robot", &[&viewer]).start(&[&["send", &source], &flags[..]].concat());
    sender.wait_for_log("waiting 5 min for a viewer");
    let kept =
        fs::read_dir(sandbox.path("kept")).unwrap().map(|file| file.unwrap().metadata().unwrap().len());
    assert!(
        kept.sum::<u64>() <= 100_000 && sender.log().contains("dropping its oldest footage"),
        "{}",
        sender.log()
    );

    let ended = viewer.start(&words("receive --once --backfill full.mp4 --report -")).wait().success();
    sender.wait().success();
    assert!(ended.stderr.contains("before they were fetched, for its --archive-limit"), "{}", ended.stderr);
    let frames = ended.json()["backfill"]["frames"].as_u64().unwrap();
    assert!(
        (1..90).contains(&frames) && sandbox.picture_hashes("full.mp4").len() as u64 == frames,
        "{frames}"
    );
}

#[test]
fn an_interrupted_backfill_replaces_its_own_file_and_no_other() {
    let sandbox = Sandbox::new();
    let viewer = sandbox.node("viewer", &[]);
    let _sender =
        sandbox.node("robot", &[&viewer]).start(&words("send test --size 64x48 --to viewer --archive kept"));
    let (receive, mut frames) = (words("receive --backfill full.mp4"), 0);
    for held in 1..=2 {
        let receiver = viewer.start(&receive);
        wait_for("more", || {
            viewer.status()["backfill"][0]["segments_held"].as_u64().filter(|now| *now >= held)
        });
        let shown = sandbox.run(&["status", "--http", &viewer.http.to_string()]).success();
        assert!(
            shown.text().contains("BACKFILL OF") && shown.text().contains(" segments"),
            "{}",
            shown.text()
        );
        assert!(receiver.interrupt().success().stderr.contains("the same command resumes it"));
        frames = sandbox.picture_hashes("full.mp4").len();
    }
    assert!(frames >= 120, "{frames}");

    fs::write(sandbox.path("full.mp4"), "the user's").unwrap();
    assert!(viewer.start(&receive).wait().error(1).contains("full.mp4 already exists"));
    fs::create_dir(sandbox.path("other.mp4.parts")).unwrap();
    fs::write(sandbox.path("other.mp4.parts/notes"), "the user's").unwrap();
    assert!(
        viewer.start(&words("receive --backfill other.mp4")).wait().error(1).contains("it holds other files")
    );
    let second = sandbox.node("second", &[]).start(&words("send test --archive kept")).wait();
    assert!(
        second.code == Some(1) && second.stderr.contains("another hopcast is writing there"),
        "{}",
        second.stderr
    );
}
