// The table of links, in the order in which the node has graded them.

/** @import { Link, Status } from "./status.js" */
import { byId, html } from "./dom.js";
import { isolated, write } from "./names.js";
import { age, duration, pathText, percent, rate } from "./units.js";

/** Rows in the table, until all are asked for. A large mesh has hundreds of links. */
const MAX_ROWS = 16;

const FLAWS = { silence: "silent", delay: "slow", queue: "queueing", loss: "lossy", margin: "low margin" };

let showsAll = false;
byId("all-links").addEventListener("click", () => (showsAll = !showsAll));

/** @param {Link} link */
export function describe(link) {
  const delay = duration(link.delay_ms + link.queue_delay_ms);
  const ends = [link.from, link.to].map((name) => `\u2068${name}\u2069`);
  return `${pathText(ends)}: ${percent(link.loss_out_pct)} loss, ${delay}, ${rate(link.capacity_kbps)}`;
}

/** @param {Status} status */
export function showLinks({ links, latency_ms }) {
  const shown = showsAll ? links : links.slice(0, MAX_ROWS);
  byId("link-table").replaceChildren(...shown.map(row));
  const cut = shown.length < links.length ? ` Only ${shown.length} of the ${links.length} directions are shown.` : "";
  write(byId("link-note"), `Delay is judged against a latency of ${duration(latency_ms)}.${cut}`);
  write(byId("all-links"), showsAll ? "Show fewer" : "Show all");
  byId("all-links").hidden = links.length <= MAX_ROWS;
}

/** @param {Link} link */
function row(link) {
  const figures = [
    duration(link.delay_ms),
    percent(link.loss_out_pct),
    duration(link.queue_delay_ms),
    link.load_kbps === null ? "–" : rate(link.load_kbps),
    rate(link.capacity_kbps),
    link.etx.toFixed(2),
    link.signal_dbm === null ? "–" : `${link.signal_dbm.toFixed(0)} dBm`,
  ];
  // A report may be minutes old.
  const flaw = link.flaw && (link.age_ms === null && link.grade !== "down" ? "was " : "") + FLAWS[link.flaw];
  const cells = [
    pathText([link.from, link.to]),
    [link.in_use && "in use", flaw].filter(Boolean).join(", "),
    // What was measured before a link fell silent no longer holds.
    ...figures.map((figure) => (link.grade === "down" ? "–" : figure)),
    link.age_ms === null ? "last report" : age(link.age_ms),
  ];
  return html("tr", link.in_use ? `${link.grade} in-use` : link.grade, ...cells.map((cell) => html("td", "", ...isolated(cell))));
}
