//! Live control from a real browser, from another address, and of a node of the first release.

use std::fs;

use serde_json::{Value, json};

use crate::browser::Browser;
use crate::first_release::FIRST_RELEASE;
use crate::harness::{HOPCAST, Node, Process, Sandbox, get, wait_for};
use crate::players::words;

const TOKEN: &str = "correct-horse-battery";

/// The rate at which video reaches the base, over about a second.
fn received_kbps(base: &Node) -> Option<f64> {
    let read = || {
        let status = base.status();
        Some((status["uptime_s"].as_f64()?, status["receiving"][0]["video_bytes"].as_f64()?))
    };
    let (since, before) = read()?;
    std::thread::sleep(std::time::Duration::from_secs(1));
    read().map(|(now, bytes)| (bytes - before) * 8e-3 / (now - since))
}

#[test]
fn the_page_of_the_base_changes_the_bitrate_of_the_robot_once_it_has_the_token() {
    let sandbox = Sandbox::new();
    let browser = Browser::start(&sandbox);
    fs::write(sandbox.path("token"), TOKEN).unwrap();
    let clip = "-f lavfi -i testsrc2=s=160x96:r=15,noise=alls=40:allf=t -t 10 -preset ultrafast clip.mp4";
    Process::spawn(&mut sandbox.ffmpeg(clip)).wait().success();
    let base = sandbox.node("base", &[]);
    let robot = sandbox.node("robot", &[&base]);
    let _receiver =
        base.start(&words("receive --http-host base.test --control-token-file token --record-folder ."));
    let sender = robot.start(&words("send clip.mp4 --loop --to base --max-bitrate 600k --latency 1s"));
    wait_for("the first rate", || received_kbps(&base).filter(|kbps| *kbps > 400.0));
    browser.open_url(&format!("http://base.test:{}/", base.http.port()));
    browser.wait_for_text(".controls", "Control");
    browser.click(".controls [aria-expanded]");
    let value_of = |key| browser.evaluate(&format!("document.querySelector('[name={key}]').value"));

    browser.wait_for_text(".panel", "needs this node's token");
    browser.fill(".token input", "not-the-token-at-all\n");
    browser.wait_for_text(".panel", "that is not this node's token");
    browser.fill(".token input", &format!("{TOKEN}\n"));
    browser.wait_for_text(".settings", "Max bitrate");
    assert_eq!((value_of("max_bitrate"), value_of("size")), (json!("600k"), json!("source")));

    browser.fill("[name=max_bitrate]", "0.15M");
    browser.fill("[name=priority]", "9\n");
    browser.wait_for_text(".refusal", "`priority`: give 0 to 7");
    assert!(!sender.log().contains("is set to"));
    browser.fill("[name=priority]", "2\n");
    wait_for("the value in force", || (value_of("max_bitrate") == "150k").then_some(()));
    wait_for("the new rate", || received_kbps(&base).filter(|kbps| (100.0..170.0).contains(kbps)));
    assert!(robot.status()["sending"][0]["bitrate_kbps"].as_f64().unwrap() <= 150.0);
    browser.wait_for_text("#events", "robot/video is set to max_bitrate=0.15M priority=2");
    sandbox.run(&["ctl", "--http", &robot.http.to_string(), "set", "video", "fps=5"]).success();
    wait_for("another client's change", || (value_of("fps") == "5").then_some(()));

    browser.wait_for_text(".transport", "Pause");
    browser.click(".transport button");
    browser.wait_for_text(".transport", "Resume");
    browser.click(".transport input");
    browser.wait_for_text("#events", "robot/video goes to 5.0s");
    browser.wait_for_text(".record + .record", "To record on robot, give it --record-folder");
    browser.fill(".record input", "gate.mp4\n");
    browser.wait_for_text(".record[data-state=recording]", "gate.mp4");
    browser.click(".record button");
    browser.wait_for_text(".record", "Record on base");
    assert_eq!(sandbox.probe("gate.mp4")["width"], 160);
    browser.emulate_phone(360);
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 360);

    drop(sender);
    browser.wait_for_text(".panel", "robot");
    wait_for("the old values to go", || browser.text(".settings").is_empty().then_some(()));
    assert_eq!(browser.exceptions(), Vec::<Value>::new());
}

#[test]
fn a_page_from_another_server_changes_nothing() {
    let sandbox = Sandbox::new();
    let browser = Browser::start(&sandbox);
    let robot = sandbox.node("robot", &[]);
    let sender = robot.start(&words("send test --size 96x64 --fps 5"));
    wait_for("the stream", || (get(robot.http, "/control?stream=video").0 == 200).then_some(()));
    let set = format!("http://{}/control/set?stream=video&priority=5", robot.http);
    let page = format!(
        "<body><form method=post action='{set}'></form><script>
            const tries = [{{ mode: 'no-cors' }}, {{ headers: {{ 'X-Hopcast': '1' }} }}];
            Promise.allSettled(tries.map(it => fetch('{set}', {{ method: 'POST', ...it }})))
                .then(() => document.forms[0].submit());
        </script>"
    );
    fs::write(sandbox.path("index.html"), page).unwrap();
    let other = crate::harness::free_address();
    let serve = format!("-m http.server --bind 127.0.0.1 {}", other.port());
    let _server = Process::spawn(sandbox.program("python3").args(words(&serve)));
    get(other, "/");
    browser.open(other);
    browser.wait_for_text("body", "other web pages may not use this server");
    assert!(!sender.log().contains("is set to"));
}

#[test]
fn a_client_at_another_address_needs_the_token() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("token"), TOKEN).unwrap();
    // A network namespace with no way out, and an address that is not loopback.
    let script = "ip link set lo up; ip addr add 192.0.2.1/32 dev lo; exec \"$@\"";
    let send = "send test --size 96x64 --fps 5 --name robot --http 0.0.0.0:7480 --control-token-file token --key-file";
    let mut node = sandbox.program("unshare");
    node.args(["--net", "sh", "-ec", script, "sh", HOPCAST]).args(words(send)).arg(sandbox.key_file());
    let mut node = Process::spawn(&mut node);
    node.wait_for_log("dashboard");
    let namespace = format!("--net=/proc/{}/ns/net", node.child().id());
    let ctl = |flags| {
        Process::spawn(sandbox.program("nsenter").args([&namespace, HOPCAST, "ctl"]).args(words(flags)))
            .wait()
    };

    wait_for("the stream", || (ctl("get video").code == Some(0)).then_some(()));
    assert!(ctl("--http 192.0.2.1 set video priority=1").error(1).ends_with("give --token-file FILE"));
    ctl("--http 192.0.2.1 --token-file token set video priority=2").success();
    node.wait_for_log("video is set to priority=2, as 192.0.2.1 asked");
    assert_eq!(node.log().matches("is set to").count(), 1);
}

#[test]
fn a_node_of_the_first_release_carries_commands_and_is_named_as_too_old_to_take_them() {
    let sandbox = Sandbox::new();
    let old = sandbox.node("old", &[]);
    let _relay = Process::spawn(sandbox.program(FIRST_RELEASE).args(old.command(&["relay"]).get_args()));
    let base = sandbox.node("base", &[&old]);
    let _ends = [
        base.start(&["relay"]),
        sandbox.node("robot", &[&old]).start(&words("send test --size 96x64 --fps 5")),
    ];
    let ctl = |node: &Node, flags: &str| sandbox.run(&words(&format!("ctl --http {} {flags}", node.http)));
    wait_for("a reply", || (ctl(&base, "--node robot set video priority=1").code == Some(0)).then_some(()));
    assert!(
        ctl(&base, "--node old pause video").error(1).contains("nothing was changed: its hopcast is too old")
    );
    assert!(ctl(&old, "pause video").error(1).contains("its hopcast is too old"));
}
