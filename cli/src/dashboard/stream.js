// The stream that the page follows, and its figures, from whatever this node knows of it.

/** @import { Route } from "./routes.js" */
/** @import { Receiving, Status } from "./status.js" */
import { hopsOf } from "./latency.js";
import { asSent, likely } from "./routes.js";
import { STALE_MS } from "./video.js";

/**
 * @typedef {object} Stream
 * @property {string} title
 * @property {string[]} ends Its source and destination; empty while there is no stream.
 * @property {Route[]} routes
 * @property {Receiving | undefined} receiving
 */

/**
 * A figure is null if this node cannot know it.
 * @typedef {object} Reading
 * @property {number | null} psnr
 * @property {number | null} mos
 * @property {number | null} kbps
 * @property {number | null} delayMs
 * @property {number | null} lossPct
 * @property {string} delayOf
 * @property {string} lossOf
 */

/** Rates are taken over this long, so that they do not jump with each frame. */
const RATE_WINDOW_S = 1.5;

/** @type {{ at: number, bytes: number, lost: number, due: number }[]} */
let totals = [];

/**
 * The first stream that ends here, or else starts here, or else passes by.
 * @param {Status} status
 * @returns {Stream}
 */
export function follow(status) {
  const { name, receiving: received, sending: [sending], streams: [passing] } = status;
  const receiving = received.find(({ ended }) => !ended);
  const path = sending?.routes[0]?.path ?? [passing?.source, passing?.paths[0]?.at(-1)];
  const [source, destination] = receiving && !sending ? [receiving.source, name] : [path[0], path.at(-1)];
  if (!source || !destination) return { title: "no video", ends: [], routes: [], receiving };
  const known = sending ?? (receiving?.routes.length ? receiving : undefined);
  return {
    title: `${receiving?.stream ?? sending?.stream ?? "video"} from ${source} to ${destination}`,
    ends: [source, destination],
    routes: known ? asSent(known) : likely(status, source, passing?.paths[0] ?? []),
    receiving,
  };
}

/**
 * Call it once for each status: rates come from the change since the ones before.
 * @param {Status} status
 * @param {Stream} stream
 * @returns {Reading}
 */
export function read(status, { receiving, routes: [route] }) {
  const now = totalsOf(status, receiving);
  // A total that falls belongs to a new stream, or a new node.
  totals = totals.filter(({ at, bytes, due }) => at < now.at && at >= now.at - RATE_WINDOW_S && bytes <= now.bytes && due <= now.due);
  const [before] = totals;
  totals.push(now);

  const picture = status.picture && status.picture.age_ms < STALE_MS ? status.picture : null;
  const onTheWay = route ? hopsOf(status, route).reduce((sum, hop) => sum + hop.ms, 0) : null;
  return {
    psnr: picture?.estimated_psnr ?? null,
    mos: picture?.estimated_mos ?? null,
    kbps: before ? (8 * (now.bytes - before.bytes)) / 1000 / (now.at - before.at) : null,
    delayMs: receiving ? picture && receiving.delay_ms.last : onTheWay,
    lossPct: before && now.due > before.due ? (100 * (now.lost - before.lost)) / (now.due - before.due) : null,
    delayOf: receiving ? "to arrive" : "on the route",
    lossOf: receiving ? "of frames" : "of packets, here",
  };
}

/**
 * @param {Status} status
 * @param {Receiving | undefined} receiving
 */
function totalsOf({ uptime_s: at, counters, sending, streams }, receiving) {
  if (receiving) return { at, bytes: receiving.video_bytes, lost: receiving.frames_missed, due: receiving.frames_due };
  const lost = Object.values(counters.discarded).flatMap(Object.values).reduce((sum, count) => sum + count, 0);
  return { at, bytes: sending[0]?.video_bytes ?? streams[0]?.bytes ?? 0, lost, due: counters.forwarded + lost };
}
