// Where each node goes on the map, within a square of side 1.

/** @import { Position } from "./status.js" */

/** @typedef {{ x: number, y: number }} Point */

/**
 * Nodes that know where they stand, with north up and both directions to one scale.
 * @param {Map<string, Position>} positions
 * @param {number} aspect The map's width over its height.
 * @returns {Map<string, Point>}
 */
export function byPosition(positions, aspect) {
  const across = extent([...positions.values()].map(({ x }) => x));
  const up = extent([...positions.values()].map(({ y }) => y));
  const height = Math.max(across.span / aspect, up.span) || 1;
  /** @param {Position} position */
  const place = ({ x, y }) => ({ x: 0.5 + (x - across.middle) / height / aspect, y: 0.5 - (y - up.middle) / height });
  return new Map([...positions].map(([name, position]) => [name, place(position)]));
}

/** @param {number[]} values */
function extent(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return { span: high - low, middle: (low + high) / 2 };
}

/**
 * Nodes in columns by their hops from `first`, each level with the neighbours before it.
 * @param {Map<string, Set<string>>} neighbours Of every node.
 * @param {string} first
 * @param {string | undefined} last Gets a column to itself, on the right.
 * @returns {Map<string, Point>}
 */
export function byHops(neighbours, first, last) {
  /** @type {Map<string, Point>} */
  const places = new Map();
  const columns = inColumns(neighbours, first, last);
  /** @param {string} name */
  const level = (name) => {
    const heights = [...(neighbours.get(name) ?? [])].flatMap((other) => places.get(other)?.y ?? []);
    return heights.reduce((sum, y) => sum + y, 0) / (heights.length || 1);
  };
  columns.forEach((column, index) => {
    const x = columns.length > 1 ? index / (columns.length - 1) : 0.5;
    const ordered = column.toSorted((a, b) => level(a) - level(b) || a.localeCompare(b));
    const share = (/** @type {number} */ row) => (column.length > 1 ? row / (column.length - 1) : 0.5);
    // A lone relay keeps the level of its route, but the ends of a stream sit in the middle.
    const isLoneRelay = column.length === 1 && index > 0 && index < columns.length - 1;
    ordered.forEach((name, row) => places.set(name, { x, y: isLoneRelay ? level(name) : share(row) }));
  });
  return places;
}

/**
 * @param {Map<string, Set<string>>} neighbours
 * @param {string} first
 * @param {string | undefined} last
 */
function inColumns(neighbours, first, last) {
  const placed = new Set([first, last]);
  const columns = [];
  for (let column = [first]; column.length > 0; ) {
    columns.push(column);
    column = [...new Set(column.flatMap((name) => [...(neighbours.get(name) ?? [])]))];
    column = column.filter((name) => !placed.has(name));
    column.forEach((name) => placed.add(name));
  }
  const ends = last === undefined || last === first ? [] : [last];
  const others = [...neighbours.keys()].filter((name) => !placed.has(name));
  return [...columns, ends, others].filter((column) => column.length > 0);
}
