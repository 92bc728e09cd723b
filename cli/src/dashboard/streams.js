// Every stream that ends, starts or passes here, with its figures from whatever this node knows of it.

/** @import { Route } from "./routes.js" */
/** @import { Passing, Receiving, Sending, State, Status, StreamName } from "./status.js" */
import { asSent, hopsOf, likely } from "./routes.js";

/**
 * @typedef {object} Stream
 * @property {string} key The same from one status to the next.
 * @property {string} title
 * @property {State | "passing"} state
 * @property {string} summary What limits its picture now.
 * @property {string[]} ends Its source, and its destinations.
 * @property {Route[]} routes
 * @property {Reading} reading
 * @property {Receiving} [receiving]
 */

/**
 * A figure is null if this node cannot know it, or it has expired.
 * @typedef {object} Reading
 * @property {number | null} psnr
 * @property {number | null} mos
 * @property {number | null} kbps
 * @property {number | null} delayMs
 * @property {number | null} lossPct
 * @property {string} delayOf
 * @property {string} lossOf
 */

/** @typedef {{ at: number, bytes: number, lost: number, all: number }} Totals */

/** Rates are taken over this long, so that they do not jump with each frame. */
const RATE_WINDOW_S = 1.5;

/** A stream with no frames is still announced, at less than this. */
const MIN_VIDEO_KBPS = 4;

/** @type {Map<string, Totals[]>} */
const totals = new Map();

/** @param {StreamName} name */
export const keyOf = ({ source, stream }) => `${encodeURIComponent(source)}/${encodeURIComponent(stream)}`;

/** @param {StreamName} name */
export const queryOf = ({ source, stream }) => String(new URLSearchParams({ source, stream }));

/**
 * Call it once for each status: rates come from the change since the ones before.
 * @param {Status} status
 */
export function streamsOf(status) {
  const { receiving, sending } = status;
  // A sender that is started again is listed after its earlier run.
  const sent = new Map(sending.map((it) => [keyOf(it), it]));
  const isPassing = (/** @type {Passing} */ { source, paths }) =>
    source !== status.name && paths.some((path) => path.length > 1);
  const streams = [
    ...receiving.filter(({ format }) => format.codec !== "depth").map((it) => received(status, it, sent.get(keyOf(it)))),
    ...[...sent].filter(([key]) => receiving.every((it) => keyOf(it) !== key)).map(([, it]) => sentFromHere(status, it)),
    ...status.streams.filter(isPassing).map((it) => passing(status, it)),
  ];
  for (const key of totals.keys()) if (streams.every((stream) => stream.key !== key)) totals.delete(key);
  return streams;
}

/**
 * @param {Status} status
 * @param {Receiving} receiving
 * @param {Sending | undefined} sending The demo has both ends.
 * @returns {Stream}
 */
function received(status, receiving, sending) {
  const { source, stream, state, summary, picture, video_bytes: bytes } = receiving;
  const [key, isLive] = [keyOf(receiving), state === "live"];
  const reading = {
    ...rates(key, { at: status.uptime_s, bytes, lost: 0, all: 0 }),
    psnr: picture?.estimated_psnr ?? null,
    mos: picture?.estimated_mos ?? null,
    delayMs: isLive ? receiving.delay_ms.last : null,
    lossPct: receiving.missed_pct,
    delayOf: "to arrive",
    lossOf: "of frames",
  };
  const ends = [source, ...(sending?.viewers.map(({ name }) => name) ?? [status.name])];
  const routes = asSent(sending ?? receiving);
  const surest = sending && isLive && !receiving.missed_pct ? sending.summary : summary;
  return { key, title: `${source}/${stream}`, state, summary: surest, ends, routes, reading, receiving };
}

/**
 * @param {Status} status
 * @param {Sending} sending
 * @returns {Stream}
 */
function sentFromHere(status, sending) {
  const { source, stream, state, summary, video_bytes: bytes, frames_skipped: lost } = sending;
  const [key, routes] = [keyOf(sending), asSent(sending)];
  const now = { at: status.uptime_s, bytes, lost, all: lost + sending.frames_sent };
  const reading = { ...rates(key, now), ...onTheWay(status, routes), lossOf: "of frames, skipped" };
  const ends = [source, ...sending.viewers.map(({ name }) => name)];
  return { key, title: `${source}/${stream}`, state, summary, ends, routes, reading };
}

/**
 * @param {Status} status
 * @param {Passing} flow
 * @returns {Stream}
 */
function passing(status, { source, session, paths, bytes }) {
  const [key, routes] = [`${session} ${source}`, paths.flatMap((path) => likely(status, source, path))];
  const { discarded, forwarded } = status.counters;
  const lost = Object.values(discarded).flatMap(Object.values).reduce((sum, count) => sum + count, 0);
  const now = { at: status.uptime_s, bytes, lost, all: lost + forwarded };
  const reading = { ...rates(key, now), ...onTheWay(status, routes), lossOf: "of all packets here" };
  const ends = [source, ...paths.flatMap((path) => path.slice(-1))];
  const title = `from ${source} to ${ends.slice(1).join(", ")}`;
  if (reading.kbps !== null && reading.kbps < MIN_VIDEO_KBPS) {
    return { key, title, state: "passing", summary: "Next to nothing of it passes now.", ends, routes: [], reading };
  }
  const summary = "Only its two ends know its name, its picture and its exact routes.";
  return { key, title, state: "passing", summary, ends, routes, reading };
}

/**
 * @param {Status} status
 * @param {Route[]} routes
 */
function onTheWay(status, [route]) {
  const delayMs = route ? hopsOf(status, route).reduce((sum, hop) => sum + hop.ms, 0) : null;
  return { psnr: null, mos: null, delayMs, delayOf: "on the route" };
}

/**
 * @param {string} key
 * @param {Totals} now
 */
function rates(key, now) {
  // A total that falls belongs to a new run of the stream, or of the node.
  const earlier = (totals.get(key) ?? []).filter(({ at, bytes }) => at < now.at && bytes <= now.bytes);
  // The newest stays in any case, for a connection so slow that statuses are further apart.
  const recent = earlier.filter(({ at }, index) => at >= now.at - RATE_WINDOW_S || index === earlier.length - 1);
  const [before] = recent;
  totals.set(key, [...recent, now]);
  return {
    kbps: before ? (8 * (now.bytes - before.bytes)) / 1000 / (now.at - before.at) : null,
    lossPct: before && now.all > before.all ? (100 * (now.lost - before.lost)) / (now.all - before.all) : null,
  };
}
