#!/usr/bin/env python3
"""How soon a change made with `hopcast ctl` at the base takes effect there, and what else it disturbs.

A robot sends two streams and telemetry through a relay, on loopback. The base changes one stream's bitrate and size, in
turn. Each change is timed from the start of `hopcast ctl`: a size until the base has shown a frame of it, and a bitrate
until the start of the first 300 ms in which the base receives within 25% of it. Exits with 1 unless each takes under a
second, the other stream misses no frame, and no datagram of telemetry is lost.
"""

from __future__ import annotations

import argparse
import contextlib
import http.client
import json
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

from page import free_address, running

RATE_FACTOR = 20
MAX_MS = 1000
RATE_WINDOW_S = 0.3
RATE_TOLERANCE = 0.25
GIVE_UP_S = 5
SETTLE_S = 3
DATAGRAMS_PER_S = 50


def received(base: str, stream: str) -> dict[str, Any]:
    with contextlib.closing(http.client.HTTPConnection(base, timeout=5)) as connection:
        connection.request("GET", "/status.json")
        status = json.load(connection.getresponse())
    found: dict[str, Any] = next(it for it in status["receiving"] if it["stream"] == stream)
    return found


def time_change(hopcast: str, base: str, change: str) -> float:
    """In ms; infinite if it never takes effect."""
    key, value = change.split("=")
    start = time.monotonic()
    subprocess.run([hopcast, "ctl", "--http", base, "set", "front", change], check=True, stdout=subprocess.DEVNULL)
    totals: list[tuple[float, int]] = []
    while (now := time.monotonic() - start) < GIVE_UP_S:
        front = received(base, "front")
        if key == "size" and "{width}x{height}".format(**front["format"]["video"]) == value:
            if front["frame_age_ms"] is not None:
                return 1000 * now
        elif key == "max_bitrate":
            totals.append((now, front["video_bytes"]))
            for since, before in [it for it in totals if it[0] <= now - RATE_WINDOW_S][-1:]:
                kbps = (front["video_bytes"] - before) * 8e-3 / (now - since)
                if abs(kbps / float(value.removesuffix("k")) - 1) <= RATE_TOLERANCE:
                    return 1000 * since
        time.sleep(0.02)
    return float("inf")


class Telemetry(threading.Thread):
    """Sends numbered datagrams into a tunnel, and notes those that come out."""

    def __init__(self, inlet: str, outlet: socket.socket) -> None:
        super().__init__(daemon=True)
        self.inlet, self.outlet = ("127.0.0.1", int(inlet.split(":")[1])), outlet
        self.sent, self.is_sending = 0, True
        self.arrived: set[bytes] = set()
        outlet.setblocking(False)

    def run(self) -> None:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as source:
            while self.is_sending:
                source.sendto(self.sent.to_bytes(40), self.inlet)
                self.sent += 1
                time.sleep(1 / DATAGRAMS_PER_S)
                self.collect()

    def collect(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while True:
                self.arrived.add(self.outlet.recv(100))

    def count_lost(self) -> int:
        self.is_sending = False
        self.join()
        time.sleep(1)
        self.collect()
        return self.sent - len(self.arrived)


def measure(hopcast: str, size: str, kbps: int, rounds: int, latency_ms: int) -> dict[str, Any]:
    half = "x".join(str(int(side) // 2) for side in size.split("x"))
    changes = [f"max_bitrate={kbps // RATE_FACTOR}k", f"max_bitrate={kbps}k", f"size={half}", f"size={size}"]
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        key, config = folder / "key", folder / "robot.toml"
        key.touch(0o600)
        key.write_bytes(subprocess.check_output([hopcast, "keygen"]))
        stream = f"source = 'test'\nto = 'base'\nsize = '{size}'\nmax_bitrate = '{kbps}k'\nlatency = '{latency_ms}ms'\n"
        config.write_text("".join(f"[[send]]\nstream = '{name}'\n{stream}" for name in ["front", "rear"]))
        base, relay, inlet = free_address(), free_address(), free_address()
        outlet = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        outlet.bind(("127.0.0.1", 0))
        for command in [
            f"relay --name mast --listen {relay} --no-http",
            f"receive --name base --peer {relay} --http {base} --telemetry robot=udpout:{outlet.getsockname()[1]}",
            f"run --name robot --peer {relay} --no-http --telemetry base=udpin:{inlet} --config {config}",
        ]:
            node = ["env", "-u", "DISPLAY", "-u", "WAYLAND_DISPLAY", hopcast, *command.split()]
            stack.enter_context(running(*node, "--quiet", "--key-file", str(key)))
        time.sleep(2 * SETTLE_S)

        before, telemetry = received(base, "rear"), Telemetry(inlet, outlet)
        telemetry.start()
        times: dict[str, list[float]] = {change: [] for change in changes}
        for change in changes * rounds:
            times[change].append(time_change(hopcast, base, change))
            time.sleep(SETTLE_S)
        lost, after = telemetry.count_lost(), received(base, "rear")
    return {
        "median_ms": {change: round(statistics.median(ms), 0) for change, ms in times.items()},
        "max_ms": {change: round(max(ms), 0) for change, ms in times.items()},
        "other_frames_due": after["frames_due"] - before["frames_due"],
        "other_frames_missed": after["frames_missed"] - before["frames_missed"],
        "datagrams_sent": telemetry.sent,
        "datagrams_lost": lost,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hopcast", default="target/release/hopcast")
    parser.add_argument("--size", default="640x360")
    parser.add_argument("--kbps", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--latency-ms", type=int, default=200)
    args = parser.parse_args()
    figures = measure(args.hopcast, args.size, args.kbps, args.rounds, args.latency_ms)
    print(json.dumps(figures))
    is_harmless = figures["other_frames_due"] and not figures["other_frames_missed"] + figures["datagrams_lost"]
    sys.exit(max(figures["max_ms"].values()) >= MAX_MS or not is_harmless)


if __name__ == "__main__":
    main()
