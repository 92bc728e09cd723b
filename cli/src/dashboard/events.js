// What has happened, newest first.

/** @import { MeshEvent, Status } from "./status.js" */
import { byId, html } from "./dom.js";
import { isolated } from "./names.js";

let shown = "";

/** @param {Status} status */
export function showEvents({ name, events, uptime_s }) {
  // Left alone while nothing is new, so that text can be selected.
  const newest = JSON.stringify(events.at(-1) ?? null);
  if (newest === shown) return;
  shown = newest;
  /** @param {MeshEvent} event */
  const item = ({ at_s, node, text, warning }) => {
    // By the viewer's clock: a node's own may say 1970.
    const time = new Date(Date.now() - 1000 * (uptime_s - at_s)).toLocaleTimeString([], { hourCycle: "h23" });
    const line = node === name ? text : `${node}: ${text}`;
    return html("li", warning ? "fair" : "", html("time", "", time), html("span", "", ...isolated(line)));
  };
  const earlier = (events[0]?.id ?? 1) - 1;
  const note = earlier > 0 ? [html("li", "note", `${earlier} earlier events are not kept.`)] : [];
  byId("events").replaceChildren(...events.toReversed().map(item), ...note);
}
