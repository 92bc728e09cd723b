// Plays one stream's video or sound through Media Source Extensions, in step with the node.
//
// Video catches up by playing faster. A seek would decode everything since the last key frame, which may be long ago.
// Sound seeks, as Firefox stutters at any other speed with so little buffered.

/** @import { Frame } from "./status.js" */
import { Source, joined } from "./live.js";

/** Playing changes speed when it is this far from its target, and until it is back there. */
const TOLERANCE_MS = 35;

/** It stands still while it is this far ahead, as at the start of a stream with a long latency. */
const MAX_LEAD_MS = 150;

/** Sound skips when it is this far behind its target. A slow device never catches up, so skips that fail grow rarer. */
const SKIP = { behindMs: 200, minRestMs: 2000, maxRestMs: 120_000 };

/** A browser that stays this far behind, for this long, cannot decode the stream. */
const TOO_SLOW = { lagMs: 1500, forMs: 4000 };

/** The most frames that wait for the browser to take them. */
const MAX_WAITING = 600;

export class Track {
  /** When the picture or the sound last moved. */
  movedAt = -Infinity;
  /** How far it plays behind the node. */
  lagMs = 0;

  #element;
  #reserveMs;
  #onFailure;
  /** @type {number | null} */
  #run = null;
  /** @type {SourceBuffer | null} */
  #buffer = null;
  /** @type {(Uint8Array<ArrayBuffer> | ((buffer: SourceBuffer) => void))[]} Frames, and other things to do in their turn. */
  #waiting = [];
  #header = "";
  /** The times of the buffered frames at which decoding can start, in seconds. */
  #starts = /** @type {number[]} */ ([]);
  #zeroAt = 0;
  #position = 0;
  #keptUpAt = 0;
  #nextSkip = { at: 0, restMs: SKIP.minRestMs };

  /**
   * @param {HTMLMediaElement} element
   * @param {number} reserveMs What must stay buffered for it to play smoothly.
   * @param {(reason: string) => void} onFailure It has stopped, and waits for a frame at which decoding can start.
   */
  constructor(element, reserveMs, onFailure) {
    this.#element = element;
    this.#reserveMs = reserveMs;
    this.#onFailure = onFailure;
    element.disableRemotePlayback = true;
    element.addEventListener("error", () => this.#fail("this browser fails to decode the video"));
  }

  get isOpen() {
    return this.#run !== null;
  }

  /** Leaves the last picture on the screen. */
  close() {
    [this.#run, this.#buffer, this.#waiting, this.#header, this.#starts] = [null, null, [], "", []];
    this.#element.pause();
  }

  /** @param {Frame} frame */
  take(frame) {
    const { run, mime, header, data, time_ms, dueAt } = frame;
    if (run !== this.#run) this.close();
    if (mime !== null) {
      if (!Source?.isTypeSupported(mime)) return this.#onFailure("this browser cannot decode the video");
      if (!this.isOpen) this.#open(Source, run, mime);
      this.#startAt(time_ms / 1000, mime, header);
    }
    if (!this.isOpen) return;
    this.#zeroAt = dueAt - time_ms;
    this.#waiting.push(data);
    this.#pump();
    const now = performance.now();
    if (time_ms - 1000 * this.#element.currentTime < Math.max(0, dueAt - now) + TOO_SLOW.lagMs) this.#keptUpAt = now;
    if (now - this.#keptUpAt > TOO_SLOW.forMs || this.#waiting.length > MAX_WAITING) {
      this.#fail("this browser is too slow for the video");
    }
  }

  /**
   * Call it several times a second.
   * @param {number} targetMs How far behind the node to play.
   */
  pace(targetMs) {
    const [element, now] = [this.#element, performance.now()];
    const { buffered, currentTime } = element;
    if (!this.#buffer || buffered.length === 0 || element.seeking) return;
    if (currentTime < buffered.start(0)) {
      // Just after it, since a time is rounded on its way into the browser.
      this.#position = element.currentTime = buffered.start(0) + 0.001;
      return;
    }
    this.lagMs = now - this.#zeroAt - 1000 * currentTime;
    const bufferedMs = 1000 * (buffered.end(buffered.length - 1) - currentTime);
    // The clock of a video that is not being painted runs on past its last frame.
    if (bufferedMs < -MAX_LEAD_MS) return element.pause();
    const hasMoved = currentTime > this.#position + 0.001;
    if (hasMoved && this.lagMs < TOO_SLOW.lagMs) this.movedAt = now;
    this.#position = currentTime;

    const spareMs = bufferedMs - this.#reserveMs;
    const errorMs = this.lagMs > targetMs ? Math.max(0, Math.min(this.lagMs - targetMs, spareMs)) : this.lagMs - targetMs;
    const isSound = element instanceof HTMLAudioElement;
    if (errorMs < -(isSound ? TOLERANCE_MS : MAX_LEAD_MS)) return element.pause();
    if (!isSound) this.#setSpeed(errorMs);
    // While the device is still starting, it would fall behind again.
    else if (hasMoved) this.#skip(errorMs, now);
    if (element.paused) element.play().catch(() => undefined);
  }

  /** @param {number} errorMs */
  #setSpeed(errorMs) {
    const element = this.#element;
    const isCorrecting = Math.abs(errorMs) > TOLERANCE_MS || errorMs * (element.playbackRate - 1) > 0;
    const rate = !isCorrecting ? 1 : errorMs < 0 ? 0.95 : errorMs < 200 ? 1.08 : errorMs < 500 ? 1.3 : 2;
    if (element.playbackRate !== rate) element.playbackRate = rate;
  }

  /**
   * @param {number} errorMs
   * @param {number} now
   */
  #skip(errorMs, now) {
    const { at, restMs } = this.#nextSkip;
    if (now < at) return;
    if (errorMs >= SKIP.behindMs) {
      this.#nextSkip = { at: now + restMs, restMs: Math.min(2 * restMs, SKIP.maxRestMs) };
      this.#position = this.#element.currentTime += errorMs / 1000;
    } else if (now > at + restMs) this.#nextSkip.restMs = SKIP.minRestMs;
  }

  /**
   * @param {typeof MediaSource} Kind
   * @param {number} run
   * @param {string} mime
   */
  #open(Kind, run, mime) {
    const source = new Kind();
    this.#nextSkip = { at: 0, restMs: SKIP.minRestMs };
    const url = URL.createObjectURL(source);
    [this.#run, this.#keptUpAt, this.#position, this.#element.src] = [run, performance.now(), 0, url];
    const opened = () => {
      URL.revokeObjectURL(url);
      if (this.#element.src !== url || !this.isOpen) return;
      this.#buffer = source.addSourceBuffer(mime);
      this.#buffer.addEventListener("updateend", () => this.#pump());
      this.#pump();
    };
    source.addEventListener("sourceopen", opened, { once: true });
  }

  /**
   * Takes a new header, if it is one, and frees what has been played.
   * @param {number} time
   * @param {string} mime
   * @param {Uint8Array<ArrayBuffer>} header
   */
  #startAt(time, mime, header) {
    if (header.join() !== this.#header) {
      this.#header = header.join();
      this.#waiting.push((buffer) => {
        buffer.changeType(mime);
        buffer.appendBuffer(header);
      });
    }
    this.#starts.push(time);
    const played = this.#starts.findLast((start) => start < this.#element.currentTime - 2);
    if (played === undefined || played - (this.#starts[0] ?? 0) < 5) return;
    this.#starts = this.#starts.filter((start) => start >= played);
    // Short of that start, or the browser would remove all that follows it, up to the next.
    this.#waiting.push((buffer) => buffer.remove(0, played - 1));
  }

  #pump() {
    if (!this.#buffer || this.#buffer.updating) return;
    try {
      // All the frames that wait go in together, or a busy browser would never catch up.
      const other = this.#waiting.findIndex((it) => typeof it === "function");
      const turn = this.#waiting.splice(0, other < 0 ? Infinity : Math.max(1, other));
      if (typeof turn[0] === "function") turn[0](this.#buffer);
      else if (turn[0]) this.#buffer.appendBuffer(joined(turn.filter((it) => typeof it !== "function")));
    } catch {
      this.#fail("this browser fails to take the video");
    }
  }

  /** @param {string} reason */
  #fail(reason) {
    if (!this.isOpen) return;
    this.close();
    this.#onFailure(reason);
  }
}
