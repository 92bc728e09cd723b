// Commands for the node's /control, with the token if the operator has given one.

/**
 * How a stream stands, as docs/control.md describes it.
 * @typedef {object} Report
 * @property {Record<string, string>} settings
 * @property {{ file: string, time_ms: number, length_ms: number | null, paused: boolean } | null} playing
 * @property {Recording[]} recordings
 */

/**
 * @typedef {object} Recording
 * @property {"no_folder" | "off" | "waiting" | "recording" | "finished" | "failed"} state
 * @property {string | null} file
 * @property {number} frames
 */

/** @typedef {{ report?: Report, refusal?: string, needsToken?: boolean }} Outcome */

const TOKEN_KEY = "hopcast-token";

/** A little longer than the server gives a request. */
const TIMEOUT_MS = 11_000;

/**
 * It is kept until the tab is closed.
 * @param {string} token
 */
export const keepToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);

/**
 * @param {string} node The node that is to do it.
 * @param {string} stream
 * @param {string} verb Empty, to only read.
 * @param {Record<string, string>} values
 * @returns {Promise<Outcome>}
 */
export async function command(node, stream, verb = "", values = {}) {
  const [token, query] = [sessionStorage.getItem(TOKEN_KEY), new URLSearchParams({ node, stream })];
  const headers = { "X-Hopcast": "1", ...(token && { Authorization: `Bearer ${token}` }) };
  const change = verb ? { method: "POST", body: new URLSearchParams(values) } : {};
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const response = await fetch(`control${verb && "/"}${verb}?${query}`, { headers, signal, ...change });
    if (response.ok) return { report: await response.json() };
    return { refusal: (await response.text()).trim(), needsToken: response.status === 401 };
  } catch {
    return { refusal: "no answer from the node" };
  }
}
