//! SIGHUP, on which `hopcast run` reads its config file again.

use std::fs;

use serde_json::Value;

use crate::harness::{Node, Process, Sandbox, wait_for};
use crate::service::wait_for_frames;

fn camera(name: &str, more: &str) -> String {
    format!("[[send]]\nstream = '{name}'\nsource = 'test'\nto = 'base'\nlatency = '1s'\nfps = 10\n{more}\n")
}

/// Rewrites the file, and returns what the node logs up to `words`.
#[track_caller]
fn reload(sandbox: &Sandbox, node: &Process, text: &str, words: &str) -> String {
    let before = node.log().len();
    fs::write(sandbox.path("node.toml"), text).unwrap();
    node.hang_up();
    wait_for(words, || Some(node.log().split_off(before)).filter(|log| log.contains(words)))
}

fn sending(node: &Node, stream: &str) -> Value {
    node.status()["sending"]
        .as_array()
        .unwrap()
        .iter()
        .rfind(|it| it["stream"] == stream)
        .cloned()
        .unwrap_or_default()
}

#[test]
fn only_the_streams_that_have_changed_are_touched() {
    let sandbox = Sandbox::new();
    let base = sandbox.node("base", &[]);
    let receiver = base.start(&["receive", "--stream", "steady"]);
    let small = "size = '96x64'";
    let steady = camera("steady", small);
    let first =
        [steady.clone(), camera("tuned", small), camera("recoded", small), camera("old", small)].concat();
    fs::write(sandbox.path("node.toml"), &first).unwrap();
    let robot = sandbox.node("robot", &[&base]);
    let node = robot.start(&["run", "--config", "node.toml"]);
    ["steady", "tuned", "recoded", "old"].iter().for_each(|stream| wait_for_frames(&base, stream, 1));

    for (bad, mistake) in [
        (camera("tuned", "max_bitrate = 'lots'"), "node.toml, line 14: `max_bitrate`"),
        (camera("new", "").replace("'test'", "'gone.mp4'"), "node.toml, line 8: gone.mp4: no such file"),
        ("[[receive]]\noutput = 'no/a.mp4'".into(), "node.toml, line 8: cannot write no/a.mp4"),
    ] {
        let log = reload(&sandbox, &node, &(steady.clone() + &bad), "the node runs on as it was");
        assert!(log.contains(mistake) && !log.contains("stopping"), "{log}");
    }

    let second = [
        "telemetry_rate = '100k'\nname = 'overridden'\n".to_owned(),
        camera("new", small),
        camera("tuned", "size = '128x72'\nmax_bitrate = '90k'"),
        camera("recoded", "size = '96x64'\ngop = 1"),
        steady,
    ];
    let log = reload(&sandbox, &node, &second.concat(), "reloaded node.toml");
    let told =
        ["stopping old", "restarting recoded", "line 1: the change to `telemetry_rate` needs a restart"];
    assert!(told.iter().all(|words| log.contains(words)), "{log}");
    assert!(["steady", "restarting tuned", "`name`"].iter().all(|words| !log.contains(words)), "{log}");
    wait_for_frames(&base, "new", 1);
    wait_for("the changes", || {
        let (tuned, recoded) = (sending(&robot, "tuned"), sending(&robot, "recoded"));
        let is_tuned = tuned["coded"]["width"] == 128 && tuned["bitrate_kbps"].as_f64() <= Some(90.0);
        (is_tuned && recoded["key_frames"].as_u64() > Some(5)).then_some(())
    });
    assert_eq!(receiver.log().matches("playing steady").count(), 1, "{}", receiver.log());
    node.interrupt().success();
}

#[test]
fn peers_and_recordings_come_and_go_and_no_recording_is_replaced() {
    let sandbox = Sandbox::new();
    let (cam, mast, base) = (sandbox.node("cam", &[]), sandbox.node("mast", &[]), sandbox.node("base", &[]));
    let _others =
        [cam.start(&["send", "test", "--size", "96x64", "--latency", "1s"]), mast.start(&["relay"])];
    let peer = |node: &Node| format!("peer = '{}'\n", node.listen);
    fs::write(sandbox.path("node.toml"), peer(&mast)).unwrap();
    let node = base.start(&["run", "--config", "node.toml"]);
    base.wait_for_neighbours(&["mast"]);

    let recording = peer(&cam) + "[[receive]]\nfrom = 'cam'\noutput = 'a.mkv'\noverwrite = true\n";
    assert!(!reload(&sandbox, &node, &recording, "reloaded").contains("needs a restart"));
    base.wait_for_neighbours(&["cam"]);
    wait_for("the recording", || sandbox.path("a.mkv").exists().then_some(()));
    reload(&sandbox, &node, &(recording + "report = 'r.json'"), "reloaded");
    let first = fs::read(sandbox.path("a.mkv")).unwrap();
    wait_for("the next recording", || sandbox.path("a-00001.mkv").exists().then_some(()));
    assert_eq!(crate::harness::neighbours_up(&base.status()), ["cam"]);
    node.interrupt().success();
    assert_eq!(fs::read(sandbox.path("a.mkv")).unwrap(), first);
    assert!(["a.mkv", "a-00001.mkv"].iter().all(|file| sandbox.probe(file)["width"] == 96));
}
