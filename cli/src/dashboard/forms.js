// The parts of a stream's control panel. Each shows what a node last reported, and nothing if it gave no report.

/** @import { Recording, Report } from "./commands.js" */
import { html } from "./dom.js";
import { write } from "./names.js";

/** @typedef {(verb: string, values?: Record<string, string>) => Promise<boolean>} Send Says whether it was done. */

/** Each setting's key and label. */
const SETTINGS = { max_bitrate: "Max bitrate", latency: "Latency", size: "Size", fps: "Frame rate", priority: "Priority" };

/**
 * @param {string} label
 * @param {() => void} act
 */
export function button(label, act) {
  const element = html("button", "", label);
  element.setAttribute("type", "button");
  element.addEventListener("click", act);
  return element;
}

/** @param {Record<string, string | boolean>} properties */
const input = (properties) =>
  Object.assign(document.createElement("input"), { autocomplete: "off", autocapitalize: "off", spellcheck: false }, properties);

/**
 * @param {string} className
 * @param {() => void} submit
 * @param {Node[]} children
 */
function form(className, submit, ...children) {
  const element = html("form", className, ...children);
  element.hidden = true;
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    submit();
  });
  return element;
}

/** @param {number} ms */
const clock = (ms) => `${Math.floor(ms / 60_000)}:${String(Math.floor(ms / 1000) % 60).padStart(2, "0")}`;

/** @param {(token: string) => void} take */
export function tokenForm(take) {
  const field = input({ type: "password", required: true, pattern: " *[!-~]+ *" });
  const submit = () => {
    take(field.value.trim());
    field.value = "";
  };
  return form("token", submit, html("label", "", "Token", field), html("button", "", "Unlock"));
}

export class SettingsForm {
  /** A field's default value is the one in force. One that differs has been edited, and is left as typed. */
  #fields = Object.keys(SETTINGS).map((name) => input({ name, required: true }));
  #undo = button("Undo", () => this.#revert());

  /** @param {Send} send */
  constructor(send) {
    const labels = Object.values(SETTINGS).map((label, index) => html("label", "", label, this.#fields[index] ?? ""));
    const apply = async () => {
      const changes = this.#edited().map(({ name, value }) => [name, value]);
      if (changes.length > 0 && (await send("set", Object.fromEntries(changes)))) this.#revert();
    };
    this.element = form("settings", apply, ...labels, html("div", "actions", html("button", "", "Apply"), this.#undo));
    this.element.addEventListener("input", () => this.#mark());
  }

  /** @param {Report["settings"] | undefined} settings */
  show(settings) {
    this.element.hidden = !settings?.max_bitrate;
    const edited = this.#edited();
    for (const field of this.#fields) {
      const [typed, inForce] = [field.value, settings?.[field.name] ?? field.defaultValue];
      if (inForce === field.defaultValue) continue;
      field.defaultValue = inForce;
      field.value = edited.includes(field) ? typed : inForce;
    }
    this.#mark();
  }

  #edited() {
    return this.#fields.filter(({ value, defaultValue }) => value !== defaultValue);
  }

  #revert() {
    /** @type {HTMLFormElement} */ (this.element).reset();
    this.#mark();
  }

  #mark() {
    const edited = this.#edited();
    for (const field of this.#fields) {
      field.parentElement?.setAttribute("data-in-force", edited.includes(field) ? `now ${field.defaultValue}` : "");
    }
    this.#undo.hidden = edited.length === 0;
  }
}

export class TransportForm {
  #place = html("span");
  #slider = input({ type: "range", step: "100", ariaLabel: "Position" });
  #isPaused = false;
  #isDragged = false;

  /** @param {Send} send */
  constructor(send) {
    this.pause = button("Pause", () => send(this.#isPaused ? "resume" : "pause"));
    const next = button("Next", () => send("next"));
    this.element = form("transport", () => {}, html("label", "", this.#place, this.#slider), this.pause, next);
    this.#slider.addEventListener("input", () => (this.#isDragged = true));
    this.#slider.addEventListener("blur", () => (this.#isDragged = false));
    this.#slider.addEventListener("change", () => {
      this.#isDragged = false;
      send("seek", { time: `${this.#slider.value}ms` });
    });
  }

  /** @param {Report["playing"] | undefined} playing */
  show(playing) {
    this.element.hidden = !playing;
    if (!playing) return;
    const { file, time_ms: time, length_ms: length, paused } = playing;
    this.#isPaused = paused;
    write(this.pause, paused ? "Resume" : "Pause");
    // The isolates keep a right-to-left name from turning the times around.
    write(this.#place, `\u2068${file}\u2069 · ${clock(time)}${length ? ` of ${clock(length)}` : ""}`);
    this.#slider.hidden = !length;
    this.#slider.max = String((length ?? 1) - 1);
    if (!this.#isDragged) this.#slider.value = String(time);
  }
}

export class RecordForm {
  #caption = html("span");
  #file = input({ name: "file", placeholder: "named by the time" });
  #toggle = html("button");
  #isOn = false;

  /**
   * @param {string} node
   * @param {string} stream
   * @param {Send} send
   */
  constructor(node, stream, send) {
    this.node = node;
    const byTime = () => `${stream.replace(/[^\p{L}\p{N}]+/gu, "-")}-${new Date().toISOString().replace(/[-:]|\.\d+/g, "")}.mp4`;
    const toggle = async () => {
      const start = () => send("record/start", { file: this.#file.value.trim() || byTime() });
      if (await (this.#isOn ? send("record/stop") : start())) this.#file.value = "";
    };
    this.element = form("record", toggle, html("label", "", this.#caption, this.#file), this.#toggle);
  }

  /** @param {Recording | undefined} recording */
  show(recording) {
    this.element.hidden = !recording;
    if (!recording) return;
    const { state, frames } = recording;
    const [node, file] = [this.node, `\u2068${recording.file}\u2069`];
    const captions = {
      no_folder: `To record on ${node}, give it --record-folder.`,
      off: `Record on ${node}, to the file`,
      finished: `Record on ${node}, to the file`,
      waiting: `Recording on ${node} to ${file}: waiting for a key frame`,
      recording: `Recording on ${node} to ${file}: ${frames} frames`,
      failed: `Recording on ${node} to ${file} has failed.`,
    };
    this.#isOn = ["waiting", "recording", "failed"].includes(state);
    write(this.#caption, captions[state]);
    write(this.#toggle, this.#isOn ? "Stop" : "Record");
    this.element.dataset.state = state;
    this.#file.hidden = this.#isOn || state === "no_folder";
    this.#toggle.hidden = state === "no_folder";
  }
}
