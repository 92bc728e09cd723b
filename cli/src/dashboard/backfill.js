// How full each archive is, and how far each backfill has come.

/** @import { Status } from "./status.js" */
import { byId, html, set, sync } from "./dom.js";
import { write } from "./names.js";

const TONES = { waiting: "fair", no_archive: "poor", fetching: "route", up_to_date: "good", complete: "good" };

/** @param {Status} status */
export function showBackfill({ archives, backfill }) {
  const rows = [
    ...archives.map((it) => ({
      title: `Archive of ${it.stream}`,
      summary: it.summary,
      share: it.bytes / it.limit_bytes,
      tone: it.fault ? "poor" : "route",
    })),
    ...backfill.map((it) => ({
      title: `Backfill of ${it.source}/${it.stream} to ${it.viewer}`,
      summary: it.summary,
      share: it.segments_held / Math.max(1, it.segments_held + it.segments_left),
      tone: it.fault ? "poor" : TONES[it.state],
    })),
  ];
  byId("backfill").hidden = rows.length === 0;
  const create = () => html("li", "", html("p"), html("progress"));
  sync(byId("backfill-list"), new Map(rows.map((row, index) => [String(index), row])), create, (item, row) => {
    const [text, bar] = item.children;
    item.className = row.tone;
    if (text) write(text, `${row.title}: ${row.summary}`);
    if (bar) set(bar, { value: row.share, "aria-label": row.title });
  });
}
