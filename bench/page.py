#!/usr/bin/env python3
"""How many frames a second the dashboard shows in Chromium, and how far behind --latency.

Each picture bears its number as bars. It is timed from its entering `hopcast send` to the moment at which the
browser says that it reaches the screen. Exits with 1 unless 29 frames a second are shown, and 95% of them at most
150 ms behind the latency.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

FPS = 30
MIN_FPS = 29
MAX_BEHIND_MS = 150
WARM_UP_S = 10
BITS = 16
BAR_HEIGHT = 32

# Notes each picture's number, and the wall-clock time at which it is displayed.
WATCH = f"""
const video = document.querySelector("video");
const bars = new OffscreenCanvas({BITS}, 1).getContext("2d", {{ willReadFrequently: true }});
bars.imageSmoothingEnabled = false;
window.seen = [];
const note = (_, frame) => {{
  bars.drawImage(video, 0, 4, video.videoWidth, 1, 0, 0, {BITS}, 1);
  const levels = bars.getImageData(0, 0, {BITS}, 1).data.filter((_, index) => index % 4 === 1);
  const number = levels.reduce((sum, level, bit) => sum + ((level > 128) << bit), 0);
  seen.push([number, Date.now() + frame.expectedDisplayTime - performance.now()]);
  video.requestVideoFrameCallback(note);
}};
video.requestVideoFrameCallback(note);
"""


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


@contextlib.contextmanager
def running(*command: str) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, bufsize=0)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


class Browser:
    """Headless Chromium, through the ChromeDriver at `driver`. It can reach only loopback."""

    def __init__(self, driver: str) -> None:
        flags = ["--headless", "--window-size=1280,900", "--disable-background-networking", "--disable-dev-shm-usage"]
        flags += ["--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        flags += ["--disable-gpu", "--mute-audio"]
        flags += ["--no-sandbox"] if os.geteuid() == 0 else []
        self.url = f"http://{driver}/session"
        capabilities = {"alwaysMatch": {"goog:chromeOptions": {"args": flags}}}
        self.url += "/" + self.call("", {"capabilities": capabilities})["sessionId"]

    def call(self, command: str, body: object, method: str = "POST") -> Any:
        request = urllib.request.Request(self.url + command, json.dumps(body).encode(), method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as reply:
            return json.load(reply)["value"]

    def run(self, script: str) -> Any:
        return self.call("/execute/sync", {"script": script, "args": []})

    def close(self) -> None:
        self.call("", {}, "DELETE")


class Camera:
    """Writes numbered, moving pictures in real time, and notes when."""

    def __init__(self, pipe: IO[bytes], width: int, height: int) -> None:
        source = ["-f", "lavfi", "-i", f"testsrc2=s={width}x{height}:r={FPS}:d=2", "-pix_fmt", "yuv420p"]
        self.pictures = memoryview(subprocess.check_output(["ffmpeg", "-v", "error", *source, "-f", "rawvideo", "-"]))
        self.pipe, self.width, self.size = pipe, width, width * height * 3 // 2
        self.written_ms: list[float] = []
        pipe.write(f"YUV4MPEG2 W{width} H{height} F{FPS}:1 Ip A1:1 C420\n".encode())

    def film(self, seconds: float) -> None:
        start = time.monotonic()
        for index in range(round(seconds * FPS)):
            number = len(self.written_ms)
            bars = bytes(235 if number >> (x * BITS // self.width) & 1 else 16 for x in range(self.width)) * BAR_HEIGHT
            at = number * self.size % len(self.pictures)
            frame = b"FRAME\n" + bars + self.pictures[at + len(bars) : at + self.size]
            time.sleep(max(0, start + index / FPS - time.monotonic()))
            self.written_ms.append(1000 * time.time())
            self.pipe.write(frame)


def measure(hopcast: str, width: int, height: int, latency_ms: int, seconds: int) -> dict[str, float]:
    with contextlib.ExitStack() as stack:
        key = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "key"
        key.touch(0o600)
        key.write_bytes(subprocess.check_output([hopcast, "keygen"]))
        base, driver = free_address(), free_address()
        stack.enter_context(running("chromedriver", f"--port={driver.split(':')[1]}"))
        receive = ["receive", "--name", "base", "--listen", base, "--http", base, "--report", os.devnull]
        stack.enter_context(running("env", "-u", "DISPLAY", hopcast, *receive, "--key-file", str(key)))
        time.sleep(2)
        browser = stack.enter_context(contextlib.closing(Browser(driver)))
        browser.call("/url", {"url": f"http://{base}/"})
        send = ["send", "-", "--to", "base", "--name", "camera", "--peer", base, "--latency", f"{latency_ms}ms"]
        sender = stack.enter_context(running(hopcast, *send, "--no-http", "--key-file", str(key)))
        assert sender.stdin
        camera = Camera(sender.stdin, width, height)
        # The page is told to watch from its own timer, so that the camera never waits for the browser.
        browser.run(f"setTimeout(() => {{ {WATCH} }}, {WARM_UP_S * 500})")
        camera.film(WARM_UP_S + seconds + 2 + latency_ms / 1000)
        seen = browser.run("return window.seen ?? []")

    timed = range(WARM_UP_S * FPS, (WARM_UP_S + seconds) * FPS)
    shown_ms = {number: at for number, at in reversed(seen) if number in timed}
    if len(shown_ms) < 2:
        sys.exit("the page showed no video")
    behind = [at - camera.written_ms[number] - latency_ms for number, at in shown_ms.items()]
    return {
        "frames_per_s": round(len(shown_ms) / seconds, 2),
        "behind_median_ms": round(statistics.median(behind)),
        "behind_p95_ms": round(statistics.quantiles(behind, n=20)[-1]),
        "behind_max_ms": round(max(behind)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hopcast", default="target/release/hopcast")
    parser.add_argument("--size", default="640x360")
    parser.add_argument("--latency-ms", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=60)
    args = parser.parse_args()
    width, height = map(int, args.size.split("x"))
    figures = measure(args.hopcast, width, height, args.latency_ms, args.seconds)
    print(json.dumps(figures))
    sys.exit(figures["frames_per_s"] < MIN_FPS or figures["behind_p95_ms"] > MAX_BEHIND_MS)


if __name__ == "__main__":
    main()
