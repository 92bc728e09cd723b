// A card for each stream, with its picture if it ends here. One is followed by the figures below; one may be enlarged.

/** @import { Status } from "./status.js" */
/** @import { Stream } from "./streams.js" */
import { byId, html } from "./dom.js";
import { button } from "./forms.js";
import { CODECS, receiveFrames } from "./live.js";
import { write } from "./names.js";
import { Panel, refreshPanels } from "./panel.js";
import { isAtRisk } from "./routes.js";
import { Screen } from "./screen.js";
import { keyOf } from "./streams.js";
import { codecName, decibels, rate } from "./units.js";

const TICK_MS = 50;
const PANEL_TICK_MS = 100;

/** @type {Record<Stream["state"], [string, string]>} Each state's words and tone. */
const STATES = {
  starting: ["starting", "down"],
  live: ["live", "good"],
  paused: ["paused", "fair"],
  late: ["too late", "poor"],
  no_frames: ["no frames", "poor"],
  silent: ["silent", "poor"],
  no_route: ["no route", "poor"],
  passing: ["passing", "route"],
  ended: ["ended", "down"],
};

/** @type {Map<string, Card>} */
const cards = new Map();
let [followed, enlarged] = ["", ""];

/** @param {Stream} stream */
export const isFaulty = ({ state }) => STATES[state][1] === "poor";

/**
 * What a card's parts depend on. It changes when another node answers at this address, or the demo's viewer joins.
 * @param {Stream} stream
 * @param {Status} status
 */
const roleOf = ({ receiving }, { name, controllable }) => JSON.stringify([name, controllable, receiving !== undefined]);

class Card {
  #name = html("button", "name");
  #state = html("span", "state");
  #summary = html("p", "summary");
  #figures = html("p", "figures note");
  #remark = html("p", "remark note");
  #sound = button("Sound", () => this.#toggleSound());
  #control = button("Control", () => this.#togglePanel());
  #enlarge = button("Enlarge", () => this.#toggleSize());
  #controls = html("div", "controls", this.#sound, this.#control, this.#enlarge);

  /**
   * @param {Stream} stream
   * @param {Status} status
   */
  constructor(stream, status) {
    this.stream = stream;
    this.role = roleOf(stream, status);
    const name = stream.receiving ?? status.sending.find((it) => keyOf(it) === stream.key);
    this.panel = name && status.controllable ? new Panel(name, status.name) : undefined;
    this.screen = stream.receiving && new Screen(stream.receiving);
    const title = html("div", "title", this.#name, this.#state, this.#controls);
    const caption = html("div", "caption", title, this.#summary, this.#figures, this.#remark);
    this.element = html("article", "camera", this.screen?.element ?? "", caption, this.panel?.element ?? "");
    this.element.dataset.key = stream.key;
    this.element.addEventListener("click", () => {
      followed = stream.key;
      cards.forEach((card) => card.show(card.stream));
    });
    this.screen?.element.addEventListener("dblclick", () => this.#enlarge.click());
  }

  /** @param {Stream} stream */
  show(stream) {
    const { key, title, state, summary, reading, receiving } = (this.stream = stream);
    write(this.#name, title);
    const [words, tone] = state === "live" && isAtRisk(stream) ? ["live, at risk", "fair"] : STATES[state];
    write(this.#state, words);
    this.#state.className = `state ${tone}`;
    write(this.#summary, summary);
    const figures = [
      receiving && codecName(receiving.format.codec),
      reading.kbps !== null && rate(reading.kbps),
      reading.psnr !== null && `about ${decibels(reading.psnr)}`,
    ];
    write(this.#figures, figures.filter(Boolean).join(" · "));
    write(this.#remark, this.screen?.remark ?? "");
    this.#sound.hidden = !receiving?.sound || this.screen?.obstacle !== "";
    this.#sound.ariaPressed = String(this.screen?.isHeard);
    this.#control.hidden = !this.panel;
    this.#control.ariaExpanded = String(this.panel?.element.hidden === false);
    this.#enlarge.hidden = !this.screen;
    this.#enlarge.ariaPressed = String(key === enlarged);
    this.element.classList.toggle("followed", key === followed);
    this.element.classList.toggle("enlarged", key === enlarged);
  }

  #toggleSound() {
    if (this.screen) this.screen.isHeard = !this.screen.isHeard;
  }

  #togglePanel() {
    if (this.panel) this.panel.element.hidden = !this.panel.element.hidden;
    this.panel?.show();
  }

  #toggleSize() {
    enlarged = enlarged === this.stream.key ? "" : this.stream.key;
    requestAnimationFrame(() => this.element.scrollIntoView({ block: "nearest" }));
  }
}

/**
 * Returns the stream that is followed.
 * @param {Stream[]} streams
 * @param {Status} status
 */
export function showCameras(streams, status) {
  for (const [key, card] of cards) {
    if (streams.some((stream) => stream.key === key && roleOf(stream, status) === card.role)) continue;
    card.screen?.interrupt();
    card.element.remove();
    cards.delete(key);
  }
  const chosen = streams.find(({ key }) => key === followed) ?? streams[0];
  followed = chosen?.key ?? followed;
  const grid = byId("cameras");
  streams.forEach((stream, index) => {
    const card = cards.get(stream.key) ?? new Card(stream, status);
    // Never moved afterwards, as that would stop its video.
    if (!cards.has(stream.key)) grid.insertBefore(card.element, grid.children[index] ?? null);
    cards.set(stream.key, card);
    if (stream.receiving) card.screen?.update(stream.receiving);
    card.show(stream);
  });
  return chosen;
}

export function playCameras() {
  const decodes = (/** @type {Card} */ { stream }) => CODECS.includes(stream.receiving?.format.codec ?? "");
  const isHeard = () => [...cards.values()].some(({ screen }) => screen?.isHeard);
  setInterval(() => cards.forEach(({ screen }) => screen?.tick()), TICK_MS);
  setInterval(() => refreshPanels([...cards.values()].flatMap(({ panel }) => panel ?? [])), PANEL_TICK_MS);
  receiveFrames({
    isWanted: () => (!document.hidden || isHeard()) && [...cards.values()].some(decodes),
    take: (frame) => cards.get(keyOf(frame))?.screen?.take(frame),
    interrupt: () => cards.forEach(({ screen }) => screen?.interrupt()),
  });
}
