// One stream's picture and sound: the coded video where it plays, or else JPEGs. It is marked once it stops moving.

/** @import { Frame, Receiving } from "./status.js" */
import { html } from "./dom.js";
import { CODECS, problem } from "./live.js";
import { Stills } from "./stills.js";
import { queryOf } from "./streams.js";
import { Track } from "./track.js";
import { age, codecName } from "./units.js";

/** A picture older than this, or than three frames, is stale: a second's freeze is plain to any viewer. */
const STALE_MS = 1000;

/** How far behind the node each track plays. Frames come up to 150 ms early, and sound needs more than that. */
const VIDEO = { lagMs: 40, reserveMs: 70 };
const SOUND = { lagMs: 150, reserveMs: 150, maxLagMs: 500 };

/** Pictures stand in for video that has not come after this long. The node may have to decode them specially. */
const VIDEO_TIMEOUT_MS = 3000;

/** With no status for this long the node is gone, and is not asked for pictures. */
const STATUS_LIFETIME_MS = 5000;

const KEY_FRAME_RETRY_MS = 1000;

/** Video that fails this often within the time is left alone for as long. */
const FAILURES = { count: 3, withinMs: 60_000 };

export class Screen {
  #video = document.createElement("video");
  #audio = document.createElement("audio");
  #canvas = document.createElement("canvas");
  #age = html("p", "age");
  element = html("div", "screen", this.#video, this.#canvas, this.#age, this.#audio);

  #picture = new Track(this.#video, VIDEO.reserveMs, (reason) => this.#fail(reason));
  #sound = new Track(this.#audio, SOUND.reserveMs, () => undefined);
  /** @type {Stills} */
  #stills;
  #stream;
  #statusAt = -Infinity;
  /** Since when the stream has been live, and the page visible. */
  #liveAt = performance.now();
  #keyFrameAskedAt = -Infinity;
  /** @type {number[]} */
  #failures = [];
  #failure = { reason: "", until: -Infinity };
  #isHeard = false;

  /** @param {Receiving} stream */
  constructor(stream) {
    this.#stream = stream;
    this.#video.muted = this.#video.playsInline = true;
    this.#stills = new Stills(this.#canvas, `picture.jpg?${queryOf(stream)}`, () => this.#wantsStills());
    this.update(stream);
  }

  get isHeard() {
    return this.#isHeard;
  }

  set isHeard(isHeard) {
    this.#isHeard = isHeard;
    if (!isHeard) this.#sound.close();
  }

  /** Why the coded video cannot be played; empty if it can. */
  get obstacle() {
    const { codec } = this.#stream.format;
    if (!CODECS.includes(codec)) return `this browser cannot decode ${codecName(codec)}`;
    return performance.now() < this.#failure.until ? this.#failure.reason : problem;
  }

  /** How the picture is shown, if not as it should be. */
  get remark() {
    if (this.#canvas.hidden || this.#stream.state !== "live") return "";
    const reason = this.obstacle || "the video waits for a key frame";
    return `Shown as JPEGs${this.#stream.sound ? ", without sound" : ""}: ${reason}.`;
  }

  /** @param {Receiving} stream */
  update(stream) {
    const { width, height, pixel_aspect } = stream.format.video;
    this.#stream = stream;
    this.#statusAt = performance.now();
    this.element.style.setProperty("--aspect", String((width * pixel_aspect.num) / (height * pixel_aspect.den)));
  }

  /** @param {Frame} frame */
  take(frame) {
    const now = performance.now();
    if (now < this.#failure.until) return;
    if (frame.track === "sound") return this.#isHeard ? this.#sound.take(frame) : undefined;
    // A browser decodes no video in a hidden page.
    if (document.hidden) return this.#picture.close();
    this.#picture.take(frame);
    if (!this.#picture.isOpen && now - this.#keyFrameAskedAt > KEY_FRAME_RETRY_MS) {
      this.#keyFrameAskedAt = now;
      const request = { method: "POST", headers: { "X-Hopcast": "1" } };
      fetch(`live/key-frame?${queryOf(frame)}`, request).catch(() => undefined);
    }
  }

  /** Frames have been missed, so those that follow are of no use up to a key frame. */
  interrupt() {
    this.#picture.close();
    this.#sound.close();
  }

  /** Call it on a timer of its own: the picture ages even while no request comes back. */
  tick() {
    const now = performance.now();
    this.#sound.pace(SOUND.lagMs);
    const followsSound = now - this.#sound.movedAt < STALE_MS;
    this.#picture.pace(followsSound ? Math.min(this.#sound.lagMs, SOUND.maxLagMs) : VIDEO.lagMs);
    if (this.#stream.state !== "live" || document.hidden) this.#liveAt = now;
    this.#stills.start();

    const stillAt = this.#stills.shownAt;
    const showsVideo = this.#isPlaying() || this.#picture.movedAt >= stillAt;
    this.#canvas.hidden = showsVideo;
    this.#video.style.opacity = showsVideo ? "" : "0";
    const ageMs = now - (showsVideo ? this.#picture.movedAt : stillAt);
    const isStale = ageMs > this.#staleMs();
    this.element.classList.toggle("stale", isStale);
    this.#age.hidden = !isStale;
    const words = Number.isFinite(ageMs) ? `Stale: ${age(ageMs)} old` : "No picture yet";
    if (isStale && this.#age.textContent !== words) this.#age.textContent = words;
  }

  #staleMs() {
    const { num, den } = this.#stream.format.video.frame_rate;
    return Math.max(STALE_MS, (3000 * den) / num);
  }

  #isPlaying() {
    return performance.now() - this.#picture.movedAt < this.#staleMs();
  }

  #wantsStills() {
    const [now, { state, picture }] = [performance.now(), this.#stream];
    if (document.hidden || !this.element.isConnected) return false;
    // A camera that was dead before the page was opened still has its last picture.
    if (state !== "live") return picture !== null && this.#picture.movedAt === -Infinity && this.#stills.shownAt === -Infinity;
    const isOverdue = now - Math.max(this.#liveAt, this.#picture.movedAt) > Math.max(VIDEO_TIMEOUT_MS, this.#staleMs());
    return now - this.#statusAt < STATUS_LIFETIME_MS && (isOverdue || this.obstacle !== "");
  }

  /** @param {string} reason */
  #fail(reason) {
    const now = performance.now();
    this.#failures = [...this.#failures.filter((at) => now - at < FAILURES.withinMs), now];
    if (this.#failures.length < FAILURES.count) return;
    this.#failure = { reason, until: now + FAILURES.withinMs };
    this.#sound.close();
  }
}
