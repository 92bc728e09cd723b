// The demo's switches, which stop a relay and restore it.

/** @import { Relay, Status } from "./status.js" */
import { byId, html, sync } from "./dom.js";

/** @type {Map<string, Relay>} */
let relays = new Map();

/** @param {Status} status */
export function showRelays(status) {
  relays = new Map(status.relays.map((relay) => [relay.name, relay]));
  sync(byId("relays"), relays, createButton, (button, { name, running }) => {
    const label = `${running ? "Stop" : "Restore"} ${name}`;
    if (button.textContent !== label) button.textContent = label;
    button.className = running ? "" : "good";
  });
}

/** @param {Relay} relay */
function createButton({ name }) {
  const button = html("button");
  button.addEventListener("click", () => toggleRelay(name));
  return button;
}

/**
 * Does nothing for a node that has no switch.
 * @param {string} name
 */
export async function toggleRelay(name) {
  const relay = relays.get(name);
  if (!relay) return;
  const url = `relays/${encodeURIComponent(name)}/${relay.running ? "stop" : "restore"}`;
  try {
    // Other sites cannot send this header, which is how the node knows that the request is ours.
    const response = await fetch(url, { method: "POST", headers: { "X-Hopcast": "1" } });
    byId("refusal").textContent = response.ok ? "" : await response.text();
  } catch {
    byId("refusal").textContent = "The node does not answer.";
  }
}
