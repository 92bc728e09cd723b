//! Several streams from one config file, views and depth.

use std::fs;

use crate::harness::pictures::RECEIVED;
use crate::harness::{Process, Sandbox, request, wait_for};

/// Makes depth for a clip of `make_clip`: a slope that recedes from frame to frame, with a hole in it.
fn make_depth(sandbox: &Sandbox, name: &str, frames: usize) {
    let maps = r"nullsrc=s=80x60:r=25,format=gray16le,geq=lum='if(lt(X\,9)\,0\,1000+200*N+13*X+X*Y/7)'";
    let args = format!("-f lavfi -i {maps} -frames:v {frames} -c:v ffv1 {name}");
    Process::spawn(&mut sandbox.ffmpeg(&args)).wait().success();
}

fn depth_samples(sandbox: &Sandbox, name: &str) -> Vec<u16> {
    let decoded =
        Process::spawn(&mut sandbox.ffmpeg(&format!("-i {name} -pix_fmt gray16le -f rawvideo -"))).wait();
    decoded.success().stdout.as_chunks().0.iter().map(|&sample| u16::from_le_bytes(sample)).collect()
}

#[test]
fn one_config_file_sends_two_cameras_and_another_records_both() {
    let sandbox = Sandbox::new();
    sandbox.make_clip("front.mp4", 20, "");
    sandbox.make_clip("rear.mp4", 15, "-filter:v hflip");
    let send = |name, direction| {
        format!(
            "[[send]]\nstream = '{name}'\nsource = '{name}.mp4'\nto = 'base'\nlatency = '2s'\ndirection = {direction}\n"
        )
    };
    let receive = |name| format!("[[receive]]\nstream = '{name}'\noutput = '{name}.y4m'\nonce = true\n");
    fs::write(
        sandbox.path("robot.toml"),
        format!("name = 'unused'\n{}{}", send("front", 0), send("rear", 180)),
    )
    .unwrap();
    fs::write(sandbox.path("base.toml"), receive("front") + &receive("rear")).unwrap();

    let base = sandbox.node("base", &[]);
    let receiving = base.start(&["run", "--config", "base.toml"]);
    let sent = sandbox.node("robot", &[&base]).start(&["run", "--config", "robot.toml"]).wait().success();
    assert!(sent.stderr.contains("rear: sent 15 frames"), "{}", sent.stderr);
    let log = receiving.wait().success().stderr;
    assert!(log.contains("rear: playing rear") && log.contains("rear: not playing front"), "{log}");
    for name in ["front", "rear"] {
        fs::rename(sandbox.path(format!("{name}.y4m")), sandbox.path(RECEIVED)).unwrap();
        sandbox.assert_received_whole(&format!("{name}.mp4"));
    }
}

#[test]
fn a_config_file_that_cannot_run_is_refused_with_its_line() {
    let sandbox = Sandbox::new();
    let camera = "[[send]]\nsource = 'test'\nto = 'base'\n";
    let refusals = [
        (camera.repeat(2), 2, "line 4: another stream is called video"),
        ("\n[[send]]\nto = 'base'".into(), 2, "line 2: this table needs `source`"),
        ("[[receive]]\noutput = 'a.mp4'\n".repeat(2), 2, "line 3: another table writes a.mp4"),
        (camera.replace("test", "gone.mp4"), 1, "line 1: gone.mp4: no such file"),
        (format!("{camera}loop = true"), 2, "line 1: only a file can be looped"),
    ];
    for (text, status, expected) in refusals {
        fs::write(sandbox.path("node.toml"), text).unwrap();
        let ended = sandbox.node("robot", &[]).start(&["run", "--config", "node.toml"]).wait();
        assert!(ended.error(status).contains(&format!("node.toml, {expected}")), "{}", ended.stderr);
    }
}

#[test]
fn the_view_that_faces_the_viewpoint_is_played_as_that_turns() {
    let sandbox = Sandbox::new();
    let view = |name, direction| {
        format!(
            "[[send]]\nstream = '{name}'\nsource = 'test'\nsize = '160x120'\nto = 'base'\nlatency = '1s'\ndirection = {direction}\n"
        )
    };
    fs::write(sandbox.path("robot.toml"), view("left", -90) + &view("right", 90)).unwrap();
    let base = sandbox.node("base", &[]);
    let robot = sandbox.node("robot", &[&base]);
    let receiving = base.start(&["receive", "--viewpoint", "-60", "--output", RECEIVED]);
    let _sending = robot.start(&["run", "--config", "robot.toml"]);
    let turn = |node: &crate::harness::Node, to| {
        request(node.http, &format!("POST /viewpoint/{to}"), &["X-Hopcast: 1"]).0
    };

    for (viewpoint, facing, ranks) in [("-60", "left", [0, 1]), ("100,-5", "right", [1, 0])] {
        assert_eq!(turn(&base, viewpoint), 204);
        wait_for("the senders to hear their ranks", || {
            let sending = robot.status()["sending"].clone();
            let rank =
                |name| sending.as_array()?.iter().find(|it| it["stream"] == name)?["view_rank"].as_u64();
            ([rank("left")?, rank("right")?] == ranks).then_some(())
        });
        let is_playing = || {
            receiving
                .log()
                .lines()
                .rfind(|it| it.starts_with("playing"))
                .is_some_and(|it| it.contains(facing))
        };
        wait_for(facing, || is_playing().then_some(()));
        sandbox.wait_for_frames(sandbox.frames_received() + 3);
        assert!(is_playing(), "{}", receiving.log());
    }
    assert_eq!([turn(&base, "north"), turn(&robot, "0")], [400, 409]);
}

#[test]
fn depth_arrives_in_step_with_its_view_and_with_the_error_that_is_reported() {
    let sandbox = Sandbox::new();
    sandbox.make_clip("clip.mp4", 25, "");
    make_depth(&sandbox, "depth.mkv", 25);
    let link = sandbox.receiver(&["--depth-output", "depth.y4m", "--report", "report.json"]);
    let sender = link.send(&["clip.mp4", "--depth", "depth.mkv", "--depth-tolerance", "10"]);
    link.finish(sender);
    sandbox.assert_received_whole("clip.mp4");

    let (sent, received) = (depth_samples(&sandbox, "depth.mkv"), depth_samples(&sandbox, "depth.y4m"));
    assert!(sent.iter().map(|it| *it == 0).eq(received.iter().map(|it| *it == 0)), "the holes");
    let errors: Vec<_> =
        sent.iter().zip(&received).filter(|(it, _)| **it > 0).map(|(a, b)| a.abs_diff(*b)).collect();
    let rms =
        (errors.iter().map(|&error| f64::from(error).powi(2)).sum::<f64>() / errors.len() as f64).sqrt();
    let report = &sandbox.json("report.json")["depth"];
    assert_eq!((&report["frames"], &report["frames_missed"]), (&25.into(), &0.into()));
    assert!(report["max_error"] == *errors.iter().max().unwrap() && report["max_error"].as_u64() <= Some(10));
    assert!((report["rms_error"].as_f64().unwrap() - rms).abs() < 0.01, "{report} against {rms}");
}

#[test]
fn a_dump_holds_only_the_packets_of_the_stream_that_is_played() {
    let sandbox = Sandbox::new();
    sandbox.make_clip("clip.mp4", 25, "");
    make_depth(&sandbox, "depth.mkv", 25);
    let link = sandbox.receiver(&["--evalvid", "run"]);
    let sender = link.send(&["clip.mp4", "--depth", "depth.mkv", "--evalvid", "run"]);
    link.finish(sender);
    let packets = |dump| {
        let text = fs::read_to_string(sandbox.path(dump)).unwrap();
        let mut untimed: Vec<_> =
            text.lines().map(|line| line.split_once("id").unwrap().1.to_owned()).collect();
        untimed.sort();
        untimed
    };
    assert!(packets("run/sd").len() >= 25);
    assert_eq!(packets("run/rd"), packets("run/sd"));
}

#[test]
fn depth_comes_from_a_pipeline_but_not_from_pictures() {
    let sandbox = Sandbox::new();
    sandbox.make_clip("clip.mp4", 25, "");
    let link = sandbox.receiver(&["--depth-output", "depth.y4m"]);
    assert!(link.send(&["clip.mp4", "--depth", "clip.mp4"]).wait().error(1).contains("16-bit grey"));
    let pipeline = "gst:videotestsrc is-live=true pattern=white ! video/x-raw,width=33,height=20";
    let sender = link.send(&["clip.mp4", "--depth", pipeline]);
    link.finish(sender);
    let samples = depth_samples(&sandbox, "depth.y4m");
    assert_eq!(samples.len(), 25 * 33 * 20);
    assert!(samples[24 * 33 * 20..].iter().all(|&sample| sample > 50_000));
}
