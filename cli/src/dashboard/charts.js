// The last minute of each stream's quality, bitrate, delay and loss. Those of the stream that is followed are drawn.

/** @import { Reading, Stream } from "./streams.js" */
import { byId, html, set, svg } from "./dom.js";
import { decibels, duration, percent, rate } from "./units.js";

const SPAN_S = 60;

/** Readings further apart than this are not joined. */
const GAP_S = 3;

/** @typedef {{ at: number, value: number | null }} Sample */

class Chart {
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
    byId("charts").append(html("div", tone, html("h3", "note", title), this.#value, plot, this.#scale));
  }

  /**
   * @param {Sample[]} samples Oldest first.
   * @param {string} remark Follows the value.
   */
  draw(samples, remark = "") {
    const { at: now, value } = samples.at(-1) ?? { at: 0, value: null };
    this.#value.replaceChildren(...(value === null ? ["–"] : [this.#format(value), " ", html("span", "note", remark)]));
    const values = samples.flatMap(({ value }) => value ?? []);
    const [low, high] = [Math.min(this.#range.low, ...values), Math.max(this.#range.high, ...values)];
    const runs = unbrokenRuns(samples).map((run) =>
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

const quality = new Chart("PSNR, estimated", "good", decibels, { low: 20, high: 45 });
const bitrate = new Chart("Bitrate", "route", rate, { low: 0, high: 100 });
const delay = new Chart("Delay", "fair", duration, { low: 0, high: 20 });
const loss = new Chart("Loss", "poor", percent, { low: 0, high: 5 });

/** @type {Map<string, { at: number, reading: Reading }[]>} */
let histories = new Map();

/**
 * @param {Stream[]} streams
 * @param {Stream | undefined} followed
 */
export function showCharts(streams, followed) {
  const at = performance.now() / 1000;
  const recent = (/** @type {string} */ key) => (histories.get(key) ?? []).filter((entry) => entry.at >= at - SPAN_S);
  histories = new Map(streams.map(({ key, reading }) => [key, [...recent(key), { at, reading }]]));
  /** @param {"psnr" | "kbps" | "delayMs" | "lossPct"} figure */
  const samples = (figure) => recent(followed?.key ?? "").map(({ at, reading }) => ({ at, value: reading[figure] }));
  quality.draw(samples("psnr"), `so MOS ${followed?.reading.mos}`);
  bitrate.draw(samples("kbps"));
  delay.draw(samples("delayMs"), followed?.reading.delayOf);
  loss.draw(samples("lossPct"), followed?.reading.lossOf);
}
