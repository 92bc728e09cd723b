// The last minute of quality, bitrate, delay and loss.

/** @import { Reading } from "./stream.js" */
import { byId, html, set, svg } from "./dom.js";
import { decibels, duration, percent, rate } from "./units.js";

const SPAN_S = 60;

/** Readings further apart than this are not joined. */
const GAP_S = 3;

/** @typedef {{ at: number, value: number | null }} Sample */

class Chart {
  /** @type {Sample[]} */
  #samples = [];
  #value = html("p", "value");
  #scale = html("p", "note");
  #line = svg("path", { class: "line" });
  #area = svg("path", { class: "area" });
  #format;
  #range;

  /**
   * @param {string} title
   * @param {string} tone
   * @param {(value: number) => string} format
   * @param {{ low: number, high: number }} range The least that the scale covers.
   */
  constructor(title, tone, format, range) {
    this.#format = format;
    this.#range = range;
    const frame = { viewBox: `${-SPAN_S} 0 ${SPAN_S} 1`, preserveAspectRatio: "none", "aria-hidden": "true" };
    const plot = svg("svg", frame, this.#area, this.#line);
    byId("charts").append(html("section", tone, html("h2", "", title), this.#value, plot, this.#scale));
  }

  /**
   * @param {number} at In seconds.
   * @param {number | null} value
   * @param {string} remark Follows the value.
   */
  add(at, value, remark = "") {
    this.#samples = this.#samples.filter((sample) => sample.at < at && sample.at >= at - SPAN_S);
    this.#samples.push({ at, value });
    this.#value.replaceChildren(...(value === null ? ["–"] : [this.#format(value), " ", html("span", "note", remark)]));
    this.#draw(at);
  }

  /** @param {number} now */
  #draw(now) {
    const values = this.#samples.flatMap(({ value }) => value ?? []);
    const [low, high] = [Math.min(this.#range.low, ...values), Math.max(this.#range.high, ...values)];
    const runs = unbrokenRuns(this.#samples).map((run) =>
      run.map(({ at, value }) => [at - now, (high - value) / (high - low)]),
    );
    set(this.#line, { d: runs.map((run) => `M${run.join("L")}`).join("") });
    set(this.#area, { d: runs.map((run) => `M${run.join("L")}V1H${run[0]?.[0]}Z`).join("") });
    this.#scale.textContent = `${low.toFixed(0)} to ${this.#format(high)} · 1 min`;
  }
}

/** @param {Sample[]} samples */
function unbrokenRuns(samples) {
  /** @type {{ at: number, value: number }[][]} */
  const runs = [];
  samples.forEach(({ at, value }, index) => {
    if (value === null) return;
    const before = samples[index - 1];
    if (!before || before.value === null || at - before.at > GAP_S) runs.push([]);
    runs.at(-1)?.push({ at, value });
  });
  return runs;
}

const quality = new Chart("Quality, estimated", "good", decibels, { low: 20, high: 45 });
const bitrate = new Chart("Bitrate", "route", rate, { low: 0, high: 100 });
const delay = new Chart("Delay", "fair", duration, { low: 0, high: 20 });
const loss = new Chart("Loss", "poor", percent, { low: 0, high: 5 });

/**
 * @param {number} at The node's uptime in seconds.
 * @param {Reading} reading
 */
export function showCharts(at, reading) {
  quality.add(at, reading.psnr, `MOS ${reading.mos}`);
  bitrate.add(at, reading.kbps);
  delay.add(at, reading.delayMs, reading.delayOf);
  loss.add(at, reading.lossPct, reading.lossOf);
}
