//! Headless Chromium, driven through ChromeDriver by the W3C's WebDriver protocol.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::fs::MetadataExt;

use serde_json::{Value, json};

use crate::harness::{Process, Sandbox, TIMEOUT, free_address, wait_for};

/// Chromium stays on loopback, and does nothing in the background.
const FLAGS: [&str; 12] = [
    "--headless",
    "--window-size=1200,900",
    "--mute-audio",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-features=WebRtcHideLocalIpsWithMdns",
    "--allow-loopback-in-peer-connection",
    "--host-resolver-rules=MAP base.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/// The key under which WebDriver names an element.
const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";

pub struct Browser {
    address: SocketAddr,
    session: String,
    _driver: Process,
}

impl Browser {
    pub fn start(sandbox: &Sandbox) -> Self {
        let address = free_address();
        let driver =
            Process::spawn(sandbox.program("chromedriver").arg(format!("--port={}", address.port())));
        wait_for("ChromeDriver", || TcpStream::connect(address).ok());
        // Chromium refuses to run its sandbox as root.
        let is_root = std::fs::metadata("/proc/self").unwrap().uid() == 0;
        let flags: Vec<&str> = FLAGS.into_iter().chain(is_root.then_some("--no-sandbox")).collect();
        let capabilities =
            json!({ "goog:chromeOptions": { "args": flags }, "goog:loggingPrefs": { "browser": "SEVERE" } });
        let reply =
            call(address, "POST /session", &json!({ "capabilities": { "alwaysMatch": capabilities } }))
                .unwrap();
        let session = reply["sessionId"].as_str().unwrap_or_else(|| panic!("{reply}")).to_owned();
        Self { address, session, _driver: driver }
    }

    pub fn open(&self, server: SocketAddr) {
        self.open_url(&format!("http://{server}/"));
    }

    /// The host `base.test` is loopback too, but not a secure context.
    pub fn open_url(&self, url: &str) {
        self.post("url", json!({ "url": url }));
    }

    /// Shows pages as on a phone this many pixels wide.
    pub fn emulate_phone(&self, width: u32) {
        let screen = json!({ "width": width, "height": 800, "deviceScaleFactor": 1, "mobile": true });
        self.post(
            "goog/cdp/execute",
            json!({ "cmd": "Emulation.setDeviceMetricsOverride", "params": screen }),
        );
    }

    /// The value of a JavaScript expression in the page.
    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// The visible text of the first element that `selector` finds; empty if there is none.
    pub fn text(&self, selector: &str) -> String {
        let element = format!("document.querySelector({})", json!(selector));
        let text = self.evaluate(&format!("{element}?.checkVisibility() && {element}.innerText"));
        text.as_str().unwrap_or_default().to_owned()
    }

    /// Waits until that text holds `words`.
    #[track_caller]
    pub fn wait_for_text(&self, selector: &str, words: &str) {
        wait_for(&format!("{words:?} in {selector}"), || self.text(selector).contains(words).then_some(()));
    }

    /// Waits until the video element that `selector` finds has decoded this many more frames.
    #[track_caller]
    pub fn wait_for_frames(&self, selector: &str, frames: u64) {
        let video = format!("document.querySelector({})", json!(selector));
        let mut least = u64::MAX;
        wait_for(&format!("{frames} frames in {selector}"), || {
            let count =
                self.evaluate(&format!("{video}?.getVideoPlaybackQuality().totalVideoFrames")).as_u64()?;
            least = least.min(count);
            (count >= least + frames).then_some(())
        });
    }

    /// Clicks with the mouse.
    pub fn click(&self, selector: &str) {
        self.post_to_element(selector, "click", json!({}));
    }

    /// Types over what a field holds. A line end is the Enter key.
    pub fn fill(&self, selector: &str, text: &str) {
        self.post_to_element(selector, "clear", json!({}));
        self.post_to_element(selector, "value", json!({ "text": text }));
    }

    fn post_to_element(&self, selector: &str, command: &str, body: Value) {
        let found = self.post("element", json!({ "using": "css selector", "value": selector }));
        self.post(&format!("element/{}/{command}", found[ELEMENT].as_str().unwrap()), body);
    }

    /// Exceptions, failed requests and breaches of the content security policy, since the last call.
    pub fn errors(&self) -> Value {
        self.post("se/log", json!({ "type": "browser" }))
    }

    /// Those of the [errors](Browser::errors) that are not failed requests, as when a node has stopped.
    pub fn exceptions(&self) -> Vec<Value> {
        self.errors()
            .as_array()
            .unwrap()
            .iter()
            .filter(|error| error["source"] != "network")
            .cloned()
            .collect()
    }

    fn post(&self, command: &str, body: Value) -> Value {
        let reply = call(self.address, &format!("POST /session/{}/{command}", self.session), &body).unwrap();
        assert!(reply.get("error").is_none(), "{command}: {reply}");
        reply
    }
}

impl Drop for Browser {
    /// Chromium would outlive its driver.
    fn drop(&mut self) {
        let _ = call(self.address, &format!("DELETE /session/{}", self.session), &json!({}));
    }
}

fn call(driver: SocketAddr, request: &str, body: &Value) -> io::Result<Value> {
    let (mut stream, body) = (TcpStream::connect(driver)?, body.to_string());
    stream.set_read_timeout(Some(TIMEOUT))?;
    let request =
        format!("{request} HTTP/1.1\r\nHost: {driver}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    stream.write_all(request.as_bytes())?;
    let mut reply = BufReader::new(stream);
    let headers = reply.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let lengths =
        headers.filter_map(|line| line.to_lowercase().strip_prefix("content-length:")?.trim().parse().ok());
    let length = lengths.last().unwrap_or(0);
    Ok(serde_json::from_reader::<_, Value>(reply.take(length))?["value"].take())
}
