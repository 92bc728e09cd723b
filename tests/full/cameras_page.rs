//! The dashboard's video and verdicts, in a real browser, while cameras and links fail.

use serde_json::{Value, json};

use crate::browser::Browser;
use crate::harness::bottleneck::Bottleneck;
use crate::harness::{Node, Process, Sandbox, get, wait_for};
use crate::players::words;

const SMALL: &str = "--to base --size 160x96 --max-bitrate 150k --latency 1s";

fn card(camera: &str) -> String {
    format!(".camera[data-key='{camera}/video']")
}

/// A camera that sees one colour.
fn start_camera(node: &Node, colour: &str, flags: &str) -> Process {
    let source = format!(
        "gst:videotestsrc is-live=true pattern={colour} ! video/x-raw,width=160,height=96,framerate=15/1"
    );
    Process::spawn(node.command(&["send", &source]).args(words(SMALL)).args(words(flags)))
}

/// Waits until a card is live, and its `video` or `canvas` shows this colour.
#[track_caller]
fn wait_for_colour(browser: &Browser, camera: &str, layer: &str, colour: &str) {
    let script = format!(
        "(card => {{
            const [shown, pixel] = [card?.querySelector('{layer}'), new OffscreenCanvas(1, 1).getContext('2d')];
            if (!shown?.checkVisibility({{ opacityProperty: true }}) || card.querySelector('.stale')) return null;
            pixel.drawImage(shown, 0, 0, 1, 1);
            return ['red', 'green', 'blue'].filter((_, index) => pixel.getImageData(0, 0, 1, 1).data[index] > 128);
        }})(document.querySelector({}))",
        json!(card(camera))
    );
    wait_for(&format!("{colour} from {camera}"), || {
        (browser.evaluate(&script) == json!([colour])).then_some(())
    });
    browser.wait_for_text(&format!("{} .state", card(camera)), "live");
}

#[test]
fn three_cameras_each_have_their_picture_through_a_death_and_a_restart_of_each_end() {
    let sandbox = Sandbox::new();
    let browser = Browser::start(&sandbox);
    let base = sandbox.node("base", &[]);
    let receive = ["receive", "--http-host", "base.test"];
    let receiver = base.start(&receive);
    let [front, rear, old] = ["front", "rear", "old"].map(|name| sandbox.node(name, &[&base]));
    let dying = start_camera(&front, "red", "");
    let _others = [start_camera(&rear, "green", ""), start_camera(&old, "blue", "--codec mpeg4")];
    wait_for("three streams", || base.status()["receiving"].get(2).map(drop));
    browser.open_url(&format!("http://base.test:{}/", base.http.port()));
    assert_eq!(browser.evaluate("isSecureContext"), false);
    wait_for_colour(&browser, "front", "video", "red");
    wait_for_colour(&browser, "rear", "video", "green");
    wait_for_colour(&browser, "old", "canvas", "blue");
    browser.wait_for_text(&card("old"), "cannot decode MPEG-4");

    let width =
        || browser.evaluate(&format!("document.querySelector({}).clientWidth", json!(card("rear")))).as_u64();
    let before = width();
    browser.click(&format!("{} .controls button:last-child", card("rear")));
    assert!(width() > before.map(|before| 2 * before));

    drop(dying);
    browser.wait_for_text(&card("front"), "Nothing is arriving from front");
    browser.wait_for_text(&card("front"), "Stale");
    browser.wait_for_text("#connection", "1 of 3");
    browser.wait_for_frames(&format!("{} video", card("rear")), 10);
    browser.click(&format!("{} .name", card("front")));
    browser.wait_for_text("#followed", "front/video");
    assert_eq!(browser.text("#routes"), "", "a dead sender has no route");

    let _restarted = start_camera(&front, "blue", "");
    wait_for_colour(&browser, "front", "video", "blue");
    browser.wait_for_text("#events", "the stream from front has resumed");

    drop(receiver);
    browser.wait_for_text("#connection", "no answer");
    browser.wait_for_text(&card("rear"), "Stale");
    let _receiver = base.start(&receive);
    wait_for_colour(&browser, "front", "video", "blue");
    wait_for_colour(&browser, "rear", "video", "green");
    wait_for_colour(&browser, "old", "canvas", "blue");
    browser.emulate_phone(360);
    assert_eq!(browser.evaluate("document.documentElement.scrollWidth"), 360);
    assert_eq!(browser.exceptions(), Vec::<Value>::new());
}

#[test]
fn a_delayed_hop_is_red_and_first_and_named_and_the_video_survives_loss_and_a_change_of_size() {
    let sandbox = Sandbox::new();
    let browser = Browser::start(&sandbox);
    let (base, relay) = (sandbox.node("base", &[]), sandbox.node("roof", &[]));
    let hop = Bottleneck::before(base.listen, 10_000);
    let send = words("send test --to base --size 320x180 --fps 15 --max-bitrate 400k --latency 600ms");
    let _nodes = [
        base.start(&["receive"]),
        relay.start(&["relay", "--peer", &hop.address.to_string()]),
        sandbox.node("robot", &[&relay]).start(&send),
    ];
    get(base.http, "/");
    browser.open(base.http);
    browser.wait_for_frames("video", 10);
    let wait_for_width = |what, is_right: fn(u64) -> bool| {
        wait_for(what, || {
            browser.evaluate("document.querySelector('video').videoWidth").as_u64().filter(|it| is_right(*it))
        });
        browser.wait_for_frames("video", 10);
    };

    hop.set_kbps(60);
    wait_for_width("a smaller picture", |width| (1..320).contains(&width));
    hop.set_kbps(10_000);
    hop.lose_one_in(4);
    browser.wait_for_frames("video", 30);
    hop.lose_one_in(0);
    wait_for_width("the full size", |width| width == 320);

    hop.set_delay_ms(900);
    browser.wait_for_text("#link-table tr:first-child.poor.in-use", "roof → base");
    browser.wait_for_text(".summary", "roof > base takes");
    let red_lines = || browser.evaluate("document.querySelectorAll('#links .poor.in-use').length");
    wait_for("one red line on the map", || (red_lines() == 1).then_some(()));
    hop.set_delay_ms(0);
    browser.wait_for_text(".state", "live");
    browser.wait_for_frames("video", 10);
    assert_eq!(browser.exceptions(), Vec::<Value>::new());
}

/// As when `ssh -L` is pointed at another machine.
#[test]
fn a_page_that_showed_the_sender_has_the_video_once_a_viewer_answers_at_its_address() {
    let sandbox = Sandbox::new();
    let browser = Browser::start(&sandbox);
    let (mut base, robot) = (sandbox.node("base", &[]), sandbox.node("robot", &[]));
    let sender = start_camera(&robot, "red", "");
    get(robot.http, "/");
    browser.open(robot.http);
    browser.wait_for_text(&card("robot"), "robot/video");
    // The page reads no status until the viewer has the stream, so the card is there throughout.
    browser.evaluate("(window.realFetch = fetch, window.fetch = () => Promise.reject(), null)");
    browser.wait_for_text("#connection", "no answer");
    drop(sender);

    base.http = robot.http;
    let _nodes = [base.start(&["receive"]), start_camera(&sandbox.node("robot", &[&base]), "green", "")];
    wait_for("the stream", || base.status()["receiving"].get(0).map(drop));
    browser.evaluate("(window.fetch = realFetch, null)");
    wait_for_colour(&browser, "robot", "video", "green");
    browser.click(".controls [aria-expanded]");
    browser.wait_for_text(".panel", "record on base");
    assert_eq!(browser.exceptions(), Vec::<Value>::new());
}

#[test]
fn a_camera_with_b_frames_plays_with_its_sound() {
    let sandbox = Sandbox::new();
    let clip = "-f lavfi -i testsrc2=s=160x96:r=15 -f lavfi -i sine=1000 -t 4 -c:v libx264 -bf 2 -g 15 -c:a aac clip.mp4";
    Process::spawn(&mut sandbox.ffmpeg(clip)).wait().success();
    let browser = Browser::start(&sandbox);
    let base = sandbox.node("base", &[]);
    let send = words("send clip.mp4 --passthrough --audio --loop --to base --latency 1s");
    let _nodes = [base.start(&["receive"]), sandbox.node("robot", &[&base]).start(&send)];
    get(base.http, "/");
    browser.open(base.http);
    browser.wait_for_frames("video", 20);

    browser.wait_for_text(".controls", "Sound");
    browser.click(".controls button");
    browser.evaluate(
        "(context => {
            window.analyser = new AnalyserNode(context);
            context.createMediaElementSource(document.querySelector('audio')).connect(analyser).connect(context.destination);
        })(new AudioContext())",
    );
    let loudest_hz = "(levels => {
        analyser.getFloatFrequencyData(levels);
        return levels.indexOf(Math.max(...levels)) * analyser.context.sampleRate / analyser.fftSize;
    })(new Float32Array(analyser.frequencyBinCount))";
    wait_for("the tone", || browser.evaluate(loudest_hz).as_f64().filter(|hz| (hz - 1000.0).abs() < 30.0));
    browser.wait_for_frames("video", 20);

    // Sound that has fallen a second behind catches up, and at no other speed, which Firefox cannot play smoothly.
    let sound =
        |expression| browser.evaluate(&format!("(it => {expression})(document.querySelector('audio'))"));
    wait_for("a second of sound", || {
        sound("it.currentTime - it.buffered.start(0) > 1.1").as_bool().filter(|it| *it)
    });
    sound(
        "(it.onratechange = () => window.hasChangedSpeed = true, window.until = it.currentTime + 1, it.currentTime -= 1)",
    );
    wait_for("the sound to catch up", || {
        sound("it.currentTime > until && it.buffered.end(0) - it.currentTime < 0.8")
            .as_bool()
            .filter(|it| *it)
    });
    assert_eq!(browser.evaluate("window.hasChangedSpeed ?? false"), false);
    assert_eq!(browser.errors(), json!([]));
}
