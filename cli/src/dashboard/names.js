// Names in running text. One that reads from right to left would turn the arrows and figures beside it around.

/** @import { Status } from "./status.js" */
import { html } from "./dom.js";

/** Right-to-left scripts, and the characters that change direction. */
const TURNS_TEXT = /[\u0590-\u08ff\u200f\u202a-\u202e\u2066-\u2069\ufb1d-\ufdff\ufe70-\ufefc\u{10800}-\u{10fff}\u{1e800}-\u{1efff}]/u;

/** Names are remembered, since events outlast their nodes. Past this many, the oldest go. */
const MAX_NAMES = 1000;

/** @type {string[]} */
let names = [];
/** @type {RegExp | null} */
let pattern = null;

/** @param {Status} status */
export function learnNames({ nodes, sending, receiving }) {
  const all = [...nodes.map(({ name }) => name), ...[...sending, ...receiving].flatMap((it) => [it.source, it.stream])];
  const fresh = all.filter((name) => TURNS_TEXT.test(name) && !names.includes(name));
  if (fresh.length === 0) return;
  names = [...new Set([...names, ...fresh])].slice(-MAX_NAMES);
  const escaped = names.map((name) => name.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"));
  pattern = new RegExp(`(${escaped.sort((a, b) => b.length - a.length).join("|")})`);
}

/**
 * The text, with each such name isolated.
 * @param {string} text
 */
export function isolated(text) {
  return (pattern ? text.split(pattern) : [text]).map((part, index) => (index % 2 ? unbroken(part) : part));
}

/**
 * Broken across lines, its halves would stand on opposite sides of an arrow.
 * @param {string} name
 */
function unbroken(name) {
  const element = html("bdi", "", name);
  element.style.display = "inline-block";
  return element;
}

/**
 * Leaves the element alone while its text is the same, so that it can be selected.
 * @param {Element} element
 * @param {string} text
 */
export function write(element, text) {
  if (element.textContent !== text) element.replaceChildren(...isolated(text));
}
