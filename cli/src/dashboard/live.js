// The one connection that brings every stream's coded frames. src/http/video/record.rs writes what it reads.

/** @import { Frame, RecordHead } from "./status.js" */

/** Safari on a phone has only the managed kind. */
export const Source = /** @type {typeof MediaSource | undefined} */ (
  globalThis.MediaSource ?? Reflect.get(globalThis, "ManagedMediaSource")
);

const TYPES = { h264: 'video/mp4; codecs="avc1.42e01f"', h265: 'video/mp4; codecs="hvc1.1.6.L93.B0"' };

/** The codecs that this browser decodes. */
export const CODECS = Object.entries(TYPES).flatMap(([codec, type]) => (Source?.isTypeSupported(type) ? [codec] : []));

const RETRY_MS = 500;

/** The node tells the time four times a second, so a connection that is silent this long is dead. */
const SILENCE_MS = 4000;

/** A connection that delays frames by this much, for this long, cannot carry them. It is then left to pictures. */
const TOO_SLOW = { delayMs: 1500, forMs: 3000, restMs: 60_000 };

/** How fast two clocks may drift apart. */
const DRIFT = 0.0005;

/** Why no video comes, while that is the connection's fault. */
export let problem = "";

class TooSlow extends Error {}

/** Maps the node's clock to ours, by the quickest that a record has come. */
class Clock {
  offset = Infinity;
  #at = 0;
  #quickAt = performance.now();

  /** @param {number} nodeMs */
  sync(nodeMs) {
    const now = performance.now();
    this.offset = Math.min(this.offset + DRIFT * (now - this.#at), now - nodeMs);
    // Records that come together were held up by this page, and not by the connection.
    if (now - nodeMs - this.offset < TOO_SLOW.delayMs) this.#quickAt = now;
    else this.#quickAt += Math.max(0, now - this.#at - TOO_SLOW.delayMs);
    this.#at = now;
    if (now - this.#quickAt > TOO_SLOW.forMs) throw new TooSlow();
  }
}

/**
 * Hands on frames for as long as the page is open, whenever they are wanted.
 * @param {{ isWanted: () => boolean, take: (frame: Frame) => void, interrupt: () => void }} audience
 */
export async function receiveFrames({ isWanted, take, interrupt }) {
  for (;;) {
    let restMs = RETRY_MS;
    if (isWanted()) {
      try {
        await readFrames(isWanted, take);
      } catch (error) {
        if (error instanceof TooSlow) [problem, restMs] = ["the connection is too slow for the video", TOO_SLOW.restMs];
      }
      interrupt();
    }
    await new Promise((resolve) => setTimeout(resolve, restMs));
  }
}

/**
 * @param {() => boolean} isWanted
 * @param {(frame: Frame) => void} take
 */
async function readFrames(isWanted, take) {
  const [connection, clock] = [new AbortController(), new Clock()];
  const watch = () => setTimeout(() => connection.abort(), SILENCE_MS);
  let watchdog = watch();
  try {
    const response = await fetch(`live?codecs=${CODECS.join()}`, { signal: connection.signal });
    problem = response.ok ? "" : (await response.text()).trim();
    const reader = response.ok ? response.body?.getReader() : undefined;
    let unread = new Uint8Array();
    for (let chunk; isWanted() && (chunk = (await reader?.read())?.value); ) {
      clearTimeout(watchdog);
      watchdog = watch();
      unread = joined([unread, chunk]);
      for (let record; (record = firstRecord(unread)); unread = record.rest) {
        const { head, header, data } = record;
        if ("clock_ms" in head) clock.sync(head.clock_ms);
        else take({ ...head, header, data, dueAt: head.due_ms + clock.offset });
      }
    }
  } finally {
    clearTimeout(watchdog);
    connection.abort();
  }
}

/**
 * Undefined until all of it has come.
 * @param {Uint8Array<ArrayBuffer>} bytes
 */
function firstRecord(bytes) {
  const start = bytes.indexOf("\n".charCodeAt(0)) + 1;
  if (start === 0) return undefined;
  /** @type {RecordHead} */
  const head = JSON.parse(new TextDecoder().decode(bytes.subarray(0, start)));
  const [middle, end] = [start + head.bytes[0], start + head.bytes[0] + head.bytes[1]];
  if (end > bytes.length) return undefined;
  return { head, header: bytes.subarray(start, middle), data: bytes.subarray(middle, end), rest: bytes.subarray(end) };
}

/** @param {Uint8Array[]} parts */
export function joined(parts) {
  const all = new Uint8Array(parts.reduce((sum, { length }) => sum + length, 0));
  let at = 0;
  for (const part of parts) {
    all.set(part, at);
    at += part.length;
  }
  return all;
}
