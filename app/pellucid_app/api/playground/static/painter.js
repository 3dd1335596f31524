// Brush strokes: a mask of what is missing, or the classes that an analysis learns from.

import { blankCanvas, byId, element, isPressed, press, pressOnly, toPng } from "./dom.js";

const MASK_COLOUR = "#ff3d8b";
const CLASS_COLOURS = {
  Red: "#ff3030",
  Yellow: "#ffd21e",
  Green: "#22c55e",
  Blue: "#2f7bff",
  Violet: "#c34dff",
};

export class Painter {
  /** By the name of the form's file. Each stroke has a colour, a width and points, in samples. */
  #strokes = { mask: [], training: [] };
  #target = "mask";
  #colour = CLASS_COLOURS.Red;
  #stroke = null;
  onChange = () => {};

  constructor() {
    for (const [name, colour] of Object.entries(CLASS_COLOURS)) {
      const swatch = element("button", { type: "button", ariaLabel: name });
      swatch.style.background = colour;
      swatch.onclick = () => {
        this.#colour = colour;
        pressOnly(byId("colours"), swatch);
      };
      byId("colours").append(swatch);
    }
    pressOnly(byId("colours"), byId("colours").firstChild);
    byId("paint").onclick = () => {
      this.activate(!this.isActive);
      if (this.isActive) byId("canvas").focus({ preventScroll: true });
    };
    byId("undo").onclick = () => this.#keep(-1);
    byId("clear").onclick = () => this.#keep(0);
  }

  get isActive() {
    return isPressed(byId("paint"));
  }

  get isDown() {
    return Boolean(this.#stroke);
  }

  /** The brush's diameter on the screen. */
  get size() {
    return byId("brush-size").valueAsNumber;
  }

  get hasClasses() {
    return this.#strokes.training.length > 0;
  }

  activate(isActive) {
    press(byId("paint"), isActive);
    byId("brushes").hidden = !isActive;
    this.end();
    this.onChange();
  }

  paintClasses(isWanted) {
    this.#target = isWanted ? "training" : "mask";
    byId("paint").textContent = isWanted ? "Paint classes" : "Paint a mask";
    byId("colours").hidden = !isWanted;
    this.onChange();
  }

  reset(mask = []) {
    this.#strokes = { mask: mask.map((stroke) => ({ ...stroke, colour: MASK_COLOUR })), training: [] };
    this.activate(false);
  }

  begin(point, width) {
    const colour = this.#target === "mask" ? MASK_COLOUR : this.#colour;
    this.#strokes[this.#target].push((this.#stroke = { colour, width: Math.max(width, 1), points: [point] }));
    this.onChange();
  }

  extend(point) {
    this.#stroke?.points.push(point);
  }

  end() {
    this.#stroke = null;
  }

  /** Take back the stroke in progress: a second finger shows that the first began a pinch. */
  abandon() {
    if (this.isDown) this.#keep(-1);
  }

  /** Draw over the picture. A mask is shown only while painting, so that it does not hide the damage. */
  trace(context, { width, height }) {
    context.beginPath();
    context.rect(0, 0, width, height);
    context.clip();
    context.globalAlpha = 0.65;
    if (this.isActive) drawStrokes(context, this.#strokes.mask);
    if (this.#target === "training") drawStrokes(context, this.#strokes.training);
  }

  /** The form's files, with one pixel for each sample of a frame. */
  async files({ width, height, isTransposed }) {
    const made = {};
    for (const name of new Set(["mask", this.#target])) {
      if (!this.#strokes[name].length) continue;
      const canvas = isTransposed ? blankCanvas(height, width) : blankCanvas(width, height);
      const context = canvas.getContext("2d");
      if (name === "mask") context.fillRect(0, 0, canvas.width, canvas.height);
      if (isTransposed) context.transform(0, 1, 1, 0, 0, 0);
      drawStrokes(context, this.#strokes[name], name === "mask" ? "#fff" : null);
      const png = await toPng(canvas);
      if (!png) throw new Error("This picture is too large for the browser to paint on. Clear the strokes.");
      made[name] = new File([png], `${name}.png`);
    }
    return made;
  }

  #keep(count) {
    this.#strokes[this.#target] = this.#strokes[this.#target].slice(0, count);
    this.end();
    this.onChange();
  }
}

export function drawStrokes(context, strokes, ink) {
  context.lineCap = context.lineJoin = "round";
  for (const { colour, width, points } of strokes) {
    Object.assign(context, { strokeStyle: ink ?? colour, lineWidth: width });
    context.beginPath();
    context.moveTo(points[0][0] + 0.01, points[0][1]); // A path of no length would leave no dot.
    for (const point of points) context.lineTo(...point);
    context.stroke();
  }
}
