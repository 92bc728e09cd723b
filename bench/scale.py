#!/usr/bin/env python3
"""Times `hopcast sim` on 100 nodes and on larger meshes of the same density, and prints a table."""

from __future__ import annotations

import argparse
import json
import math
import os
import statistics
import subprocess
import sys

# The built-in `hundred-nodes`: a node for each square of 70 m, and a stream for each ten nodes.
METRES_PER_NODE = 70
NODES_PER_STREAM = 10
LEAD_IN_S = 30


def measure(program: str, nodes: int, seconds: int, seed: int) -> str:
    """One row of the table. Time and memory are the whole process's, with booting and encoding."""
    side = round(METRES_PER_NODE * math.sqrt(nodes))
    settings = {
        "layout.random": nodes,
        "layout.area_m": [side, side],
        "streams.*.count": nodes // NODES_PER_STREAM,
        "lead_in": LEAD_IN_S,
        "seconds": seconds,
        "video.size": [176, 144],
    }
    command = [program, "sim", "hundred-nodes", "--fast", "--json", f"--seed={seed}"]
    command += [f"--set={key}={value}" for key, value in settings.items()]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        output = process.stdout.read() if process.stdout else b""
        _, status, usage = os.wait4(process.pid, 0)
    if status != 0:
        sys.exit(f"scale: the run of {nodes} nodes failed")
    report = json.loads(output)
    cpu = usage.ru_utime + usage.ru_stime
    spoiled = statistics.mean(stream["spoiled_pct"] for stream in report["streams"])
    air = report["air"]
    return (
        f"| {nodes} | {len(report['streams'])} | {cpu:.1f} s | {seconds / cpu:.2f} "
        f"| {usage.ru_maxrss * 1024 / 1e6:.0f} MB | {air['mean_control_pct']:.2f}% "
        f"| {air['control_pct']:.2f}% | {spoiled:.1f}% |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nodes", type=int, nargs="*", default=[100, 1000])
    parser.add_argument("--seconds", type=int, default=25, help="of video")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--program", default="target/release/hopcast")
    args = parser.parse_args()
    if not os.access(args.program, os.X_OK):
        sys.exit(f"scale: there is no program at {args.program}: run `make build`")
    print("| Nodes | Streams | CPU | Times real time | Memory | Control, mean | At the worst radio | Spoiled |")
    print("|---" * 8 + "|")
    for nodes in args.nodes:
        print(measure(args.program, nodes, args.seconds, args.seed), flush=True)


if __name__ == "__main__":
    main()
