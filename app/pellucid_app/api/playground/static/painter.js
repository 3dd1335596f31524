// Brush strokes: a mask of what is missing, or the classes that an analysis learns from.

import { blankCanvas, byId, element, guarded, isPressed, press, pressOnly, toPng } from "./dom.js";
import { pixelsOf } from "./layers.js";

const MASK_LEVELS = [255, 61, 139];
const MASK_COLOUR = `rgb(${MASK_LEVELS})`;
const CLASS_COLOURS = {
  Red: "#ff3030",
  Yellow: "#ffd21e",
  Green: "#22c55e",
  Blue: "#2f7bff",
  Violet: "#c34dff",
};

export class Painter {
  /** By the name of the form's file. Each stroke has a colour, a width and points, in samples, or is an
   * uploaded `file` with its `picture`, if the browser could decode it, or stands for a clearing. */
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
    byId("undo").onclick = () => this.#undo();
    byId("clear").onclick = () => this.#add({ clears: true });
    byId("erase").onclick = () => press(byId("erase"), !isPressed(byId("erase")));
    byId("upload").onclick = () => byId("mask-file").click();
    byId("mask-file").onchange = guarded(async ({ target }) => {
      const [file] = target.files;
      target.value = "";
      if (file) this.#add({ clears: true, file, picture: await shapeOf(file) });
    });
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
    return this.#current("training").length > 0;
  }

  /** What can be kept across a reload. */
  get drawn() {
    const only = (name) => this.#current(name).filter((stroke) => stroke.points);
    return { mask: only("mask"), training: only("training") };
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
    byId("upload").hidden = isWanted;
    this.onChange();
  }

  reset(mask = [], training = []) {
    this.#strokes = { mask: mask.map((stroke) => ({ ...stroke, colour: MASK_COLOUR })), training };
    press(byId("erase"), false);
    this.activate(false);
  }

  begin(point, width) {
    const colour = this.#target === "mask" ? MASK_COLOUR : this.#colour;
    const stroke = { colour, width: Math.max(width, 1), points: [point], erases: isPressed(byId("erase")) };
    this.#add(stroke);
    this.#stroke = stroke;
  }

  extend(point) {
    this.#stroke?.points.push(point);
  }

  end() {
    this.#stroke = null;
  }

  /** Take back the stroke in progress: a second finger shows that the first began a pinch. */
  abandon() {
    if (this.isDown) this.#undo();
  }

  /** Draw over the picture. A mask is shown only while painting, so that it does not hide the damage. */
  trace(context, { width, height }) {
    context.beginPath();
    context.rect(0, 0, width, height);
    context.clip();
    // On a sheet of their own, so that the eraser does not cut into the picture.
    const sheet = blankCanvas(context.canvas.width, context.canvas.height).getContext("2d");
    sheet.setTransform(context.getTransform());
    if (this.#target === "training") drawStrokes(sheet, this.#current("training"));
    else if (this.isActive) drawStrokes(sheet, this.#current("mask"), null, { width, height });
    context.resetTransform();
    context.globalAlpha = 0.65;
    context.drawImage(sheet.canvas, 0, 0);
  }

  /** The form's files, with one pixel for each sample of a frame, or of a `box` in it. */
  async files(frame, box) {
    const made = {};
    for (const name of new Set(["mask", this.#target])) {
      const strokes = this.#current(name);
      if (!strokes.length) continue;
      const { file, picture } = strokes[0];
      const fits = picture?.width === frame?.width && picture?.height === frame?.height;
      if (file && strokes.length === 1 && !box) made[name] = file;
      else if (file && !(picture && fits))
        throw new Error("The browser cannot edit or crop this mask. Use it as it is, or give a PNG of the same size.");
      else made[name] = await toFile(name, strokes, frame, box);
    }
    return made;
  }

  /** Those since the last clearing. */
  #current(name) {
    const strokes = this.#strokes[name];
    const start = Math.max(strokes.findLastIndex((stroke) => stroke.clears), 0);
    return strokes.slice(start).filter((stroke) => stroke.points || stroke.file);
  }

  #add(stroke) {
    this.#strokes[this.#target].push(stroke);
    this.end();
    this.onChange();
  }

  #undo() {
    this.#strokes[this.#target].pop();
    this.end();
    this.onChange();
  }
}

/** A mask's file in the mask's colour, and clear elsewhere. Null if the browser cannot decode it. */
async function shapeOf(file) {
  const picture = await createImageBitmap(file).catch(() => null);
  if (!picture) return null;
  const pixels = pixelsOf(picture);
  const [{ data }, least] = [pixels, file.type === "image/jpeg" ? 127 : 0];
  const isBright = (at) => data[at + 3] > 0 && Math.max(data[at], data[at + 1], data[at + 2]) > least;
  let [hasBright, hasClear] = [false, false];
  for (let at = 0; at < data.length; at += 4) [hasBright, hasClear] = [hasBright || isBright(at), hasClear || !data[at + 3]];
  // Black on a clear ground has its shape in alpha.
  for (let at = 0; at < data.length; at += 4)
    data.set([...MASK_LEVELS, (hasClear && !hasBright ? data[at + 3] : isBright(at)) ? 255 : 0], at);
  return createImageBitmap(pixels);
}

async function toFile(name, strokes, frame, box) {
  const { x = 0, y = 0, width, height, isTransposed } = box ?? frame;
  const canvas = isTransposed ? blankCanvas(height, width) : blankCanvas(width, height);
  const context = canvas.getContext("2d");
  if (isTransposed) context.transform(0, 1, 1, 0, 0, 0);
  context.translate(-x, -y);
  drawStrokes(context, strokes, null, frame);
  context.resetTransform();
  for (const [operation, fillStyle] of name === "mask" ? [["source-in", "#fff"], ["destination-over", "#000"]] : []) {
    Object.assign(context, { globalCompositeOperation: operation, fillStyle });
    context.fillRect(0, 0, canvas.width, canvas.height);
  }
  const png = await toPng(canvas);
  if (!png) throw new Error("This picture is too large for the browser to paint on. Clear the strokes.");
  return new File([png], `${name}.png`);
}

export function drawStrokes(context, strokes, ink, frame) {
  context.lineCap = context.lineJoin = "round";
  for (const { colour, width, points, erases, picture } of strokes) {
    context.globalCompositeOperation = erases ? "destination-out" : "source-over";
    if (picture) context.drawImage(picture, 0, 0, frame.width, frame.height);
    if (!points) continue;
    Object.assign(context, { strokeStyle: ink ?? colour, lineWidth: width });
    context.beginPath();
    context.moveTo(points[0][0] + 0.01, points[0][1]); // A path of no length would leave no dot.
    for (const point of points) context.lineTo(...point);
    context.stroke();
  }
}
