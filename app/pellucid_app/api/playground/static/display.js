// Which of a job's outputs, and which slice of it, is on the stage.

import { preview } from "./api.js";
import { byId, element, guarded, isPressed, press, pressOnly, title } from "./dom.js";
import { doubt, outputLegend, pixelsOf, removed } from "./layers.js";

const PREVIEW_SIDE = 4096;
const CACHED_PIXELS = 64e6;
const FRAME_MILLISECONDS = 100;
const REMOVED = Symbol("removed");
const AXES = { T: "Frame", Z: "Slice", C: "Channel" };
const MOST_COLOURS = 4;
// These have no places to compare with the input's.
const ALONE = ["histogram", "spectrum"];

export const outputTitle = (name) => (name === "image" ? "Restored" : title(name));

export class Display {
  #viewer;
  #job = null;
  #method = null;
  #layer = null;
  #index = {};
  #cache = new Map();
  #certainty = null;
  #loading = null;
  #isStale = false;
  /** The size of one frame in samples, once it is known. */
  frame = null;

  constructor(viewer) {
    this.#viewer = viewer;
    viewer.onHover = (point) => (byId("readout").textContent = point ? this.#describe(point) : "");
    byId("overlay").onclick = guarded(() => {
      press(byId("overlay"), !isPressed(byId("overlay")));
      return this.#refresh();
    });
  }

  /** Show a file that has no result yet: `picture` if the browser could decode it, or else nothing. */
  showInput(picture) {
    [this.#job, this.#layer, this.#certainty, this.#index] = [null, null, null, {}];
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
    const names = Object.keys(job.outputs).filter((name) => job.outputs[name].kind !== "table");
    if (names.includes("image")) names.splice(names.indexOf("image") + 1, 0, REMOVED);
    // Stay on the layer while methods that give the same thing are compared.
    if (method.outputs[0].name !== this.#method?.outputs[0].name || !names.includes(this.#layer))
      this.#layer = names[0];
    [this.#job, this.#method] = [job, method];
    this.frame = { width: sizes.X, height: sizes.Y, isTransposed: axes.indexOf("X") < axes.indexOf("Y") };
    this.#cache.clear();
    byId("layers").replaceChildren(...names.map((name) => this.#layerButton(name)));
    const stepped = Object.keys(AXES).filter((letter) => sizes[letter] > (letter === "C" ? MOST_COLOURS : 1));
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

  /** One load at a time: of the changes that come meanwhile, only the last is shown. */
  #refresh() {
    this.#isStale = true;
    const catchUp = async () => {
      byId("stage").ariaBusy = true;
      while (this.#isStale && this.#job) {
        const job = this.#job;
        this.#isStale = false;
        await this.#load(job).catch((error) => job === this.#job && Promise.reject(error));
      }
    };
    this.#loading ??= catchUp().finally(() => {
      this.#loading = null;
      byId("stage").ariaBusy = false;
    });
    return this.#loading;
  }

  async #load(job) {
    const name = this.#layer === REMOVED ? "image" : this.#layer;
    const [link, isRemoved] = [job.outputs[name], this.#layer === REMOVED];
    const pictures = [job.input, link, job.outputs.certainty].map((each) => each && this.#picture(each));
    const [before, shown, certainty] = await Promise.all(pictures);
    if (job !== this.#job) return;
    const isAlone = ALONE.includes(link.kind);
    const description =
      this.#method.outputs.find((output) => output.name === name)?.description ?? title(name);
    const layer = isRemoved
      ? removed(before, shown)
      : { picture: shown, legend: outputLegend(link, description) };
    this.#certainty = certainty && !isAlone ? pixelsOf(certainty) : null;
    const overlay = this.#certainty && isPressed(byId("overlay")) ? doubt(this.#certainty) : {};
    const legends = [layer.legend, overlay.legend].filter(Boolean);
    byId("legend").replaceChildren(...legends);
    byId("legend").hidden = !legends.length;
    byId("right-tag").textContent = isRemoved ? "Removed" : outputTitle(name);
    const { width, height } = isAlone ? shown : this.frame;
    this.#viewer.show({
      width,
      height,
      before: isAlone ? null : before,
      after: layer.picture,
      overlay: overlay.picture,
    });
  }

  async #picture(link) {
    const along = Object.entries(this.#index).filter(([letter]) => link.axes.includes(letter));
    const query = [
      ["size", PREVIEW_SIDE],
      ...along.map(([letter, position]) => [letter.toLowerCase(), position]),
    ];
    const key = link.preview + query;
    const picture = this.#cache.get(key) ?? (await preview(link, query));
    this.#cache.set(key, picture);
    if (this.#cache.size > Math.max(CACHED_PIXELS / (picture.width * picture.height), 3)) {
      this.#cache.delete(this.#cache.keys().next().value);
    }
    return picture;
  }

  #describe([x, y]) {
    const [map, { width, height }] = [this.#certainty, this.frame];
    if (!map || x < 0 || y < 0 || x >= width || y >= height) return "";
    const at = Math.floor((y / height) * map.height) * map.width + Math.floor((x / width) * map.width);
    return `x ${Math.floor(x)}, y ${Math.floor(y)} · certainty ${(map.data[4 * at] / 255).toFixed(2)}`;
  }
}
