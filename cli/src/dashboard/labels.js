// The names on the map, shortened so that none covers another or leaves the map.

/** @import { Point } from "./layout.js" */

/** In pixels. */
const LINE_HEIGHT = 16;
const GAP = 6;
const WIDTH = { min: 44, max: 200 };

const ruler = document.createElement("canvas").getContext("2d");
if (ruler) ruler.font = "12px system-ui, sans-serif";

/** @param {string} text */
const widthOf = (text) => ruler?.measureText(text).width ?? 0;

/**
 * Names often differ only at their ends, so it is the middle that goes.
 * @param {string} name
 * @param {number} room
 */
function shortened(name, room) {
  if (widthOf(name) <= room) return name;
  const letters = [...new Intl.Segmenter().segment(name)].map(({ segment }) => segment);
  /** @param {number} kept */
  const cut = (kept) => [...letters.slice(0, Math.ceil(kept / 2)), "…", ...letters.slice(letters.length - Math.floor(kept / 2))].join("");
  let kept = Math.ceil((letters.length * room) / widthOf(name));
  while (kept > 1 && widthOf(cut(kept)) > room) kept -= 1;
  return cut(kept);
}

/**
 * Each label's words, and how far it is moved sideways. Of nodes too close for two labels, only the first has one.
 * @param {Map<string, Point>} places
 * @param {number} width The map's.
 * @param {string[]} first The nodes that matter most.
 */
export function labelsFor(places, width, first) {
  /** @type {Map<string, Point>} */
  const labelled = new Map();
  /** @param {Point} place */
  const roomAt = (place) => {
    const beside = [...labelled.values()].filter((other) => other !== place && Math.abs(other.y - place.y) < LINE_HEIGHT);
    return Math.min(WIDTH.max, ...beside.map((other) => Math.abs(other.x - place.x) - GAP));
  };
  for (const name of new Set([...first, ...places.keys()])) {
    const place = places.get(name);
    if (place && roomAt(place) >= WIDTH.min) labelled.set(name, place);
  }
  const labels = [...labelled].map(([name, place]) => {
    const words = shortened(name, Math.min(roomAt(place), roomAt(place) / 2 + Math.min(place.x, width - place.x)));
    const half = widthOf(words) / 2;
    return /** @type {const} */ ([name, { words, shift: Math.max(half, Math.min(width - half, place.x)) - place.x }]);
  });
  return new Map(labels);
}
