"""Runs a scenario's air in a process of its own."""

from __future__ import annotations

import multiprocessing
import os
import time
from multiprocessing.connection import Connection

import ns3_air
from hosts import Hosts
from medium import Medium

START_UP_S = 5.0


def start_air(hosts: Hosts) -> tuple[float, Connection]:
    """Returns the scenario's time zero, and where the air's figures will come when it ends."""
    if hosts.scenario.wifi:
        ns3_air.program()
    zero = time.monotonic() + START_UP_S
    results, report = multiprocessing.Pipe(duplex=False)
    multiprocessing.get_context("fork").Process(target=run, args=(hosts, zero, report), daemon=True).start()
    report.close()
    return zero, results


def run(hosts: Hosts, zero: float, report: Connection) -> None:
    os.nice(-10)
    medium = ns3_air.Ns3Air if hosts.scenario.wifi else Medium
    report.send(medium(hosts.scenario, hosts.taps, hosts.macs, zero).run(hosts.scenario.seconds + 0.5))
