// One JPEG after another, where the coded video does not play. A slow link just gets fewer.

const MIN_INTERVAL_MS = 40;
const RETRY_MS = 500;
const FETCH_TIMEOUT_MS = 5000;

/** A browser opens six connections to a server, and the status and the video need theirs. */
const MAX_FETCHES = 3;

/** @type {Set<Stills>} In the order of their turns. */
const waiting = new Set();
let fetching = 0;

function takeTurns() {
  for (const stills of waiting) {
    if (fetching >= MAX_FETCHES) return;
    waiting.delete(stills);
    fetching += 1;
    stills.draw().finally(() => {
      fetching -= 1;
      takeTurns();
    });
  }
}

export class Stills {
  /** When the node showed the picture that is on the canvas, at the earliest. */
  shownAt = -Infinity;

  #canvas;
  #url;
  #isWanted;
  #isBusy = false;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {string} url
   * @param {() => boolean} isWanted
   */
  constructor(canvas, url, isWanted) {
    this.#canvas = canvas;
    this.#url = url;
    this.#isWanted = isWanted;
  }

  /** Fetches pictures for as long as they are wanted. */
  start() {
    if (this.#isBusy || !this.#isWanted()) return;
    this.#isBusy = true;
    waiting.add(this);
    takeTurns();
  }

  async draw() {
    const askedAt = performance.now();
    let pauseMs = MIN_INTERVAL_MS;
    try {
      const response = await fetch(this.#url, { signal: AbortSignal.timeout(FETCH_TIMEOUT_MS) });
      const picture = await createImageBitmap(await response.blob());
      [this.#canvas.width, this.#canvas.height] = [picture.width, picture.height];
      this.#canvas.getContext("2d")?.drawImage(picture, 0, 0);
      picture.close();
      this.shownAt = askedAt - Number(response.headers.get("x-hopcast-age-ms"));
    } catch {
      pauseMs = RETRY_MS;
    }
    const again = () => {
      this.#isBusy = false;
      this.start();
    };
    setTimeout(again, askedAt + pauseMs - performance.now());
  }
}
