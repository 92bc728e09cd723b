#!/usr/bin/env python3
"""What `hopcast send` and `receive` cost in CPU and delay, beside a bare gst-launch RTP pipeline.

Both get the same pictures on stdin in real time, code them with the same x264 settings, cross
loopback, decode, and give the pictures back on stdout.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import signal
import socket
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO

FPS = 30
KBPS = 2000
WARM_UP_FRAMES = FPS  # not timed: encoders start, and links are measured
START_UP_S = 1.0
PIXELS_PER_THREAD = 300_000  # as in `send`
FRAME_MARK = b"FRAME\n"


@dataclass
class Clip:
    width: int
    height: int
    frames: list[bytes]

    @classmethod
    def load(cls, path: Path, count: int) -> Clip:
        probe = ["ffprobe", "-v", "error", "-select_streams", "v:0", "-show_streams", "-of", "json", str(path)]
        stream = json.loads(subprocess.check_output(probe))["streams"][0]
        decode = ["ffmpeg", "-v", "error", "-i", str(path), "-frames:v", str(count), "-fps_mode", "passthrough"]
        raw = subprocess.check_output([*decode, "-pix_fmt", "yuv420p", "-f", "rawvideo", "-"])
        size = stream["width"] * stream["height"] * 3 // 2
        return cls(stream["width"], stream["height"], [raw[at : at + size] for at in range(0, len(raw), size)])


@dataclass
class Ends:
    send: list[str]
    receive: list[str]
    y4m: bool


@dataclass
class Cost:
    send_cpu_s: float
    receive_cpu_s: float
    median_delay_ms: float
    p95_delay_ms: float
    frames_missed: int


def free_port() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def rtp(clip: Clip) -> Ends:
    port = free_port()
    threads = max(1, min(len(os.sched_getaffinity(0)), clip.width * clip.height // PIXELS_PER_THREAD))
    send = (
        f"fdsrc blocksize={len(clip.frames[0])}"
        f" ! rawvideoparse width={clip.width} height={clip.height} format=i420 framerate={FPS}/1"
        f" ! x264enc tune=zerolatency speed-preset=veryfast threads={threads} bitrate={KBPS} vbv-buf-capacity=100"
        " key-int-max=2147483647 option-string=slice-max-size=1060:scenecut=0"
        f" ! rtph264pay mtu=1200 ! udpsink host=127.0.0.1 port={port} sync=false"
    )
    receive = (
        f"udpsrc address=127.0.0.1 port={port} caps=application/x-rtp,media=video,clock-rate=90000,encoding-name=H264"
        " ! rtph264depay ! avdec_h264 ! videoconvert ! video/x-raw,format=I420 ! fdsink sync=false"
    )
    return Ends(["gst-launch-1.0", "-q", *send.split()], ["gst-launch-1.0", "-q", *receive.split()], y4m=False)


def hopcast(program: str, key: Path, latency_ms: int) -> Ends:
    viewer = f"127.0.0.1:{free_port()}"
    node = ["--quiet", "--key-file", str(key)]
    limits = ["--latency", f"{latency_ms}ms", "--max-bitrate", f"{KBPS}k"]
    camera = ["--name", "camera", "--listen", f"127.0.0.1:{free_port()}", "--peer", viewer]
    return Ends(
        [program, "send", "-", "--to", "viewer", *limits, *camera, *node],
        [program, "receive", "--output", "-", "--name", "viewer", "--listen", viewer, *node],
        y4m=True,
    )


def feed(clip: Clip, pipe: IO[bytes], y4m: bool) -> list[float]:
    """Returns when each frame began to be written."""
    pipe.write(f"YUV4MPEG2 W{clip.width} H{clip.height} F{FPS}:1 C420jpeg\n".encode() * y4m)
    pipe.flush()
    zero, written = time.monotonic() + START_UP_S, []
    for index, frame in enumerate(clip.frames):
        time.sleep(max(0.0, zero + index / FPS - time.monotonic()))
        written.append(time.monotonic())
        pipe.writelines([FRAME_MARK * y4m, frame])
        pipe.flush()
    return written


def watch(clip: Clip, pipe: IO[bytes], y4m: bool, seen: list[tuple[float, bool]]) -> None:
    """Notes when each picture had been read, and whether it was a new one."""
    size, before = len(clip.frames[0]) + len(FRAME_MARK) * y4m, b""
    if y4m:
        pipe.readline()
    while len(picture := pipe.read(size)) == size:
        seen.append((time.monotonic(), picture != before))
        before = picture


@contextlib.contextmanager
def running(command: list[str], stdin: int, stdout: int) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdin=stdin, stdout=stdout) as process:
        try:
            yield process
        finally:
            process.kill()


def cpu_seconds_at_end(process: subprocess.Popen[bytes]) -> float:
    _, _, usage = os.wait4(process.pid, 0)
    return round(usage.ru_utime + usage.ru_stime, 2)


def measure(clip: Clip, ends: Ends) -> Cost:
    seen: list[tuple[float, bool]] = []
    with (
        running(ends.receive, subprocess.DEVNULL, subprocess.PIPE) as receiver,
        running(ends.send, subprocess.PIPE, subprocess.DEVNULL) as sender,
    ):
        assert sender.stdin and receiver.stdout
        watcher = threading.Thread(target=watch, args=(clip, receiver.stdout, ends.y4m, seen))
        watcher.start()
        written = feed(clip, sender.stdin, ends.y4m)
        sender.stdin.close()
        send_cpu = cpu_seconds_at_end(sender)
        time.sleep(0.3)
        receiver.send_signal(signal.SIGINT)
        receive_cpu = cpu_seconds_at_end(receiver)
        watcher.join()
    # Paired from the end, as a picture may be missing before the first key frame.
    pairs = list(zip(reversed(written[WARM_UP_FRAMES:]), reversed(seen), strict=False))
    delays = [1000 * (read - wrote) for wrote, (read, is_new) in pairs if is_new]
    missed = len(written) - WARM_UP_FRAMES - len(delays)
    twentieths = statistics.quantiles(delays, n=20) if len(delays) > 1 else [float("nan")] * 19
    return Cost(send_cpu, receive_cpu, round(twentieths[9], 1), round(twentieths[18], 1), missed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="a video in which every frame differs from the one before")
    parser.add_argument("--hopcast", default="target/release/hopcast")
    parser.add_argument("--frames", type=int, default=300)
    parser.add_argument("--latencies", type=int, nargs="+", default=[200, 40, 30, 25, 20, 15], metavar="MS")
    args = parser.parse_args()
    clip = Clip.load(args.clip, args.frames)
    print(json.dumps({"version": 1, "system": "rtp", **asdict(measure(clip, rtp(clip)))}), flush=True)
    with tempfile.NamedTemporaryFile() as key:
        subprocess.run([args.hopcast, "keygen"], stdout=key, check=True)
        for latency in args.latencies:
            cost = measure(clip, hopcast(args.hopcast, Path(key.name), latency))
            print(json.dumps({"version": 1, "system": "hopcast", "latency_ms": latency, **asdict(cost)}), flush=True)


if __name__ == "__main__":
    main()
