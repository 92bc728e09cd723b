"""A scenario file: the mesh, what happens to it, and the rules of the run."""

from __future__ import annotations

import random
import tomllib
from bisect import bisect_right
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

SENDER, RECEIVER = "cam", "base"
WARM_UP_S = 5.0

Table = dict[str, Any]


@dataclass
class Link:
    """Both directions between two nodes. `loss` is per attempt; a fade loses every attempt."""

    ends: tuple[str, str]
    mbps: float = 12.0
    loss: float = 0.0
    channel: int = 1
    delay_ms: float = 0.0
    fade_ms: float = 0.0
    fade_every_ms: float = 0.0
    fade_edges: list[float] = field(default_factory=list)

    def draw_fades(self, seed: int, until: float) -> None:
        rng, at = random.Random(f"{seed}/{self.ends}"), 0.0
        while self.fade_ms and at < until:
            for mean_ms in (self.fade_every_ms, self.fade_ms):
                at += rng.expovariate(1000 / mean_ms)
                self.fade_edges.append(at)

    def fading(self, at: float) -> bool:
        return bisect_right(self.fade_edges, at) % 2 == 1


@dataclass
class Scenario:
    """Times are seconds from the first video frame. The warm-up is not scored."""

    name: str
    about: str
    links: list[Link]
    routes: list[list[str]]
    seed: int
    seconds: float = 25.0
    latency_ms: int = 200
    max_kbps: int = 2000
    attempts: int = 7
    mtu: int = 1500
    events: list[Table] = field(default_factory=list)
    traffic: list[Table] = field(default_factory=list)
    wifi: Table = field(default_factory=dict)  # with it, the air is ns-3's and `places` stand for the links
    places: list[Table] = field(default_factory=list)

    @classmethod
    def load(cls, name: str, seed: int) -> Scenario:
        path = Path(name) if name.endswith(".toml") else Path(__file__).parent / f"scenarios/{name}.toml"
        spec = tomllib.loads(path.read_text())
        common = spec.pop("every_link", {})
        links = []
        for entry in spec.pop("links", []):
            own = {"ends": entry} if isinstance(entry, str) else entry
            links.append(Link(**{**common, **own, "ends": tuple(own["ends"].split("-"))}))
        routes = [route.split("-") for route in spec.pop("routes")]
        scenario = cls(name=path.stem, links=links, routes=routes, seed=seed, places=spec.pop("nodes", []), **spec)
        for link in links:
            link.draw_fades(seed, scenario.seconds + 5)
        return scenario

    @property
    def nodes(self) -> list[str]:
        placed = {place["name"] for place in self.places if place.get("runs") != "nothing"}
        return sorted(placed | {end for link in self.links for end in link.ends})
