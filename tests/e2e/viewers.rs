//! Several viewers of one stream, and its sound.

use crate::harness::{Node, Process, Sandbox, wait_for};

/// With so much latency that no frame is late, however busy the machine.
const LONG_LATENCY: &str = "--latency 2s --max-bitrate 300k";

fn start(node: &Node, arguments: &str) -> Process {
    node.start(&arguments.split(' ').collect::<Vec<_>>())
}

#[test]
fn two_viewers_behind_a_relay_each_record_every_frame() {
    let sandbox = Sandbox::new();
    sandbox.transcode("lavfi:testsrc2=size=176x144:rate=25:duration=1", "-pix_fmt yuv420p clip.y4m");
    let relay = sandbox.node("relay", &[]);
    let _relay = relay.start(&["relay"]);
    let viewers = ["left", "right"].map(|name| {
        let flags = format!("receive --once -o {name}.mp4 --reference clip.y4m --report {name}.json");
        start(&sandbox.node(name, &[&relay]), &flags)
    });
    let camera = sandbox.node("camera", &[&relay]);
    start(&camera, &format!("send clip.y4m --to left --to right {LONG_LATENCY}")).wait().success();
    for (viewer, name) in viewers.into_iter().zip(["left", "right"]) {
        viewer.wait().success();
        let report = sandbox.json(&format!("{name}.json"));
        assert_eq!((&report["frames"], &report["spoiled_pct"]), (&25.into(), &0.0.into()), "{name}");
        sandbox.assert_report_matches(&report, &format!("{name}.mp4"), "clip.y4m");
    }
    assert_eq!(sandbox.picture_hashes("left.mp4"), sandbox.picture_hashes("right.mp4"));
}

#[test]
fn a_stream_on_offer_is_listed_and_plays_from_its_start_for_whoever_asks() {
    let sandbox = Sandbox::new();
    sandbox.transcode("lavfi:testsrc2=size=176x144:rate=25:duration=1", "clip.mp4");
    let relay = sandbox.node("relay", &[]);
    let _relay = relay.start(&["relay"]);
    let sender = start(
        &sandbox.node("roof", &[&relay]),
        &format!("send clip.mp4 --stream north --audio {LONG_LATENCY}"),
    );
    wait_for("the offer", || (relay.status()["offers"][0]["source"] == "roof").then_some(()));
    let status = sandbox.run(&["status", "--http", &relay.http.to_string()]).success();
    assert!(status.text().contains("ON OFFER\nroof/north"), "{}", status.text());

    start(&sandbox.node("base", &[&relay]), "receive --from roof --once -o a.mkv").wait().success();
    assert_eq!(sandbox.probe("a.mkv")["nb_read_frames"], "25");
    assert_eq!(sandbox.sound_codec("a.mkv"), "");
    let log = sender.wait().success().stderr;
    assert_eq!(log.matches("has no sound").count(), 1, "{log}");
}

#[test]
fn a_flash_and_a_beep_stay_together_in_every_container() {
    let sandbox = Sandbox::new();
    sandbox.flash_and_beep(2, "clip.mp4");
    let camera = sandbox.node("camera", &[]);
    let sender = start(&camera, &format!("send clip.mp4 --audio {LONG_LATENCY}"));
    let flags = "receive --from camera/video --once -o a.mp4 -o a.mkv -o a.mov --report a.json";
    start(&sandbox.node("base", &[&camera]), flags).wait().success();
    sender.wait().success();
    assert_eq!(
        sandbox.json("a.json")["network"]["sound"],
        serde_json::json!({"frames": 100, "frames_concealed": 0})
    );
    for (file, codec) in [("a.mp4", "opus"), ("a.mkv", "opus"), ("a.mov", "aac")] {
        assert_eq!(
            (sandbox.sound_codec(file), &sandbox.probe(file)["nb_read_frames"]),
            (codec.into(), &"50".into())
        );
        sandbox.assert_in_step(&format!("-i {file}"), 2);
    }
}
