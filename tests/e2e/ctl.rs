//! `hopcast ctl` and `/control`, on this node and across the mesh.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use serde_json::{Value, json};

use crate::harness::bottleneck::Bottleneck;
use crate::harness::{Ended, Node, Process, Sandbox, numbered, request, wait_for};
use crate::service::wait_for_frames;

const CAMERA: &str = "send test --to base --size 96x64 --fps 10 --latency 1s";
const TOKEN: &str = "correct-horse-battery";

fn start(node: &Node, command: &str) -> Process {
    node.start(&Vec::from_iter(command.split(' ')))
}

/// Runs `hopcast ctl`, asking `node`.
fn ctl(sandbox: &Sandbox, node: &Node, command: &str) -> Ended {
    Process::spawn(sandbox.command(&["ctl", "--http", &node.http.to_string()]).args(command.split(' ')))
        .wait()
}

/// How a stream stands, once `node` can say.
#[track_caller]
fn get(sandbox: &Sandbox, node: &Node, stream: &str) -> Value {
    let get = || Some(ctl(sandbox, node, &format!("get {stream} --json"))).filter(|it| it.code == Some(0));
    wait_for(stream, get).json()
}

#[track_caller]
fn assert_refused(ended: Ended, code: i32, words: &str) {
    assert!(ended.error(code).contains(words) && ended.stdout.is_empty(), "{}", ended.stderr);
}

#[test]
fn a_setting_crosses_a_lossy_mesh_to_the_one_stream_that_is_meant() {
    let sandbox = Sandbox::new();
    let (base, mast) = (sandbox.node("base", &[]), sandbox.node("mast", &[]));
    let hop = Bottleneck::before(base.listen, 10_000);
    let (robot, rover) = (sandbox.node("robot", &[&mast]), sandbox.node("rover", &[&base]));
    let (receiver, mut sender) = (start(&base, "receive"), start(&robot, CAMERA));
    let _relay = start(&mast, &format!("relay --peer {}", hop.address));
    let first = get(&sandbox, &base, "video")["settings"].take();
    hop.lose_one_in(4);

    let done = ctl(&sandbox, &base, "set video max_bitrate=0.1M priority=3").success();
    assert_eq!(done.text(), "robot/video fps=10 latency=1000ms max_bitrate=100k priority=3 size=96x64\n");
    sender.wait_for_log("video is set to max_bitrate=0.1M priority=3, as 127.0.0.1 at base asked");
    wait_for("the rate", || robot.status()["sending"][0]["bitrate_kbps"].as_f64().filter(|it| *it <= 100.0));
    assert!(base.status()["events"].to_string().contains("robot/video is set to max_bitrate=0.1M"));
    hop.lose_one_in(0);

    let namesake = start(&rover, CAMERA);
    wait_for("both streams", || base.status()["receiving"].get(1).map(drop));
    base.wait_for_neighbours(&["mast", "rover"]);
    for (command, code, words) in [
        ("set video priority=1", 2, "video could be robot/video, rover/video"),
        ("set robot/video priority=1 latency=fast", 2, "`latency`: "),
        ("set robot/video priority=1 node=rover", 2, "unknown setting \"node\""),
        ("set robot/video priority=1 source=gst:fakesrc", 2, "unknown setting \"source\""),
        ("set robot/video priority=1\n2", 2, "no control characters"),
        ("set robot/video priority", 2, "write a setting like"),
        ("seek robot/video soon", 2, "write a time like"),
        ("pause robot/video", 1, "video is live"),
        ("--node robot set rear priority=1", 1, "robot has no stream called rear: it has robot/video"),
        ("--node mast set video priority=1", 1, "mast has no stream called video: it has none"),
        ("--node base set robot/video priority=1", 1, "base only receives robot/video: ask robot"),
        ("--node robto set video priority=1", 1, "base knows no node called robto: it reaches mast, robot"),
        ("--node robot record video start a.mp4", 1, "robot has no folder to record in"),
    ] {
        assert_refused(ctl(&sandbox, &base, command), code, words);
    }
    assert_eq!(get(&sandbox, &mast, "robot/video")["settings"]["priority"], "3");
    assert_eq!(get(&sandbox, &rover, "video")["settings"], first);
    assert_eq!(get(&sandbox, &mast, "rover/video")["settings"], first);
    ctl(&sandbox, &mast, "--node rover set video size=64x48").success();
    assert_eq!(get(&sandbox, &base, "rover/video")["settings"]["size"], "64x48");
    assert_eq!(get(&sandbox, &robot, "video")["settings"]["size"], "96x64");
    assert_eq!(sender.log().matches("is set to").count(), 1, "{}", sender.log());

    drop(namesake);
    base.wait_for_neighbours(&["mast"]);
    assert_refused(ctl(&sandbox, &base, "set video priority=1"), 2, "could be");
    assert_refused(ctl(&sandbox, &base, "set rover/video priority=1"), 1, "nothing was changed");
    drop(receiver);
    assert_refused(ctl(&sandbox, &base, "get video"), 1, "no node answers at");
}

#[test]
fn files_pause_seek_and_skip_one_at_a_time_from_the_base() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("clips")).unwrap();
    Process::spawn(&mut sandbox.ffmpeg(&format!("{} clips/1.mp4", numbered::pictures(1)))).wait().success();
    for copy in ["clips/2.mp4", "clips/3.mp4"] {
        fs::copy(sandbox.path("clips/1.mp4"), sandbox.path(copy)).unwrap();
    }
    let (base, robot) = (sandbox.node("base", &[]), sandbox.node("robot", &[]));
    // Slower than the retries, so that every request comes more than once.
    let hop = Bottleneck::before(base.listen, 10_000);
    let _sender = start(&robot, &format!("send clips --to base --latency 2s --peer {}", hop.address));
    get(&sandbox, &robot, "video");
    ctl(&sandbox, &robot, "pause video").success();
    let _receiver = start(&base, "receive");
    assert_eq!(get(&sandbox, &base, "video")["playing"]["file"], "1.mp4");

    hop.set_delay_ms(300);
    ctl(&sandbox, &base, "next video").success();
    hop.set_delay_ms(0);
    wait_for("the second file's length", || {
        let playing = &get(&sandbox, &base, "video")["playing"];
        playing["length_ms"].as_u64().filter(|_| playing["file"] == "2.mp4")
    });
    assert_refused(ctl(&sandbox, &base, "seek video 1:00"), 1, "2.mp4: it ends at 3.0s");
    let sought = ctl(&sandbox, &base, "seek video 2s").success();
    assert!(sought.text().ends_with("paused in 2.mp4 at 2.0s of 3.0s\n"), "{}", sought.text());
    ctl(&sandbox, &base, "resume video").success();
    wait_for("the last file", || (get(&sandbox, &base, "video")["playing"]["file"] == "3.mp4").then_some(()));
}

#[test]
fn both_ends_record_in_their_folders_through_a_change_of_size() {
    let sandbox = Sandbox::new();
    sandbox.flash_and_beep(4, "clip.mp4");
    ["here", "there"].iter().for_each(|folder| fs::create_dir(sandbox.path(folder)).unwrap());
    fs::write(sandbox.path("there/old.mp4"), "kept").unwrap();
    symlink(sandbox.path("outside.mp4"), sandbox.path("there/link.mp4")).unwrap();
    let base = sandbox.node("base", &[]);
    let robot = sandbox.node("robot", &[&base]);
    let mut receiver = start(&base, "receive --once --record-folder here");
    let sender = start(&robot, "send clip.mp4 --loop --audio --to base --latency 1s --record-folder there");
    wait_for_frames(&base, "video", 35);

    let outside = sandbox.path("outside.mp4").display().to_string();
    for (file, code) in [("../outside.mp4", 2), (&outside, 2), ("window", 2), ("link.mp4", 1), ("old.mp4", 1)]
    {
        assert_refused(ctl(&sandbox, &base, &format!("--node robot record video start {file}")), code, file);
    }
    assert_refused(ctl(&sandbox, &base, "record video stop"), 1, "base is not recording robot/video");
    ctl(&sandbox, &base, "record video start a.mp4").success();
    ctl(&sandbox, &base, "--node robot record video start b.mkv").success();
    assert_refused(ctl(&sandbox, &base, "record video start c.mp4"), 1, "to a.mp4 already");
    let wait_for_more = |more| {
        let fewest = || {
            let report = get(&sandbox, &base, "video");
            [0, 1].map(|end| report["recordings"][end]["frames"].as_u64().unwrap()).into_iter().min()
        };
        let before = fewest().unwrap();
        wait_for("recorded frames", || fewest().filter(|frames| *frames >= before + more));
    };
    wait_for_more(30);
    ctl(&sandbox, &base, "set video size=88x72 latency=900ms").success();
    // FFmpeg lists only the flashes after the change, and a second of frames from before it is still on its way.
    wait_for_more(95);

    let stopped = ctl(&sandbox, &base, "record video stop --json").success().json()["recordings"][0].take();
    assert_eq!((&stopped["state"], &stopped["node"]), (&json!("finished"), &json!("base")));
    assert!(receiver.is_running(), "a change of size is not the end of the stream");
    // The other recording ends with its node.
    assert!(
        sender.interrupt().success().stderr.contains("video is being recorded to b.mkv, as 127.0.0.1 at")
    );
    receiver.wait().success();
    for file in ["here/a.mp4", "there/b.mkv"] {
        let decoded =
            Process::spawn(&mut sandbox.ffmpeg(&format!("-xerror -i {file} -f null -"))).wait().success();
        let frames: u64 = sandbox.probe(file)["nb_read_frames"].as_str().unwrap().parse().unwrap();
        assert!(frames >= 90 && decoded.stderr.is_empty(), "{file}: {frames} frames, {}", decoded.stderr);
        sandbox.assert_in_step(&format!("-i {file}"), 2);
    }
    assert_eq!(["here", "there"].map(|it| fs::read_dir(sandbox.path(it)).unwrap().count()), [1, 3]);
    assert!(
        !sandbox.path("outside.mp4").exists() && fs::read(sandbox.path("there/old.mp4")).unwrap() == b"kept"
    );
}

#[test]
fn the_nodes_own_user_needs_no_record_folder_but_a_proxy_does() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("kept")).unwrap();
    let base = sandbox.node("base", &[]);
    let _nodes = [start(&base, "receive"), start(&sandbox.node("robot", &[&base]), CAMERA)];
    wait_for_frames(&base, "video", 1);
    let line = format!(
        "POST /control/record/start?stream=video&file=a.mp4&working_folder={}",
        sandbox.path("").display()
    );
    assert_eq!(
        request(base.http, &line, &["Host: localhost", "X-Hopcast: 1", "X-Forwarded-For: 192.0.2.7"]).0,
        403
    );
    assert_refused(ctl(&sandbox, &base, "record video start lost/a.mp4"), 1, "there is no folder");

    ctl(&sandbox, &base, "record video start kept/a.mp4").success();
    wait_for("a frame", || {
        (get(&sandbox, &base, "video")["recordings"][1]["state"] == "recording").then_some(())
    });
    ctl(&sandbox, &base, "record video stop").success();
    assert_eq!(sandbox.probe("kept/a.mp4")["codec_name"], "h264");
}

#[test]
fn a_recording_that_fails_is_told_and_another_can_take_its_place() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("disk")).unwrap();
    let base = sandbox.node("base", &[]);
    let robot = sandbox.node("robot", &[&base]);
    let mut sender = start(&robot, &format!("{CAMERA} --record-folder disk"));
    let state_becomes = |state| {
        wait_for(state, || (get(&sandbox, &robot, "video")["recordings"][0]["state"] == state).then_some(()));
    };
    state_becomes("off");
    ctl(&sandbox, &robot, "record video start a.mp4").success();
    assert_refused(ctl(&sandbox, &robot, "record video stop"), 1, "no key frame came, so there is no a.mp4");

    ctl(&sandbox, &robot, "record video start a.mp4").success();
    fs::remove_dir(sandbox.path("disk")).unwrap();
    let _receiver = start(&base, "receive");
    sender.wait_for_log("warning: the recording of robot/video to a.mp4 has failed");
    state_becomes("failed");
    fs::create_dir(sandbox.path("disk")).unwrap();
    ctl(&sandbox, &robot, "record video start a.mp4").success();
    state_becomes("recording");
}

#[test]
fn another_page_a_wrong_token_and_another_key_change_nothing() {
    let (sandbox, strangers) = (Sandbox::new(), Sandbox::new());
    write_private(&sandbox, "right", TOKEN);
    write_private(&sandbox, "wrong", &TOKEN.to_uppercase());
    let robot = sandbox.node("robot", &[]);
    let mut sender =
        start(&robot, &format!("{CAMERA} --verbose --control-token-file right --http-host robot.test"));
    let (open, stranger) = (sandbox.node("open", &[&robot]), strangers.node("stranger", &[&robot]));
    let _relays = [start(&open, "relay"), start(&stranger, "relay")];
    get(&sandbox, &open, "robot/video");

    let set = "POST /control/set?node=robot&stream=video&priority=5";
    let (local, action, proxy) = ("Host: localhost", "X-Hopcast: 1", "X-Forwarded-For: 192.0.2.7");
    let (right, short) =
        (format!("Authorization: Bearer {TOKEN}"), format!("Authorization: Bearer {}", &TOKEN[..16]));
    for (node, line, headers, code) in [
        (&robot, set, &[local][..], 403),
        (&robot, set, &[local, action, "Origin: http://other.example"], 403),
        (&robot, set, &["Host: rebound.example", action, &right], 403),
        (&robot, &set.replace("POST", "OPTIONS"), &[local, "Origin: http://other.example"], 403),
        (&robot, &set.replace("POST", "GET"), &[local], 400),
        (&robot, set, &["Host: robot.test", action], 401),
        (&robot, set, &[local, action, proxy], 401),
        (&robot, set, &[local, action, proxy, &short], 401),
        (&robot, "GET /control?stream=video", &[local, proxy], 401),
        (&robot, "POST /viewpoint/90", &[local, action, proxy], 401),
        (&open, set, &[local, action, proxy, &right], 403),
    ] {
        let (status, reason) = request(node.http, line, headers);
        assert_eq!(
            (status, reason.iter().filter(|it| **it == b'\n').count()),
            (code, 1),
            "{line} {headers:?}"
        );
    }
    assert_refused(
        ctl(&sandbox, &robot, "--token-file wrong set video priority=5"),
        1,
        "not this node's token",
    );
    sender.wait_for_log("has another key");
    assert_refused(
        ctl(&sandbox, &stranger, "--node robot set video priority=5"),
        1,
        "knows no node called robot",
    );
    assert_eq!(get(&sandbox, &robot, "video")["settings"]["priority"], "0");

    assert_eq!(request(robot.http, set, &["Host: robot.test", action, proxy, &right]).0, 200);
    assert_eq!(get(&sandbox, &robot, "video")["settings"]["priority"], "5");
    assert!(!(sender.log() + &robot.status().to_string()).to_lowercase().contains(&TOKEN[..16]));
}

#[test]
fn a_reload_changes_who_may_control_and_keeps_what_they_have_set() {
    let sandbox = Sandbox::new();
    let base = sandbox.node("base", &[]);
    let robot = sandbox.node("robot", &[&base]);
    let write = |top: &str, fps| {
        let table = format!("[[send]]\nsource = 'test'\nto = 'base'\nsize = '96x64'\nfps = {fps}");
        fs::write(sandbox.path("node.toml"), format!("{top}\n{table}")).unwrap();
    };
    write("", 10);
    let (_receiver, mut node) = (start(&base, "receive"), start(&robot, "run --config node.toml"));
    get(&sandbox, &base, "video");
    ctl(&sandbox, &base, "set video priority=2").success();

    write("no_remote_control = true\ncontrol_token_file = 'token'", 5);
    node.hang_up();
    node.wait_for_log("cannot take a token from token");
    assert_eq!(get(&sandbox, &base, "video")["settings"]["fps"], "10");

    write_private(&sandbox, "token", TOKEN);
    write("no_remote_control = true\ncontrol_token_file = 'token'\nrecord_folder = '.'", 5);
    node.hang_up();
    node.wait_for_log("reloaded");
    assert!(
        node.log().contains("video is set to fps=5, as the config")
            && !node.log().contains("needs a restart")
    );
    assert_refused(ctl(&sandbox, &base, "set video priority=7"), 1, "robot refuses remote control");
    let report = ctl(&sandbox, &robot, "--token-file token record video start a.mp4 --json").success().json();
    assert_eq!((&report["settings"]["priority"], &report["settings"]["fps"]), (&json!("2"), &json!("5")));

    write_private(&sandbox, "old", TOKEN);
    fs::write(sandbox.path("token"), TOKEN.to_uppercase()).unwrap();
    node.hang_up();
    wait_for("the reload", || (node.log().matches("reloaded").count() == 2).then_some(()));
    assert_refused(ctl(&sandbox, &robot, "--token-file old record video stop"), 1, "not this node's token");
    wait_for("a frame", || {
        (get(&sandbox, &robot, "video")["recordings"][0]["state"] == "recording").then_some(())
    });
    ctl(&sandbox, &robot, "--token-file token record video stop").success();
    assert_eq!(sandbox.probe("a.mp4")["width"], 96);
}

fn write_private(sandbox: &Sandbox, name: &str, text: &str) {
    fs::write(sandbox.path(name), text).unwrap();
    fs::set_permissions(sandbox.path(name), fs::Permissions::from_mode(0o600)).unwrap();
}
