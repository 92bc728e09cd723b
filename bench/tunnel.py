"""A TCP transfer and pings between the two ends of a mesh, through `hopcast --ip` or by the kernel's own routes."""

from __future__ import annotations

import json
import re
import subprocess
import time
from statistics import mean, quantiles

from hosts import Hosts
from scenario import RECEIVER, SENDER, WARM_UP_S

ADDRESSES = {SENDER: "10.99.0.1", RECEIVER: "10.99.0.2"}
SOURCES = {"up": SENDER, "down": RECEIVER}
PING_INTERVAL_S = 0.1


def ip_flags(node: str) -> list[str]:
    return ["--ip", f"{ADDRESSES[node]}/24"] if node in ADDRESSES else []


class EndToEnd:
    """From 1 s to 1 s before the scenario's end. `direction` is `up` from the camera, `down` to it, or `none`."""

    def __init__(self, hosts: Hosts, direction: str, addresses: dict[str, str], zero: float):
        seconds, self.client = int(hosts.scenario.seconds) - 2, None
        if source := SOURCES.get(direction):
            hosts.start(source, ["iperf3", "--server", "--one-off"])
        time.sleep(max(0.0, zero + 1 - time.monotonic()))
        if source:
            # Only the receiver's figures are needed, so it is not left to finish: that would wait for the queues.
            flags = ["--reverse", "--congestion", "cubic", "--time", str(seconds), "--json"]
            client = ["timeout", "--signal=INT", str(seconds), "iperf3", "--client", addresses[source], *flags]
            self.client = hosts.start(SENDER if source == RECEIVER else RECEIVER, client, stdout=subprocess.PIPE)
        time.sleep(max(0.0, zero + WARM_UP_S - time.monotonic()))
        self.pings = int((seconds - WARM_UP_S) / PING_INTERVAL_S)
        ping = ["ping", "-i", str(PING_INTERVAL_S), "-c", str(self.pings), "-W", "1", addresses[SENDER]]
        self.ping = hosts.start(RECEIVER, ping, stdout=subprocess.PIPE)

    def score(self) -> dict[str, float]:
        """A ping that was lost counts as one of 1 s."""
        times = [float(ms) for ms in re.findall(rb"time=([\d.]+) ms\n", self.ping.communicate(timeout=10)[0])]
        lost = self.pings - len(times)
        percentiles = quantiles(times + [1000.0] * lost, n=100)
        figures = {"ping_ms": round(percentiles[49]), "ping_p95_ms": round(percentiles[94]), "pings_lost": lost}
        if self.client:
            report, _ = json.JSONDecoder().raw_decode(self.client.communicate(timeout=10)[0].decode())
            kbps = [it["sum"]["bits_per_second"] / 1000 for it in report["intervals"] if it["sum"]["seconds"] > 0.9]
            figures["tcp_kbps"] = round(mean(kbps[int(WARM_UP_S) - 1 :]))
        return dict(figures)
