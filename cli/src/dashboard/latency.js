// The routes of the stream that is followed, and where a frame's time goes on the busiest.

/** @import { Route } from "./routes.js" */
/** @import { Status } from "./status.js" */
/** @import { Stream } from "./streams.js" */
import { byId, html } from "./dom.js";
import { isolated } from "./names.js";
import { hopsOf } from "./routes.js";
import { duration, pathText } from "./units.js";

/** @typedef {{ label: string, ms: number, tone: string }} Part */

/** @param {Stream | undefined} stream */
export function showRoutes(stream) {
  /** @param {Route} route */
  const item = ({ path, share }) =>
    html("li", "", html("b", "", share === null ? "likely" : `${(100 * share).toFixed(0)}%`), ...isolated(pathText(path)));
  byId("routes").replaceChildren(...(stream?.routes ?? []).map(item));
}

/**
 * @param {Status} status
 * @param {Stream | undefined} stream
 */
export function showLatency(status, stream) {
  const [route, receiving] = [stream?.routes[0], stream?.receiving];
  /** @type {Part[]} */
  const parts = (route ? hopsOf(status, route) : []).map(({ ends, ms, link }) => ({
    label: pathText(ends),
    ms,
    tone: link?.grade ?? "down",
  }));
  let note = route ? "A packet's crossing and queue on each hop of the busiest route." : "The stream has no route in use.";
  if (route && receiving?.state === "live") {
    const [arrival, hops] = [receiving.delay_ms.last, parts.reduce((sum, { ms }) => sum + ms, 0)];
    parts.unshift({ label: "Encoding, sending, repairs", ms: Math.max(0, arrival - hops), tone: "route" });
    parts.push({ label: "To spare", ms: Math.max(0, receiving.latency_ms - Math.max(arrival, hops)), tone: "down" });
    note = `The newest frame's ${duration(receiving.latency_ms)}. Hops are those of the busiest route, queues included.`;
  }
  const total = parts.reduce((sum, { ms }) => sum + ms, 0) || 1;
  let elapsed = 0;
  const rows = parts.map(({ label, ms, tone }) => {
    const bar = html("div", `bar ${tone}`);
    bar.style.marginLeft = `${(100 * elapsed) / total}%`;
    bar.style.width = `${(100 * ms) / total}%`;
    elapsed += ms;
    return html("tr", "", html("td", "", ...isolated(label)), html("td", "", bar), html("td", "", duration(ms)));
  });
  byId("latency").replaceChildren(...rows);
  byId("latency-note").textContent = note;
}
