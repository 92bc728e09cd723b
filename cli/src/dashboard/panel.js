// A stream's control panel. While it is open, it asks the stream's source and this node how the stream stands.

/** @import { Outcome } from "./commands.js" */
/** @import { StreamName } from "./status.js" */
import { command, keepToken } from "./commands.js";
import { html } from "./dom.js";
import { RecordForm, SettingsForm, TransportForm, tokenForm } from "./forms.js";
import { write } from "./names.js";

const REFRESH_MS = 1000;

/** What a node has not confirmed for this long is no longer shown. */
const MAX_AGE_MS = 4000;

/** A browser opens six connections to a server, and a node that does not answer holds one for seconds. */
const MAX_READS = 2;

let reads = 0;

/** One node's part in a stream. */
class End {
  /** @type {Outcome} */
  outcome = {};
  heardAt = -Infinity;
  isReading = false;
  /** Counts the changes, so that a read which began before one does not undo it on the page. */
  changes = 0;

  /**
   * @param {string} node
   * @param {string} stream
   */
  constructor(node, stream) {
    this.node = node;
    this.stream = stream;
  }

  get report() {
    return performance.now() - this.heardAt < MAX_AGE_MS ? this.outcome.report : undefined;
  }

  async read() {
    const changes = this.changes;
    [this.isReading, reads] = [true, reads + 1];
    const outcome = await command(this.node, this.stream);
    [this.isReading, reads] = [false, reads - 1];
    if (changes === this.changes) this.take(outcome);
  }

  /** @param {Outcome} outcome */
  take(outcome) {
    [this.outcome, this.heardAt] = [outcome, performance.now()];
  }
}

export class Panel {
  #notice = html("p", "note");
  #refusal = html("p", "refusal");
  #isSending = false;
  #token = tokenForm((token) => {
    keepToken(token);
    this.ends.forEach((end) => (end.heardAt = -Infinity));
  });

  /**
   * @param {StreamName} name
   * @param {string} here This node.
   */
  constructor({ source, stream }, here) {
    const sender = new End(source, `${source}/${stream}`);
    this.sender = sender;
    this.ends = here === source ? [sender] : [new End(here, sender.stream), sender];
    this.settings = new SettingsForm((verb, values) => this.#send(sender, verb, values));
    this.transport = new TransportForm((verb, values) => this.#send(sender, verb, values));
    this.records = this.ends.map((end) => new RecordForm(end.node, sender.stream, (verb, values) => this.#send(end, verb, values)));
    const forms = [this.settings, this.transport, ...this.records].map(({ element }) => element);
    this.element = html("div", "panel", this.#notice, this.#token, ...forms, this.#refusal);
    this.element.hidden = true;
    this.#refusal.role = "alert";
    for (const edit of ["input", "reset"]) this.element.addEventListener(edit, () => write(this.#refusal, ""));
  }

  show() {
    const { sender, ends } = this;
    const problems = ends.map((end) => end.outcome.refusal ?? (end.report ? "" : `asking ${end.node}…`));
    write(this.#notice, [...new Set(problems.filter(Boolean))].join("; "));
    this.#token.hidden = !ends.some((end) => end.outcome.needsToken);
    this.settings.show(sender.report?.settings);
    this.transport.show(sender.report?.playing);
    this.records.forEach((record, index) => record.show(ends[index]?.report?.recordings[0]));
  }

  /**
   * @param {End} end
   * @param {string} verb
   * @param {Record<string, string>} [values]
   */
  async #send(end, verb, values) {
    if (this.#isSending) return false;
    this.element.ariaBusy = String((this.#isSending = true));
    write(this.#refusal, "");
    const { report, refusal = "" } = await command(end.node, end.stream, verb, values);
    this.element.ariaBusy = String((this.#isSending = false));
    end.changes += 1;
    if (report) end.take({ report });
    write(this.#refusal, refusal);
    this.show();
    return report !== undefined;
  }
}

/**
 * Call it often. It asks the nodes that were heard longest ago.
 * @param {Panel[]} panels
 */
export function refreshPanels(panels) {
  const open = panels.filter(({ element }) => !element.hidden && !document.hidden);
  const due = open.flatMap(({ ends }) => ends).filter((end) => !end.isReading && performance.now() - end.heardAt > REFRESH_MS);
  due.sort((a, b) => a.heardAt - b.heardAt || 0).slice(0, MAX_READS - reads).forEach((end) => end.read());
  open.forEach((panel) => panel.show());
}
