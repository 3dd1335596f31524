// The picture on the stage: zoom, pan, the slider between two layers, and the brush's movements.

import { byId } from "./dom.js";

const MOST_ZOOM = 64;
const ZOOM_STEP = 1.5;
const PAN_STEP = 40; // Screen pixels, as is the next.
const BRUSH_STEP = 8;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The picture turns grey first, so that every colour is the overlay's. */
function layOver(context, { overlay, x = 0, y = 0, width, height }) {
  context.globalCompositeOperation = "saturation";
  context.fillRect(x, y, width, height);
  context.globalCompositeOperation = "source-over";
  context.drawImage(overlay, x, y, width, height);
}

/** A picture, and over it the closer looks at some regions. */
function drawLayer(context, scene, name) {
  for (const part of [scene, ...(scene.patches ?? [])].filter((each) => each[name])) {
    const { x = 0, y = 0, width, height } = part;
    context.clearRect(x, y, width, height);
    context.drawImage(part[name], x, y, width, height);
    if (name === "after" && part.overlay) layOver(context, part);
    if (!part.isFramed) continue;
    Object.assign(context, { strokeStyle: "#45d3c1", lineWidth: 2 / context.getTransform().a });
    context.strokeRect(x, y, width, height);
  }
}

export class Viewer {
  #canvas = byId("canvas");
  #handle = byId("split");
  #painter;
  /** `width` and `height` in samples; `before`, `after` and `overlay` are stretched to them. Each of
   * the `patches` has the same for a region at `x`, `y`. With `rises`, the first row is at the bottom. */
  #scene = null;
  /** Screen pixels for each sample, and the sample in the middle of the stage. Null fits the picture. */
  #view = null;
  #split = 0.5;
  #pointers = new Map();
  #cursor = null;
  #isDrawPending = false;
  onHover = () => {};
  onMove = () => {};

  constructor(painter) {
    this.#painter = painter;
    painter.onChange = () => this.draw();
    new ResizeObserver(() => (this.draw(), this.onMove())).observe(this.#canvas);
    this.#listenToPicture();
    this.#listenToHandle();
    byId("zoom-in").onclick = () => this.#zoom(ZOOM_STEP);
    byId("zoom-out").onclick = () => this.#zoom(1 / ZOOM_STEP);
    byId("zoom-true").onclick = () => this.#zoom(1 / this.#current.scale);
    byId("zoom-fit").onclick = () => this.#fit();
  }

  show(scene) {
    if (scene?.width !== this.#scene?.width || scene?.height !== this.#scene?.height) this.#view = null;
    this.#scene = scene;
    this.#canvas.hidden = byId("zoom").hidden = !scene;
    byId("welcome").hidden = Boolean(scene);
    this.draw();
  }

  /** Take on a scene's size, so that `visible` holds for it. One of the same size waits for `show`. */
  prepare(scene) {
    if (["width", "height", "rises"].some((key) => scene[key] !== this.#scene?.[key])) this.show(scene);
  }

  /** The region that is in view, in whole samples, and the device's pixels for each sample. */
  get visible() {
    const corners = [[0, 0], this.#middle.map((half) => 2 * half)].map((place) => this.#toSample(place));
    const [[x, right], [y, bottom]] = [this.#scene.width, this.#scene.height].map((length, axis) => {
      const ends = corners.map((corner) => clamp(corner[axis], 0, length));
      return [Math.floor(Math.min(...ends)), Math.ceil(Math.max(...ends))];
    });
    return { x, y, width: right - x, height: bottom - y, density: this.#current.scale * devicePixelRatio };
  }

  get #down() {
    return this.#scene.rises ? -1 : 1;
  }

  draw() {
    if (this.#isDrawPending) return;
    this.#isDrawPending = true;
    requestAnimationFrame(() => {
      this.#isDrawPending = false;
      this.#render();
    });
  }

  get #middle() {
    return [this.#canvas.clientWidth / 2, this.#canvas.clientHeight / 2];
  }

  get #fitted() {
    const { width, height } = this.#scene;
    const scale = Math.min(this.#canvas.clientWidth / width, this.#canvas.clientHeight / height);
    return { scale, x: width / 2, y: height / 2 };
  }

  get #current() {
    return this.#view ?? this.#fitted;
  }

  #toSample([left, top]) {
    const [{ scale, x, y }, middle] = [this.#current, this.#middle];
    return [x + (left - middle[0]) / scale, y + (this.#down * (top - middle[1])) / scale];
  }

  #place(event) {
    const box = this.#canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  #fit() {
    this.#view = null;
    this.draw();
    this.onMove();
  }

  #pan(right, down) {
    const [{ scale, x, y }, { width, height }] = [this.#current, this.#scene];
    this.#view = { scale, x: clamp(x - right / scale, 0, width), y: clamp(y - (this.#down * down) / scale, 0, height) };
    this.draw();
    this.onMove();
  }

  /** Keeps the sample that is at `place` there. */
  #zoom(factor, place = this.#middle) {
    const [x, y] = this.#toSample(place);
    const whole = this.#fitted.scale;
    this.#view = {
      scale: clamp(this.#current.scale * factor, Math.min(whole / 2, 1), Math.max(MOST_ZOOM, whole)),
      x,
      y,
    };
    this.#pan(place[0] - this.#middle[0], place[1] - this.#middle[1]);
  }

  #beginStroke() {
    this.#painter.begin(this.#toSample(this.#cursor), this.#painter.size / this.#current.scale);
  }

  #moveCursor(place) {
    this.#cursor = place;
    this.#painter.extend(this.#toSample(place));
    this.onHover(this.#toSample(place));
    if (this.#painter.isActive) this.draw();
  }

  #listenToPicture() {
    const canvas = this.#canvas;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, (this.#cursor = this.#place(event)));
      if (this.#pointers.size > 1) this.#painter.abandon();
      else if (this.#painter.isActive && event.button === 0) this.#beginStroke();
    };
    canvas.onpointermove = (event) => {
      const [from, to] = [this.#pointers.get(event.pointerId), this.#place(event)];
      if (from) this.#drag(event.pointerId, from, to);
      this.#moveCursor(to);
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      this.#pointers.delete(event.pointerId);
      this.#painter.end();
    };
    canvas.onpointerleave = canvas.onblur = (event) => {
      if (event.type === "blur") this.#painter.end();
      this.#cursor = null;
      this.onHover(null);
      this.draw();
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.#zoom(ZOOM_STEP ** clamp(-event.deltaY / (event.deltaMode ? 4 : 160), -1, 1), this.#place(event));
    };
    canvas.onkeydown = (event) => {
      if (!event.ctrlKey && !event.metaKey && !event.altKey && this.#obeyKey(event.key))
        event.preventDefault();
    };
  }

  #drag(id, from, to) {
    const other = [...this.#pointers].find(([each]) => each !== id)?.[1];
    this.#pointers.set(id, to);
    if (other) {
      const reach = ([left, top]) => Math.hypot(left - other[0], top - other[1]) || 1;
      this.#zoom(reach(to) / reach(from), other);
    } else if (!this.#painter.isDown) this.#pan(to[0] - from[0], to[1] - from[1]);
  }

  #obeyKey(key) {
    const arrow = ARROWS[key];
    if (this.#painter.isActive && (arrow || key === " ")) {
      const from = this.#cursor ?? this.#middle;
      this.#moveCursor(
        from.map((at, axis) => clamp(at + BRUSH_STEP * (arrow?.[axis] ?? 0), 0, 2 * this.#middle[axis])),
      );
      if (!arrow && this.#painter.isDown) this.#painter.end();
      else if (!arrow) this.#beginStroke();
    } else if (arrow) this.#pan(-arrow[0] * PAN_STEP, -arrow[1] * PAN_STEP);
    else if (key === "+" || key === "=") this.#zoom(ZOOM_STEP);
    else if (key === "-") this.#zoom(1 / ZOOM_STEP);
    else if (key === "1") this.#zoom(1 / this.#current.scale);
    else if (key === "0") this.#fit();
    else return false;
    return true;
  }

  #listenToHandle() {
    const handle = this.#handle;
    const move = (share) => {
      this.#split = clamp(share, 0, 1);
      this.draw();
    };
    handle.onpointerdown = (event) => handle.setPointerCapture(event.pointerId);
    handle.onpointermove = (event) => {
      if (handle.hasPointerCapture(event.pointerId)) move(this.#place(event)[0] / this.#canvas.clientWidth);
    };
    handle.onkeydown = (event) => {
      const step = { ArrowLeft: -0.02, ArrowDown: -0.02, ArrowRight: 0.02, ArrowUp: 0.02, Home: -1, End: 1 }[
        event.key
      ];
      if (!step) return;
      event.preventDefault();
      move(this.#split + step);
    };
  }

  #render() {
    const [canvas, scene, isPainting] = [this.#canvas, this.#scene, this.#painter.isActive];
    const isSplit = Boolean(scene?.before && scene.after) && !isPainting;
    this.#handle.hidden = !isSplit;
    byId("left-tag").hidden = !scene?.before || isPainting;
    byId("right-tag").hidden = !scene?.after || isPainting;
    if (!scene) return;
    const [{ scale, x, y }, middle, density] = [this.#current, this.#middle, devicePixelRatio];
    [canvas.width, canvas.height] = middle.map((half) => Math.round(2 * half * density));
    canvas.classList.toggle("painting", isPainting);
    this.#handle.style.left = `${100 * this.#split}%`;
    this.#handle.setAttribute("aria-valuenow", Math.round(100 * this.#split));
    byId("zoom-fit").textContent = `${Math.round(100 * scale)}%`;

    const context = canvas.getContext("2d");
    const part = (from, to, name, decorate) => {
      context.save();
      context.beginPath();
      context.rect(from * canvas.width, 0, (to - from) * canvas.width, canvas.height);
      context.clip();
      const [across, down] = [scale * density, this.#down * scale * density];
      const corner = [middle[0] * density - x * across, middle[1] * density - y * down];
      context.transform(across, 0, 0, down, ...corner.map(Math.round));
      // Close up, and at a whole number of pixels for each, a sample is a square.
      context.imageSmoothingEnabled = across < 3 && Math.abs(across - Math.max(Math.round(across), 1)) > 1e-6;
      context.imageSmoothingQuality = "high";
      drawLayer(context, scene, name);
      decorate?.();
      context.restore();
    };
    const border = isSplit ? this.#split : Number(Boolean(scene.before));
    part(0, border, "before", () => this.#painter.trace(context, scene));
    part(border, 1, "after");
    if (isPainting && this.#cursor) this.#ring(context, density);
  }

  #ring(context, density) {
    context.scale(density, density);
    context.beginPath();
    context.arc(...this.#cursor, this.#painter.size / 2, 0, 2 * Math.PI);
    for (const [strokeStyle, lineWidth] of [
      ["#000", 3],
      ["#fff", 1.5],
    ]) {
      Object.assign(context, { strokeStyle, lineWidth }).stroke();
    }
  }
}
