// Figures as people read them.

/** @param {number} ms */
export const duration = (ms) => `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;

/** @param {number} kbps */
export const rate = (kbps) =>
  kbps < 1000 ? `${kbps.toFixed(0)} kb/s` : `${(kbps / 1000).toFixed(kbps < 10_000 ? 1 : 0)} Mb/s`;

/** @param {number} pct */
export const percent = (pct) => `${pct.toFixed(pct > 0 && pct < 10 ? 1 : 0)}%`;

/** @param {number} dB */
export const decibels = (dB) => `${dB.toFixed(1)} dB`;

/** @param {string[]} path */
export const pathText = (path) => path.join(" → ");

/** @param {number} ms */
export function age(ms) {
  if (ms < 120_000) return `${(ms / 1000).toFixed(0)} s`;
  return ms < 7_200_000 ? `${(ms / 60_000).toFixed(0)} min` : `${(ms / 3_600_000).toFixed(0)} h`;
}

/** @param {string} codec As the status names it. */
export const codecName = (codec) => ({ h264: "H.264", h265: "H.265", mpeg4: "MPEG-4" })[codec] ?? codec;
