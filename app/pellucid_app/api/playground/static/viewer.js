// The picture on the stage: zoom, pan, the slider between two layers, and the brush's movements.

import { byId } from "./dom.js";

const MOST_ZOOM = 64;
const ZOOM_STEP = 1.5;
const PAN_STEP = 40; // Screen pixels, as is the next.
const BRUSH_STEP = 8;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The picture turns grey first, so that every colour is the overlay's. */
function layOver(context, { overlay, width, height }) {
  context.globalCompositeOperation = "saturation";
  context.fillRect(0, 0, width, height);
  context.globalCompositeOperation = "source-over";
  context.drawImage(overlay, 0, 0, width, height);
}

export class Viewer {
  #canvas = byId("canvas");
  #handle = byId("split");
  #painter;
  /** `width` and `height` in samples; `before`, `after` and `overlay` are stretched to them. */
  #scene = null;
  /** Screen pixels for each sample, and the sample in the middle of the stage. Null fits the picture. */
  #view = null;
  #split = 0.5;
  #pointers = new Map();
  #cursor = null;
  #isDrawPending = false;
  onHover = () => {};

  constructor(painter) {
    this.#painter = painter;
    painter.onChange = () => this.draw();
    new ResizeObserver(() => this.draw()).observe(this.#canvas);
    this.#listenToPicture();
    this.#listenToHandle();
    byId("zoom-in").onclick = () => this.#zoom(ZOOM_STEP);
    byId("zoom-out").onclick = () => this.#zoom(1 / ZOOM_STEP);
    byId("zoom-fit").onclick = () => this.#fit();
  }

  show(scene) {
    if (scene?.width !== this.#scene?.width || scene?.height !== this.#scene?.height) this.#view = null;
    this.#scene = scene;
    this.#canvas.hidden = byId("zoom").hidden = !scene;
    byId("welcome").hidden = Boolean(scene);
    this.draw();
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
    return [x + (left - middle[0]) / scale, y + (top - middle[1]) / scale];
  }

  #place(event) {
    const box = this.#canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  #fit() {
    this.#view = null;
    this.draw();
  }

  #pan(right, down) {
    const [{ scale, x, y }, { width, height }] = [this.#current, this.#scene];
    this.#view = { scale, x: clamp(x - right / scale, 0, width), y: clamp(y - down / scale, 0, height) };
    this.draw();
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
    const part = (from, to, picture, decorate) => {
      context.save();
      context.beginPath();
      context.rect(from * canvas.width, 0, (to - from) * canvas.width, canvas.height);
      context.clip();
      context.scale(density, density);
      context.transform(scale, 0, 0, scale, middle[0] - x * scale, middle[1] - y * scale);
      context.imageSmoothingEnabled = scale * density < 3; // Close up, each sample is a square.
      context.imageSmoothingQuality = "high";
      if (picture) context.drawImage(picture, 0, 0, scene.width, scene.height);
      decorate();
      context.restore();
    };
    const border = isSplit ? this.#split : Number(Boolean(scene.before));
    part(0, border, scene.before, () => this.#painter.trace(context, scene));
    part(border, 1, scene.after, () => scene.overlay && layOver(context, scene));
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
