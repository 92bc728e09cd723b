// The routes of the stream that is followed, and where a frame's time goes on the busiest.

/** @import { Route } from "./routes.js" */
/** @import { Margin, Status } from "./status.js" */
/** @import { Stream } from "./streams.js" */
import { byId, html } from "./dom.js";
import { isolated } from "./names.js";
import { hopsOf } from "./routes.js";
import { duration, pathText } from "./units.js";

/** @typedef {{ label: string, ms: number, tone: string }} Part */

/** A slower change of margin, in dB/s, is within the estimate's noise. */
const MIN_TREND = 0.5;

/** @param {Margin} margin */
function marginLine({ from, to, margin_db, trend_db_per_s: trend, fails_in_s, state, has_signal, is_lower_bound }) {
  if (is_lower_bound) return html("li", "margin note", `Margin ${Math.round(margin_db)} dB or more, by loss`);
  const parts = [
    `Margin ${Math.round(margin_db)} dB${has_signal ? "" : ", by loss,"} at ${pathText([from, to])}`,
    Math.abs(trend) < MIN_TREND ? "steady" : `${trend < 0 ? "falling" : "rising"} ${Math.abs(trend).toFixed(1)} dB/s`,
    fails_in_s && `about ${fails_in_s} s left`,
    { ok: "", covered: "another route is good", low: "add a relay there" }[state],
  ];
  const line = html("li", "margin note", ...isolated(parts.filter(Boolean).join(" · ")));
  if (state === "low") Object.assign(line.style, { color: "var(--poor)", fontWeight: "600" });
  return line;
}

/** @param {Stream | undefined} stream */
export function showRoutes(stream) {
  /** @param {Route} route */
  const item = ({ path, share }) =>
    html("li", "", html("b", "", share === null ? "likely" : `${(100 * share).toFixed(0)}%`), ...isolated(pathText(path)));
  byId("routes").replaceChildren(...(stream?.routes ?? []).flatMap((it) => [item(it), ...(it.margin ? [marginLine(it.margin)] : [])]));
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
