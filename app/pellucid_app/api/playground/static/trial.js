// The strength slider: it tries a value on what is in view, or on as much of that as takes a moment.

import { erase, pieceOf, runBriefly } from "./api.js";
import { byId, guarded, latestOnly } from "./dom.js";

const SECONDS = 0.4;
const [LEAST_SIDE, MOST_SIDE] = [96, 1024];
// The service adds this many frames or slices on each side.
const NEIGHBOURS = 2;

export class Trial {
  #parts;
  /** The job that is shown, and its one step. */
  #job = null;
  #last = null;
  #piece = {};
  /** Positions of one slice a second, from the last trial or else from the job. */
  #pace = 0;

  constructor(parts) {
    this.#parts = parts;
    byId("strength").oninput = guarded(() => {
      byId("strength-value").value = byId("strength").value;
      if (byId("param-strength")) byId("param-strength").value = byId("strength").value;
      return this.#run();
    });
  }

  offer(job, method) {
    const strength = job?.report.params.strength;
    this.#job = strength !== undefined && method.kind === "restore" ? job : null;
    this.#replace(null);
    byId("strength-control").hidden = !this.#job;
    if (!this.#job) return;
    byId("strength").value = byId("strength-value").value = strength;
    const lengths = [...job.input.axes].map((letter, at) => [letter, job.input.shape[at]]);
    const depth = ([letter, length]) => ("TZ".includes(letter) ? length / Math.min(length, 2 * NEIGHBOURS + 1) : length);
    const positions = lengths.filter(([letter]) => letter !== "C").reduce((all, each) => all * depth(each), 1);
    this.#pace = positions / job.report.seconds;
    this.#piece = {};
  }

  #replace(job) {
    if (this.#last) erase(this.#last);
    this.#last = job;
  }

  /** The same as last time while the view stays, so that values are compared on one region. */
  async #pieceInView(job) {
    const { viewer, display } = this.#parts;
    const [{ x, y, width, height }, slice] = [viewer.visible, display.slice];
    const key = JSON.stringify([x, y, width, height, slice]);
    if (key === this.#piece.key) return this.#piece;
    const most = Math.min(Math.max(this.#pace * SECONDS, LEAST_SIDE ** 2), MOST_SIDE ** 2);
    const shrink = Math.min(Math.sqrt(most / (width * height)), 1);
    const [across, down] = [width, height].map((side) => Math.min(Math.max(Math.round(side * shrink), LEAST_SIDE), side));
    const box = { x: x + ((width - across) >> 1), y: y + ((height - down) >> 1), width: across, height: down };
    const within = Object.fromEntries(Object.entries(slice).map(([letter, at]) => [letter, Math.min(at, NEIGHBOURS)]));
    return (this.#piece = { key, box, within, file: await pieceOf(job, { ...box, ...slice }) });
  }

  #run = latestOnly(async () => {
    const [job, { display, painter }] = [this.#job, this.#parts];
    if (!job) return;
    const { box, within, file } = await this.#pieceInView(job);
    const { method, params, chosen } = job.report;
    // A small piece would get the slower filter, though the whole does not.
    const effort = chosen === "steerable" && !params.effort ? { effort: "fast" } : {};
    const fields = { method, params: JSON.stringify({ ...params, ...effort, strength: byId("strength").valueAsNumber }) };
    const tried = await runBriefly({ files: { image: file, ...(await painter.files(display.frame, box)) }, fields });
    if (tried.error || job !== this.#job) erase(tried);
    if (tried.error) throw new Error(tried.error.detail);
    if (job !== this.#job) return;
    await display.showTrial(tried, box, within);
    this.#replace(tried);
    byId("status").textContent = `Strength ${tried.report.params.strength} is tried in the frame. Restore applies it to all.`;
  });
}
