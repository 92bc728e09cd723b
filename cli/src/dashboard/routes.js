// The routes that a stream is using, busiest first.

/** @import { Link, Sending } from "./status.js" */

/** @typedef {{ path: string[], hops: [string, string][], share: number }} Route */

/** A route with less of the stream than this is not shown. */
const LEAST_SHARE = 0.02;

/** How many routes are looked for in the links' loads. */
const MOST_ROUTES = 4;

/**
 * @param {string[]} path
 * @param {number} share
 * @returns {Route}
 */
function route(path, share) {
  return { path, share, hops: path.slice(1).map((to, index) => [path[index] ?? to, to]) };
}

/** @param {Route[]} routes */
const worthShowing = (routes) => routes.filter(({ share }) => share >= LEAST_SHARE).sort((a, b) => b.share - a.share);

/** @param {Sending} sending */
export function asSent(sending) {
  return worthShowing(sending.routes.map(({ path, share }) => route(path, share)));
}

/**
 * Only the sender knows its routes, but every node hears each link's load: this splits those loads into routes.
 * @param {Link[]} links
 * @param {string} from
 * @param {string} to
 */
export function fromLoads(links, from, to) {
  const loaded = links.filter((link) => !link.suspect).map((link) => ({ ...link }));
  const found = [];
  while (found.length < MOST_ROUTES) {
    const taken = busiestWay(loaded, from, to, new Set());
    if (!taken?.length) break;
    const kbps = Math.min(...taken.map((link) => link.load_kbps));
    for (const link of taken) link.load_kbps -= kbps;
    found.push({ path: [from, ...taken.map((link) => link.to)], kbps });
  }
  const total = found.reduce((sum, { kbps }) => sum + kbps, 0);
  return worthShowing(found.map(({ path, kbps }) => route(path, kbps / total)));
}

/**
 * @param {Link[]} links
 * @param {string} from
 * @param {string} to
 * @param {Set<string>} visited
 * @returns {Link[] | null}
 */
function busiestWay(links, from, to, visited) {
  if (from === to) return [];
  visited.add(from);
  const onward = links.filter((link) => link.from === from && link.load_kbps > 0);
  for (const link of onward.sort((a, b) => b.load_kbps - a.load_kbps)) {
    const rest = visited.has(link.to) ? null : busiestWay(links, link.to, to, visited);
    if (rest) return [link, ...rest];
  }
  return null;
}
