//! Each stream has its own picture, health, events and metrics, and what is known of a dead one expires.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::harness::bottleneck::Bottleneck;
use crate::harness::{Process, Sandbox, TIMEOUT, free_address, get, wait_for};

const SMALL: [&str; 8] = ["--to", "base", "--size", "160x96", "--max-bitrate", "100k", "--latency", "1s"];

#[test]
fn of_two_cameras_the_dead_one_is_named_and_each_keeps_its_picture() {
    let sandbox = Sandbox::new();
    let base = sandbox.node("base", &[]);
    let (robot, camera) = (sandbox.node("robot", &[&base]), free_address());
    let receives =
        ["front", "rear"].map(|name| format!("[[receive]]\nfrom = 'robot/{name}'\nreport = '{name}.json'\n"));
    fs::write(sandbox.path("base.toml"), receives.concat()).unwrap();
    let rear = "gst:videotestsrc is-live=true pattern=blue ! video/x-raw,width=160,height=96,framerate=15/1";
    let sends = [("front", format!("udp://{camera}")), ("rear", rear.into())]
        .map(|(name, source)| format!("[[send]]\nstream = '{name}'\nsource = '{source}'\nlatency = '1s'\n"));
    fs::write(sandbox.path("robot.toml"), sends.concat()).unwrap();
    let film = format!(
        "-re -f lavfi -i color=red:s=160x96:r=15 -c:v libx264 -tune zerolatency -g 15 -f mpegts udp://{camera}"
    );
    let filming = Process::spawn(&mut sandbox.ffmpeg(&film));
    let mut receiver = base.start(&["run", "--config", "base.toml"]);
    let _sender = robot.start(&["run", "--config", "robot.toml"]);

    let health_becomes = |stream: &str, code| {
        wait_for(stream, || (get(base.http, &format!("/health?stream={stream}")).0 == code).then_some(()));
    };
    let is_red = |path: &str| {
        fs::write(
            sandbox.path("a.jpg"),
            wait_for(path, || Some(get(base.http, path)).filter(|it| it.0 == 200)).1,
        )
        .unwrap();
        let pixel = Process::spawn(&mut sandbox.ffmpeg("-i a.jpg -s 1x1 -pix_fmt rgb24 -f rawvideo -"))
            .wait()
            .success()
            .stdout;
        pixel[0] > pixel[2]
    };
    ["front", "rear"].into_iter().for_each(|stream| health_becomes(stream, 200));
    assert!(is_red("/picture.jpg?stream=front") && !is_red("/picture.jpg?source=robot&stream=rear"));
    assert_eq!(
        [get(base.http, "/picture.jpg?source=robot").0, get(base.http, "/health?stream=top").0],
        [404; 2]
    );

    drop(filming);
    receiver.wait_for_log("the camera of robot/front gives no frames");
    health_becomes("front", 503);
    health_becomes("rear", 200);
    assert!(is_red("/picture.jpg"), "it stays on the first camera");
    let status = wait_for("the estimate to expire", || {
        Some(base.status()).filter(|it| it["receiving"][0]["picture"]["estimated_psnr"].is_null())
    });
    assert_eq!(
        (&status["receiving"][0]["state"], &status["receiving"][0]["routes"]),
        (&json!("no_frames"), &json!([]))
    );
    assert!(
        status["events"]
            .as_array()
            .unwrap()
            .iter()
            .any(|it| it["stream"] == "front" && it["warning"] == true)
    );
    let metrics = String::from_utf8(get(base.http, "/metrics").1).unwrap();
    assert!(metrics.contains(r#"hopcast_receiving_up{source="robot",stream="front"} 0"#), "{metrics}");
    assert!(!metrics.contains(r#"hopcast_frame_delay_seconds{source="robot",stream="front"}"#), "{metrics}");
    let sending = robot.status()["sending"].take();
    let front = sending.as_array().unwrap().iter().find(|it| it["stream"] == "front").unwrap();
    assert_eq!(front["bitrate_kbps"], 0.0);

    let _filming = Process::spawn(&mut sandbox.ffmpeg(&film));
    receiver.wait_for_log("the stream from robot/front has resumed");
}

#[test]
fn a_sender_that_restarts_is_listed_once() {
    let sandbox = Sandbox::new();
    let base = sandbox.node("base", &[]);
    let _receiver = base.start(&["receive"]);
    for run in 1..=3 {
        let _sender = Process::spawn(sandbox.node("robot", &[&base]).command(&["send", "test"]).args(SMALL));
        let status = wait_for("the new run", || {
            let status = base.status();
            let starts = status["events"].as_array()?.iter().filter(|it| it["text"] == "playing robot/video");
            (starts.count() == run).then_some(status)
        });
        assert_eq!(status["receiving"].as_array().unwrap().len(), 1);
    }
}

#[test]
fn a_browser_that_joins_midway_gets_the_very_frames_that_are_recorded() {
    let sandbox = Sandbox::new();
    let base = sandbox.node("base", &[]);
    let receiver = base.start(&["receive", "-o", "all.mkv"]);
    let _sender = Process::spawn(sandbox.node("robot", &[&base]).command(&["send", "test"]).args(SMALL));
    wait_for("some frames", || base.status()["receiving"][0]["frames_due"].as_u64().filter(|due| *due > 5));

    let mut live = BufReader::new(TcpStream::connect(base.http).unwrap());
    live.get_mut().set_read_timeout(Some(TIMEOUT)).unwrap();
    live.get_mut().write_all(b"GET /live?codecs=h264 HTTP/1.0\r\n\r\n").unwrap();
    live.by_ref().lines().find(|line| line.as_ref().unwrap().is_empty());
    let (mut file, mut frames) = (Vec::new(), 0);
    while frames < 20 {
        let head: Value = serde_json::from_str(&live.by_ref().lines().next().unwrap().unwrap()).unwrap();
        let size = head["bytes"][0].as_u64().unwrap() + head["bytes"][1].as_u64().unwrap();
        live.by_ref().take(size).read_to_end(&mut file).unwrap();
        frames += u32::from(size > 0);
    }
    fs::write(sandbox.path("live.mp4"), file).unwrap();
    receiver.interrupt().success();
    let (seen, recorded) = (sandbox.picture_hashes("live.mp4"), sandbox.picture_hashes("all.mkv"));
    assert!(seen.len() == 20 && seen.iter().all(|picture| recorded.contains(picture)), "{seen:?}");
}

#[test]
fn a_hop_that_loses_half_is_warned_of_at_both_ends_in_every_form_and_so_is_its_recovery() {
    let sandbox = Sandbox::new();
    let base = sandbox.node("base", &[]);
    let (hop, robot) = (Bottleneck::before(base.listen, 10_000), sandbox.node("robot", &[]));
    let mut ends = [
        base.start(&["receive"]),
        Process::spawn(robot.command(&["send", "test", "--peer", &hop.address.to_string()]).args(SMALL)),
    ];
    let wait_for_state = |state: &str| {
        for (node, streams) in [(&base, "receiving"), (&robot, "sending")] {
            let margin = wait_for(state, || {
                Some(node.status()[streams][0]["margins"][0].clone()).filter(|it| it["state"] == state)
            });
            assert_eq!((&margin["from"], &margin["to"]), (&json!("robot"), &json!("base")));
        }
    };
    wait_for_state("ok");
    hop.lose_one_in(2);
    ends.iter_mut().for_each(|end| end.wait_for_log("is at risk: robot > base has"));
    wait_for_state("low");
    let low =
        r#"hopcast_route_margin_low{source="robot",stream="video",route="robot > base",end="viewer"} 1"#;
    wait_for("the metric", || {
        String::from_utf8(get(base.http, "/metrics").1).unwrap().contains(low).then_some(())
    });
    wait_for("the table", || {
        let status = Process::spawn(&mut sandbox.command(&["status", "--http", &base.http.to_string()]));
        String::from_utf8(status.wait().success().stdout).unwrap().contains("low: add a relay").then_some(())
    });
    hop.lose_one_in(0);
    ends.iter_mut().for_each(|end| end.wait_for_log("has margin again"));
    wait_for_state("ok");
}
