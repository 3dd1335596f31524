// Files to try, made in the page: a scene, and damage done to it.

import { blankCanvas, toPng } from "./dom.js";
import { pixelsOf } from "./layers.js";
import { drawStrokes } from "./painter.js";
import { head, landscape, rings, uniforms } from "./scenes.js";

const THUMBNAIL_SIDE = 128;
const SCRATCHES = [
  [60, 90, 700, 250, 5],
  [250, 20, 470, 490, 4],
  [30, 380, 420, 300, 6],
  [640, 40, 540, 470, 5],
].map(([left, top, right, bottom, width]) => ({
  width,
  points: Array.from({ length: 41 }, (_, step) => [
    left + ((right - left) * step) / 40 + 9 * Math.sin(step / 5),
    top + ((bottom - top) * step) / 40 + 12 * Math.sin(step / 7 + left),
  ]),
}));

/** Gaussian noise of this standard deviation, the same on every visit. */
function noise(sigma) {
  const random = uniforms(5);
  return () => sigma * Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
}

function withNoise(canvas, next) {
  const pixels = pixelsOf(canvas);
  for (let at = 0; at < pixels.data.length; at++) if (at % 4 < 3) pixels.data[at] += next();
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

function scratched(canvas) {
  drawStrokes(canvas.getContext("2d"), SCRATCHES, "#f6f1e4");
  return canvas;
}

const coloursOf = (canvas) => pixelsOf(canvas).data.filter((_, at) => at % 4 < 3);

/** A function of coordinates from -1 to 1, sampled on `depth` squares. */
function sampled(Type, side, depth, value) {
  const place = (index, length) => (2 * (index % length) + 1) / length - 1;
  return Type.from({ length: side * side * depth }, (_, at) =>
    value(place(at, side), place(Math.floor(at / side), side), place(Math.floor(at / side ** 2), depth)),
  );
}

function npy(name, type, shape, parts) {
  const header =
    `{'descr': '${type}', 'fortran_order': False, 'shape': (${shape.join(", ")})}`.padEnd(117) + "\n";
  return new File(
    [new Uint8Array([0x93]), "NUMPY", new Uint8Array([1, 0, header.length, 0]), header, ...parts],
    name,
  );
}

function greyThumbnail(value) {
  const levels = sampled(Uint8ClampedArray, THUMBNAIL_SIDE, 1, (x, y) => 255 * value(x, y));
  const rgba = Uint8ClampedArray.from({ length: 4 * levels.length }, (_, at) =>
    at % 4 < 3 ? levels[at >> 2] : 255,
  );
  const canvas = blankCanvas(THUMBNAIL_SIDE, THUMBNAIL_SIDE);
  canvas.getContext("2d").putImageData(new ImageData(rgba, THUMBNAIL_SIDE), 0, 0);
  return canvas;
}

function cropped(picture, left, top, side) {
  const canvas = blankCanvas(THUMBNAIL_SIDE, THUMBNAIL_SIDE);
  canvas.getContext("2d").drawImage(picture, left, top, side, side, 0, 0, THUMBNAIL_SIDE, THUMBNAIL_SIDE);
  return canvas;
}

/** Each has a name, a line about it, a thumbnail, its file, and maybe the strokes of a mask. */
export const SAMPLES = [
  {
    name: "Noisy",
    about: "A colour picture with strong noise",
    thumbnail: () => withNoise(cropped(landscape(768), 190, 20, 460), noise(22)),
    file: async () => new File([await toPng(withNoise(landscape(768), noise(22)))], "dusk.png"),
  },
  {
    name: "Scratched",
    about: "Scratches, with a mask already painted over them",
    thumbnail: () => cropped(scratched(landscape(768)), 250, 30, 340),
    file: async () =>
      new File([await toPng(withNoise(scratched(landscape(768)), noise(4)))], "scratched.png"),
    mask: SCRATCHES.map((stroke) => ({ ...stroke, width: stroke.width + 2 })),
  },
  {
    name: "16-bit",
    about: "Fine rings in 16 bits",
    thumbnail: () => greyThumbnail((x, y) => rings(0.7 * x, 0.7 * y)),
    file() {
      const next = noise(1200);
      return npy(
        "rings.npy",
        "<u2",
        [512, 512],
        [sampled(Uint16Array, 512, 1, (x, y) => 8000 + 10000 * rings(x, y) + next())],
      );
    },
  },
  {
    name: "Volume",
    about: "A phantom of a head, in 24 slices",
    thumbnail: () => greyThumbnail(head),
    file() {
      const next = noise(0.09);
      return npy(
        "head.npy",
        "<f4",
        [24, 160, 160],
        [sampled(Float32Array, 160, 24, (...place) => head(...place) + next())],
      );
    },
  },
  {
    name: "Clip",
    about: "Ten frames of drifting balloons",
    thumbnail: () => cropped(landscape(768), 270, 45, 200),
    file() {
      const next = noise(18);
      const frames = Array.from({ length: 10 }, (_, frame) =>
        coloursOf(withNoise(landscape(288, frame / 20), next)),
      );
      return npy("balloons.npy", "|u1", [10, 192, 288, 3], frames);
    },
  },
];
