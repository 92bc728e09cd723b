//! The documented way to WebRTC and large audiences: `receive` publishes over SRT to the real MediaMTX.

use std::fs;
use std::net::TcpStream;

use crate::browser::Browser;
use crate::harness::{Process, Sandbox, free_address, get, wait_for};
use crate::players::words;

/// Where `make test-full` puts it.
const MEDIAMTX: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../target/mediamtx/bin/mediamtx");

#[test]
fn a_browser_plays_webrtc_with_sound_and_ffmpeg_plays_rtsp() {
    let sandbox = Sandbox::new();
    let [srt, rtsp, webrtc, ice] = [(); 4].map(|()| free_address());
    let settings = format!(
        "{{rtmp: no, hls: no, srtAddress: '{srt}', rtspAddress: '{rtsp}', rtspTransports: [tcp], \
         webrtcAddress: '{webrtc}', webrtcLocalUDPAddress: '{ice}', webrtcICEServers2: [], \
         webrtcIPsFromInterfaces: no, webrtcAdditionalHosts: [127.0.0.1], paths: {{north: {{}}}}}}"
    );
    fs::write(sandbox.path("mediamtx.yml"), settings).unwrap();
    let _server = Process::spawn(sandbox.program(MEDIAMTX).arg("mediamtx.yml"));
    wait_for("MediaMTX", || TcpStream::connect(webrtc).ok());

    let clip = "-f lavfi -i testsrc2=s=160x96:r=15 -f lavfi -i sine=1000 -t 4 -c:a aac clip.mp4";
    Process::spawn(&mut sandbox.ffmpeg(clip)).wait().success();
    let base = sandbox.node("base", &[]);
    let receiver =
        base.start(&["receive", "-o", "all.mkv", "-o", &format!("srt://{srt}?streamid=publish:north")]);
    let _sender =
        sandbox.node("roof", &[&base]).start(&words("send clip.mp4 --audio --loop --to base --latency 1s"));

    let browser = Browser::start(&sandbox);
    assert_eq!(get(webrtc, "/north/").0, 200);
    browser.open_url(&format!("http://{webrtc}/north/"));
    browser.wait_for_frames("video", 30);
    let sound = "document.querySelector('video').srcObject.getAudioTracks().some(track => !track.muted)";
    wait_for("sound", || (browser.evaluate(sound) == true).then_some(()));

    let watch = format!(
        "-rtsp_transport tcp -i rtsp://{rtsp}/north -vf select=key+selected_n -frames:v 15 -fps_mode passthrough seen.y4m"
    );
    Process::spawn(&mut sandbox.ffmpeg(&watch)).wait().success();
    receiver.interrupt().success();
    let (seen, recorded) = (sandbox.picture_hashes("seen.y4m"), sandbox.picture_hashes("all.mkv"));
    assert!(seen.len() == 15 && seen.iter().all(|picture| recorded.contains(picture)), "{seen:?}");
}
