// What has happened, newest first.

/** @import { MeshEvent, Status } from "./status.js" */
import { byId, html } from "./dom.js";

let shown = "";

/** @param {Status} status */
export function showEvents({ events, uptime_s }) {
  // Left alone while nothing is new, so that text can be selected.
  const newest = JSON.stringify(events.at(-1) ?? null);
  if (newest === shown) return;
  shown = newest;
  /** @param {MeshEvent} event */
  const item = ({ at_s, node, text, warning }) => {
    // By the viewer's clock: a node's own may say 1970.
    const time = new Date(Date.now() - 1000 * (uptime_s - at_s)).toLocaleTimeString([], { hourCycle: "h23" });
    return html("li", warning ? "fair" : "", html("time", "", time), html("span", "", `${node}: ${text}`));
  };
  byId("events").replaceChildren(...events.toReversed().map(item));
}
