// The strength slider: it runs the job's plan at another value on what is in view, or on as much as takes a moment.

import { erase, pieceOf, runBriefly } from "./api.js";
import { byId, guarded, latestOnly } from "./dom.js";
import { stepsForPiece, withoutProfiles } from "./plan.js";

const SECONDS = 0.4;
const [LEAST_SIDE, MOST_SIDE] = [96, 1024];
// The service adds this many frames or slices on each side.
const NEIGHBOURS = 2;

export class Trial {
  #parts;
  /** The job that is shown, and its one step. */
  #job = null;
  #methods;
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

  offer(job, methods) {
    const strength = job?.report.params.strength;
    const isRestored = job?.report.plan && "image" in job.outputs;
    [this.#job, this.#methods] = [strength !== undefined && isRestored ? job : null, methods];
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
    // An even corner keeps the order of a mosaic's planes, and of a clip's fields.
    const [left, top] = [x + (width - across) / 2, y + (height - down) / 2].map((at) => 2 * Math.floor(at / 2));
    const box = { x: left, y: top, width: across, height: down };
    const within = Object.fromEntries(Object.entries(slice).map(([letter, at]) => [letter, Math.min(at, NEIGHBOURS)]));
    return (this.#piece = { key, box, slice, within, file: await pieceOf(job, { ...box, ...slice }) });
  }

  #run = latestOnly(async () => {
    const [job, { display, painter }] = [this.#job, this.#parts];
    if (!job) return;
    const { box, slice, within, file } = await this.#pieceInView(job);
    const [strength, files] = [byId("strength").valueAsNumber, { image: file, ...(await painter.files(display.frame, box)) }];
    const attempt = (steps) => runBriefly({ files, fields: { steps: JSON.stringify(steps) } });
    const steps = stepsForPiece(job, slice, strength, this.#methods);
    let tried = await attempt(steps);
    if (tried.error?.code === "unfit_profile") {
      erase(tried);
      tried = await attempt(withoutProfiles(steps, job));
    }
    if (tried.error || job !== this.#job) erase(tried);
    if (tried.error) throw new Error(tried.error.detail);
    if (job !== this.#job) return;
    await display.showTrial(tried, box, within);
    this.#replace(tried);
    byId("status").textContent = `Strength ${strength} is tried in the frame. Restore applies it to all.`;
  });
}
