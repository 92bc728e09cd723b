// Polls the node's status, and hands it to each part of the page.

/** @import { Status } from "./status.js" */
import { showBackfill } from "./backfill.js";
import { isFaulty, playCameras, showCameras } from "./cameras.js";
import { showCharts } from "./charts.js";
import { byId } from "./dom.js";
import { showEvents } from "./events.js";
import { showLatency, showRoutes } from "./latency.js";
import { showLinks } from "./links.js";
import { showMap } from "./map.js";
import { learnNames, write } from "./names.js";
import { showRelays } from "./relays.js";
import { isAtRisk } from "./routes.js";
import { streamsOf } from "./streams.js";

/** A mesh of more nodes than this gets the page's whole width. */
const MAX_SMALL_MESH = 12;

/** Often enough that a picture is never marked stale only because the status is old. */
const POLL_MS = 300;
const FETCH_TIMEOUT_MS = 3000;

/** @returns {Promise<Status | null>} */
async function fetchStatus() {
  try {
    const response = await fetch("status.json", { signal: AbortSignal.timeout(FETCH_TIMEOUT_MS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

/**
 * @param {string} words
 * @param {string} tone
 */
function showOverall(words, tone) {
  write(byId("connection"), words);
  byId("connection").className = tone;
}

/** @param {Status} status */
function show(status) {
  learnNames(status);
  const streams = streamsOf(status);
  const followed = showCameras(streams, status);
  const faulty = streams.filter(isFaulty).length;
  if (faulty > 0) showOverall(streams.length > 1 ? `${faulty} of ${streams.length} streams down` : "stream down", "poor");
  else if (streams.some(isAtRisk)) showOverall("low margin", "fair");
  else showOverall("connected", "good");
  document.title = `${status.name} · hopcast`;
  write(byId("subject"), status.name);
  write(byId("followed"), followed?.title ?? "No video");

  const isLarge = status.nodes.length > MAX_SMALL_MESH;
  const isAlone = streams.length === 1 && followed?.receiving !== undefined && !document.querySelector(".enlarged");
  byId("main").className = isLarge ? "large-mesh" : isAlone ? "one-camera" : "";
  showMap(status, streams);
  showRelays(status);
  showCharts(streams, followed);
  showRoutes(followed);
  showLatency(status, followed);
  showBackfill(status);
  showEvents(status);
  showLinks(status);
}

async function poll() {
  const status = await fetchStatus();
  setTimeout(poll, POLL_MS);
  document.body.classList.toggle("offline", status === null);
  if (status) show(status);
  else showOverall("no answer from the node", "poor");
}

poll();
playCameras();
