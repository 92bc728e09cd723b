// Where each node goes on a map of a given width, and how high that makes it. All in pixels.

/** @import { Position } from "./status.js" */

/** @typedef {{ x: number, y: number }} Point */
/** @typedef {{ places: Map<string, Point>, height: number }} Layout */

/** The least room for a node and its label. */
const CELL = { width: 74, height: 56 };
const MIN_HEIGHT = 230;

/** The most nodes in a column. */
const MAX_ROWS = 8;

/** Labels hang below their nodes, so everything sits this much higher. */
const RAISED = 8;

/**
 * Nodes that know where they stand, with north up and both directions to one scale.
 * @param {Map<string, Position>} positions
 * @param {number} width
 * @returns {Layout}
 */
export function byPosition(positions, width) {
  const height = Math.max(MIN_HEIGHT, 1.3 * CELL.height * Math.sqrt(positions.size));
  const across = extent([...positions.values()].map(({ x }) => x));
  const up = extent([...positions.values()].map(({ y }) => y));
  const scale = Math.max(across.span / (width - CELL.width), up.span / (height - CELL.height)) || 1;
  /** @param {Position} position */
  const place = ({ x, y }) => ({ x: width / 2 + (x - across.middle) / scale, y: height / 2 - RAISED - (y - up.middle) / scale });
  return { places: new Map([...positions].map(([name, position]) => [name, place(position)])), height };
}

/** @param {number[]} values */
function extent(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return { span: high - low, middle: (low + high) / 2 };
}

/**
 * Nodes in layers by their hops from the viewer, which is on the right or, if the layers do not fit, at the bottom.
 * @param {Map<string, Set<string>>} neighbours Of every node.
 * @param {string} viewer
 * @param {number} width
 * @returns {Layout}
 */
export function byHops(neighbours, viewer, width) {
  const layers = inLayers(neighbours, neighbours.has(viewer) ? viewer : ([...neighbours.keys()][0] ?? viewer)).reverse();
  const fitting = Math.max(1, Math.floor(width / CELL.width));
  const columns = layers.flatMap((layer) => wrapped(layer, MAX_ROWS));
  const isAcross = columns.length <= fitting;
  const lines = isAcross ? columns : layers.flatMap((layer) => wrapped(layer, fitting));
  const rows = isAcross ? Math.max(...lines.map((line) => line.length)) : lines.length;
  const height = Math.max(MIN_HEIGHT, CELL.height * rows);
  const places = lines.flatMap((line, index) =>
    line.map((name, place) => {
      const [along, within] = [(index + 0.5) / lines.length, (place + 0.5) / line.length];
      const [x, y] = isAcross ? [along, within] : [within, along];
      return /** @type {const} */ ([name, { x: x * width, y: y * height - RAISED }]);
    }),
  );
  return { places: new Map(places), height };
}

/**
 * A layer in as few lines as hold it. Nodes are dealt out in turn, so that each stays near its neighbours.
 * @param {string[]} layer
 * @param {number} most
 */
function wrapped(layer, most) {
  const count = Math.ceil(layer.length / most);
  return Array.from({ length: count }, (_, line) => layer.filter((_, index) => index % count === line));
}

/**
 * Each layer is ordered by the mean place of its neighbours in the one before. Nodes out of reach come last.
 * @param {Map<string, Set<string>>} neighbours
 * @param {string} first
 */
function inLayers(neighbours, first) {
  const placed = new Set([first]);
  const layers = [];
  for (let layer = [first]; layer.length > 0; ) {
    layers.push(layer);
    const before = layer;
    /** @param {string} name */
    const level = (name) => {
      const places = before.flatMap((other, index) => (neighbours.get(name)?.has(other) ? [index] : []));
      return places.reduce((sum, place) => sum + place, 0) / places.length;
    };
    layer = [...new Set(before.flatMap((name) => [...(neighbours.get(name) ?? [])]))].filter((name) => !placed.has(name));
    layer.sort((a, b) => level(a) - level(b) || a.localeCompare(b, undefined, { numeric: true }));
    layer.forEach((name) => placed.add(name));
  }
  const others = [...neighbours.keys()].filter((name) => !placed.has(name));
  return others.length > 0 ? [...layers, others] : layers;
}
