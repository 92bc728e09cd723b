// The routes that a stream is using, busiest first.

/** @import { Margin, Receiving, Sending, Status } from "./status.js" */

/**
 * @typedef {object} Route
 * @property {string[]} path
 * @property {[string, string][]} hops
 * @property {number | null} share From 0 to 1; null for a route that is only a guess.
 * @property {Margin} [margin]
 */

/** A route with less of the stream than this is not shown. */
const MIN_SHARE = 0.02;

/**
 * @param {string[]} path
 * @param {number | null} share
 * @param {Margin} [margin]
 * @returns {Route}
 */
function route(path, share, margin) {
  return { path, share, margin, hops: path.slice(1).map((to, index) => [path[index] ?? to, to]) };
}

/** @param {Sending | Receiving} stream */
export function asSent({ routes, margins }) {
  const used = routes.filter(({ share, in_use = true }) => in_use && share >= MIN_SHARE);
  const marginOf = (/** @type {string[]} */ path) => margins.find((it) => JSON.stringify(it.path) === JSON.stringify(path));
  return used.sort((a, b) => b.share - a.share).map(({ path, share }) => route(path, share, marginOf(path)));
}

/** @param {{ routes: Route[] }} stream */
export const isAtRisk = ({ routes }) => routes.some(({ margin }) => margin?.state === "low");

/**
 * A packet names only the nodes ahead of it, so the way here is taken to be the best route back.
 * @param {Status} status
 * @param {string} source
 * @param {string[]} onward From this node to the destination.
 */
export function likely({ routes }, source, onward) {
  const back = routes.find(({ to }) => to === source)?.path;
  return back ? [route([...back.toReversed(), ...onward.slice(1)], null)] : [];
}

/**
 * Each hop of a route, with its link if that is known.
 * @param {Status} status
 * @param {Route} route
 */
export function hopsOf({ links }, { hops }) {
  return hops.map((ends) => {
    const link = links.find(({ from, to }) => from === ends[0] && to === ends[1]);
    return { ends, link, ms: link ? link.delay_ms + link.queue_delay_ms : 0 };
  });
}
