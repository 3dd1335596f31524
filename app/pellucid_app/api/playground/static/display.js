// Which of a job's outputs, and which slice of it, is on the stage.

import { preview } from "./api.js";
import { byId, element, guarded, isPressed, latestOnly, press, pressOnly, title } from "./dom.js";
import { Inspection, MOST_CHANNELS } from "./inspection.js";
import { doubt, outputLegend, pixelsOf, removed } from "./layers.js";

const OVERVIEW_SIDE = 2048;
// The view must rest for this long before its region is fetched.
const REST_MILLISECONDS = 120;
const CACHED_PIXELS = 64e6;
const FRAME_MILLISECONDS = 100;
const REMOVED = Symbol("removed");
const AXES = { T: "Frame", Z: "Slice", C: "Channel" };
// These have no places to compare with the input's.
const ALONE = ["histogram", "spectrum"];
const UNDRAWN = ["table", "profile"];

export const outputTitle = (name) => (name === "image" ? "Restored" : title(name));

export class Display {
  #viewer;
  #job = null;
  #method = null;
  #layer = null;
  #index = {};
  #cache = new Map();
  #inspection = new Inspection(guarded(() => this.#refresh()));
  /** A job on one region, which is shown in that region's place. */
  #trial = null;
  #resting = null;
  /** The size of one frame in samples, once it is known. */
  frame = null;

  constructor(viewer) {
    this.#viewer = viewer;
    viewer.onHover = (point) => this.#inspection.point(point && this.#position(point));
    viewer.onMove = () => {
      if (!this.#job || !this.#isReduced) return;
      byId("stage").ariaBusy = true;
      clearTimeout(this.#resting);
      this.#resting = setTimeout(guarded(() => ((this.#resting = null), this.#refresh())), REST_MILLISECONDS);
    };
    byId("overlay").onclick = guarded(() => {
      press(byId("overlay"), !isPressed(byId("overlay")));
      return this.#refresh();
    });
  }

  /** Show a file that has no result yet: `picture` if the browser could decode it, or else nothing. */
  showInput(picture) {
    [this.#job, this.#layer, this.#trial, this.#index] = [null, null, null, {}];
    this.#inspection.offer(null);
    this.frame = picture && { width: picture.width, height: picture.height };
    this.#cache.clear();
    for (const id of ["layers", "slices"]) byId(id).replaceChildren();
    byId("legend").hidden = byId("overlay").disabled = true;
    byId("toolbar").hidden = !picture;
    this.#viewer.show(picture && { ...this.frame, before: picture });
  }

  async showJob(job, method) {
    const { axes, shape } = job.input;
    const sizes = Object.fromEntries([...axes].map((letter, at) => [letter, shape[at]]));
    const names = Object.keys(job.outputs).filter((name) => !UNDRAWN.includes(job.outputs[name].kind));
    if (names.includes("image")) names.splice(names.indexOf("image") + 1, 0, REMOVED);
    // Stay on the layer while methods that give the same thing are compared.
    if (method.outputs[0].name !== this.#method?.outputs[0].name || !names.includes(this.#layer))
      this.#layer = names[0];
    [this.#job, this.#method, this.#trial] = [job, method, null];
    this.#inspection.offer(job);
    this.frame = { width: sizes.X, height: sizes.Y, isTransposed: axes.indexOf("X") < axes.indexOf("Y") };
    this.#cache.clear();
    byId("layers").replaceChildren(...names.map((name) => this.#layerButton(name)));
    const stepped = Object.keys(AXES).filter((letter) => sizes[letter] > (letter === "C" ? MOST_CHANNELS : 1));
    const start = (letter) => Math.min(this.#index[letter] ?? sizes[letter] >> 1, sizes[letter] - 1);
    this.#index = Object.fromEntries(stepped.map((letter) => [letter, start(letter)]));
    byId("slices").replaceChildren(...stepped.map((letter) => this.#slider(letter, sizes[letter])));
    await this.#refresh();
    byId("toolbar").hidden = byId("overlay").disabled = false;
  }

  #layerButton(name) {
    const button = element("button", { type: "button" }, name === REMOVED ? "Removed" : outputTitle(name));
    press(button, name === this.#layer);
    button.onclick = guarded(() => {
      this.#layer = name;
      pressOnly(byId("layers"), button);
      if (isPressed(byId("paint"))) byId("paint").click();
      return this.#refresh();
    });
    return button;
  }

  #slider(letter, length) {
    const range = element("input", { type: "range", id: `slice-${letter}`, max: length - 1 });
    const [count, play] = [element("span"), element("button", { type: "button" }, "Play")];
    const move = (position) => {
      range.value = this.#index[letter] = position;
      count.textContent = `${position + 1} / ${length}`;
    };
    range.oninput = guarded(() => (move(range.valueAsNumber), this.#refresh()));
    let playing = null;
    play.onclick = guarded(async () => {
      const turn = (playing = playing ? null : Symbol());
      play.textContent = playing ? "Pause" : "Play";
      while (turn && turn === playing && play.isConnected) {
        move((range.valueAsNumber + 1) % length);
        await Promise.all([
          this.#refresh(),
          new Promise((resolve) => setTimeout(resolve, FRAME_MILLISECONDS)),
        ]);
      }
    });
    move(this.#index[letter]);
    return element(
      "div",
      { className: "slice" },
      play,
      element("label", { htmlFor: range.id }, AXES[letter]),
      range,
      count,
    );
  }

  /** The frame and the slice that are shown, as a query has them. */
  get slice() {
    const along = Object.entries(this.#index).filter(([letter]) => letter !== "C");
    return Object.fromEntries(along.map(([letter, position]) => [letter.toLowerCase(), position]));
  }

  /** Show the result of `job` in `box`, as long as the slice stays. `slice` is that slice within the job. */
  showTrial(job, box, slice) {
    this.#trial = { job, box, slice, within: JSON.stringify(this.slice) };
    return this.#refresh();
  }

  get #isReduced() {
    return Math.max(this.frame.width, this.frame.height) > OVERVIEW_SIDE;
  }

  #refresh = latestOnly(async () => {
    const job = this.#job;
    byId("stage").ariaBusy = true;
    try {
      if (job) await this.#load(job);
    } catch (error) {
      if (job === this.#job) throw error;
    } finally {
      byId("stage").ariaBusy = Boolean(this.#resting);
    }
  });

  async #load(job) {
    const isRemoved = this.#layer === REMOVED;
    const name = isRemoved ? "image" : this.#layer;
    const isAlone = ALONE.includes(job.outputs[name].kind);
    this.#inspection.attend(job.outputs[name]);
    const whole = await this.#pictures(job, name, { size: OVERVIEW_SIDE, ...this.slice });
    if (job !== this.#job) return;
    const { width, height } = isAlone ? whole.after : this.frame;
    const scene = { width, height, ...whole, patches: [], rises: job.input.rises && !isAlone };
    if (isAlone) scene.before = scene.overlay = null;
    byId("legend").replaceChildren(...whole.legends);
    byId("legend").hidden = !whole.legends.length;
    const trial = this.#trial?.within === JSON.stringify(this.slice) && !isAlone ? this.#trial : null;
    byId("right-tag").textContent = (isRemoved ? "Removed" : outputTitle(name)) + (trial ? " · trial in the frame" : "");
    this.#viewer.prepare(scene);
    // A region is the input's, and would be another part of an output on a new grid.
    const closer = isAlone || job.report.grid ? null : this.#closerLook();
    if (closer) scene.patches.push({ ...closer, ...(await this.#pictures(job, name, { ...closer, ...this.slice }, whole.gain)) });
    if (trial?.job.outputs[name]) {
      const { after, overlay } = await this.#pictures(trial.job, name, { size: OVERVIEW_SIDE, ...trial.slice }, whole.gain);
      scene.patches.push({ ...trial.box, after, overlay, isFramed: true });
    }
    if (job === this.#job) this.#viewer.show(scene);
  }

  /** The visible region, if the screen has more pixels for it than the overview has. */
  #closerLook() {
    const { density, ...box } = this.#viewer.visible;
    const own = OVERVIEW_SIDE / Math.max(this.frame.width, this.frame.height);
    if (own >= Math.min(density, 1) || !box.width || !box.height) return null;
    return { ...box, size: Math.ceil(Math.max(box.width, box.height) * Math.min(density, 1)) };
  }

  /** The input, the layer and the overlay. A trial is drawn on the scales of the job that is shown. */
  async #pictures(job, name, place, gain) {
    const fetch = (link, own) =>
      link && this.#picture(link, { ...place, ...(job !== this.#job && { low: own.window[0], high: own.window[1] }) }, own);
    const { input, outputs } = this.#job;
    const [before, shown, certainty] = await Promise.all([
      fetch(job.input, input),
      fetch(job.outputs[name], outputs[name]),
      isPressed(byId("overlay")) && fetch(job.outputs.certainty, outputs.certainty),
    ]);
    const description = this.#method.outputs.find((output) => output.name === name)?.description ?? title(name);
    const layer =
      this.#layer === REMOVED
        ? removed(before, shown, gain)
        : { picture: shown, legend: outputLegend(outputs[name], description) };
    const overlay = certainty ? doubt(pixelsOf(certainty)) : {};
    const legends = [layer.legend, overlay.legend].filter(Boolean);
    return { before, after: layer.picture, overlay: overlay.picture, legends, gain: layer.gain };
  }

  async #picture(link, place, own) {
    const query = { ...place, ...this.#inspection.query(own) };
    if ("C" in this.#index && link.axes.includes("C")) query.c = this.#index.C;
    const key = link.preview + JSON.stringify(query);
    const picture = this.#cache.get(key) ?? (await preview(link, query));
    this.#cache.delete(key); // So that the first is the one unused for longest.
    this.#cache.set(key, picture);
    let pixels = [...this.#cache.values()].reduce((sum, each) => sum + each.width * each.height, 0);
    for (const [oldest, { width, height }] of this.#cache) {
      if (pixels <= CACHED_PIXELS) break;
      this.#cache.delete(oldest);
      pixels -= width * height;
    }
    return picture;
  }

  #position(point) {
    const [x, y] = point.map(Math.floor);
    if (!this.#job || x < 0 || y < 0 || x >= this.frame.width || y >= this.frame.height) return null;
    return ALONE.includes(this.#job.outputs[this.#layer]?.kind) ? null : { x, y, ...this.slice, c: this.#index.C };
  }
}
