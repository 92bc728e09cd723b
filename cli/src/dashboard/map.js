// The mesh as a map: links coloured by quality, with the video flowing along its routes.

/** @import { Point } from "./layout.js" */
/** @import { Link, Status } from "./status.js" */
/** @import { Route } from "./routes.js" */
/** @import { Stream } from "./streams.js" */
import { byId, set, svg, sync } from "./dom.js";
import { labelsFor } from "./labels.js";
import { byHops, byPosition } from "./layout.js";
import { describe } from "./links.js";
import { toggleRelay } from "./relays.js";

/** How long a node or link that has gone stays on the map, so that a failure shows and moves nothing. */
const REMEMBERED_S = 300;

/** A mesh of more nodes than this is drawn with smaller ones. */
const MAX_FULL_SIZE_NODES = 12;

/** @type {Map<string, { ends: [string, string], seenAt: number }>} */
const remembered = new Map();

// The dots move in steps. A CSS animation would have the map drawn again sixty times a second, at the video's expense.
let flowed = 0;
if (!matchMedia("(prefers-reduced-motion)").matches) {
  setInterval(() => set(byId("flows"), { "stroke-dashoffset": -(flowed = (flowed + 7) % 28) }), 200);
}

/** @param {string} a @param {string} b */
const pairKey = (a, b) => JSON.stringify([a, b].sort());

/**
 * @param {Status} status
 * @param {Stream[]} streams
 */
export function showMap(status, streams) {
  remember(status);
  const routes = streams.flatMap((stream) => stream.routes);
  const places = placeNodes(status, streams[0]?.ends[1] ?? status.name);
  drawLinks(status, places);
  drawFlows(routes, places);
  drawNodes(status, places, streams.flatMap(({ ends }) => ends), routes.flatMap(({ path }) => path));
}

/** @param {Status} status */
function remember({ links, relays }) {
  const now = performance.now() / 1000;
  for (const { from, to } of links) remembered.set(pairKey(from, to), { ends: [from, to], seenAt: now });
  for (const [key, { ends, seenAt }] of remembered) {
    const restorable = relays.some(({ name }) => ends.includes(name));
    if (!restorable && now - seenAt > REMEMBERED_S) remembered.delete(key);
  }
}

/**
 * Sizes the map, and gives each node's place on it in pixels.
 * @param {Status} status
 * @param {string} viewer
 */
function placeNodes(status, viewer) {
  /** @type {Map<string, Set<string>>} */
  const neighbours = new Map([...status.nodes, ...status.relays].map(({ name }) => [name, new Set()]));
  for (const { ends } of remembered.values()) {
    for (const name of ends) neighbours.set(name, new Set([...(neighbours.get(name) ?? []), ...ends]));
  }
  const map = byId("map");
  const positions = new Map(status.nodes.flatMap(({ name, position }) => (position ? [[name, position]] : [])));
  const allPositioned = positions.size > 1 && positions.size === status.nodes.length;
  const { places, height } = allPositioned ? byPosition(positions, map.clientWidth) : byHops(neighbours, viewer, map.clientWidth);
  set(map, { height });
  return places;
}

/**
 * A straight line, unless that would pass through another node.
 * @param {Map<string, Point>} places
 * @param {[string, string]} ends
 */
function linkPath(places, ends) {
  const [a, b] = ends.map((name) => places.get(name));
  if (!a || !b) return "";
  const length = Math.hypot(b.x - a.x, b.y - a.y);
  /** @param {Point} c */
  const isOnTheWay = (c) => Math.hypot(c.x - a.x, c.y - a.y) + Math.hypot(c.x - b.x, c.y - b.y) < length + 1;
  const blocked = [...places.values()].some((place) => place !== a && place !== b && isOnTheWay(place));
  const bend = blocked ? Math.min(0.3, 60 / length) * Math.sign(b.x - a.x || b.y - a.y) : 0;
  const control = [(a.x + b.x) / 2 + bend * (b.y - a.y), (a.y + b.y) / 2 - bend * (b.x - a.x)];
  return `M${a.x},${a.y}Q${control.join()} ${b.x},${b.y}`;
}

/**
 * @param {Status} status
 * @param {Map<string, Point>} places
 */
function drawLinks(status, places) {
  /** @type {Map<string, Link[]>} */
  const directions = new Map();
  for (const link of status.links) {
    const key = pairKey(link.from, link.to);
    directions.set(key, [...(directions.get(key) ?? []), link]);
  }
  sync(byId("links"), remembered, () => svg("path"), (path, { ends }) => {
    const links = directions.get(pairKey(...ends)) ?? [];
    // An end that no longer reports the link has lost it, whatever the other last said.
    const [first, other] = links;
    // A hop in use may be known only from its sender's announcement, which has one direction.
    const isUp = other ? other.grade !== "down" : first?.in_use;
    const grade = first && isUp ? first.grade : "down";
    // Faint if only a report tells of it, since that may be minutes old.
    const opacity = grade !== "down" && !first?.in_use && first?.age_ms === null ? 0.45 : 1;
    set(path, { d: linkPath(places, ends), class: first?.in_use ? `${grade} in-use` : grade, opacity });
    path.replaceChildren(svg("title", {}, links.map(describe).join("\n") || "silent"));
  });
}

/**
 * @param {Route[]} routes
 * @param {Map<string, Point>} places
 */
function drawFlows(routes, places) {
  /** @type {Map<string, { ends: [string, string], share: number }>} */
  const hops = new Map();
  for (const { hops: steps, share } of routes) {
    for (const ends of steps) {
      const key = JSON.stringify(ends);
      hops.set(key, { ends, share: Math.min(1, (hops.get(key)?.share ?? 0) + (share ?? 0)) });
    }
  }
  sync(byId("flows"), hops, () => svg("path", { class: "route" }), (path, { ends, share }) => {
    set(path, { d: linkPath(places, ends), "stroke-width": 6 + 4 * share });
  });
}

/**
 * @param {Status} status
 * @param {Map<string, Point>} places
 * @param {string[]} ends
 * @param {string[]} inUse
 */
function drawNodes(status, places, ends, inUse) {
  const labels = labelsFor(places, byId("map").clientWidth, [...ends, ...inUse]);
  const radius = places.size > MAX_FULL_SIZE_NODES ? 7 : 13;
  const nodes = new Map([...places].map(([name, place]) => [name, { name, ...place }]));
  sync(byId("nodes"), nodes, ({ name }) => createNode(name), (node, { name, x, y }) => {
    const relay = status.relays.find((relay) => relay.name === name);
    set(node, { transform: `translate(${x},${y})` });
    node.querySelector("circle")?.setAttribute("r", String(radius));
    const [text, { words, shift }] = [node.querySelector("text"), labels.get(name) ?? { words: "", shift: 0 }];
    if (text && text.textContent !== words) text.textContent = words;
    if (text) set(text, { x: shift, y: radius + 15 });
    node.classList.toggle("end", ends.includes(name));
    node.classList.toggle("switchable", relay !== undefined);
    node.classList.toggle("gone", relay ? !relay.running : status.nodes.every((known) => known.name !== name));
  });
}

/** @param {string} name */
function createNode(name) {
  const node = svg("g", {}, svg("circle"), svg("text"), svg("title", {}, name));
  node.addEventListener("click", () => toggleRelay(name));
  return node;
}
