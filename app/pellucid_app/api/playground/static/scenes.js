// The clean pictures behind the samples. All are drawn here, from seeds.

import { blankCanvas } from "./dom.js";

/** Uniform numbers in (0, 1), from Park and Miller's generator. */
export function uniforms(seed) {
  let state = (seed * 2654435761) % 2147483647;
  return () => (state = (state * 48271) % 2147483647) / 2147483647;
}

function shaded(context, top, bottom, colours) {
  const gradient = context.createLinearGradient(0, top, 0, bottom);
  colours.forEach((colour, at) => gradient.addColorStop(at / (colours.length - 1), colour));
  return gradient;
}

function fillShape(context, style, points) {
  context.fillStyle = style;
  context.beginPath();
  for (const point of points) context.lineTo(...point);
  context.fill();
}

function ridge(context, random, level, height, colours) {
  const waves = [1, 2.1, 4.3, 9, 19, 41].map((rate) => [rate, 7 * random()]);
  const top = (x) =>
    level -
    height *
      waves.reduce(
        (sum, [rate, shift]) => sum + (0.6 - Math.abs(Math.sin((rate * x) / 190 + shift))) / rate,
        0,
      );
  const line = Array.from({ length: 385 }, (_, step) => [2 * step, top(2 * step)]);
  fillShape(context, shaded(context, level - height, level + 70, colours), [...line, [768, 512], [0, 512]]);
  return top;
}

function pine(context, x, foot, height, colour) {
  for (let tier = 0; tier < 6; tier++) {
    const [top, half] = [foot - height * (1 - tier * 0.14), height * (0.06 + tier * 0.03)];
    fillShape(context, colour, [
      [x, top],
      [x + half, top + height * 0.3],
      [x - half, top + height * 0.3],
    ]);
  }
}

function balloon(context, x, y, radius) {
  for (let gore = 0; gore < 5; gore++) {
    const half = radius * Math.cos((gore * Math.PI) / 9.4);
    context.fillStyle = gore % 2 ? "#f4e6cd" : "#cf4a45";
    context.beginPath();
    context.ellipse(x, y, half, radius, 0, Math.PI, 0);
    context.bezierCurveTo(
      x + half,
      y + 0.6 * radius,
      x + 0.4 * half,
      y + radius,
      x + 0.2 * half,
      y + 1.35 * radius,
    );
    context.lineTo(x - 0.2 * half, y + 1.35 * radius);
    context.bezierCurveTo(x - 0.4 * half, y + radius, x - half, y + 0.6 * radius, x - half, y);
    context.fill();
  }
  context.fillStyle = "#3a2c3c";
  for (const side of [-0.14, 0.11])
    context.fillRect(x + side * radius, y + 1.35 * radius, 0.03 * radius, 0.25 * radius);
  context.fillRect(x - 0.14 * radius, y + 1.56 * radius, 0.28 * radius, 0.2 * radius);
}

/** Mountains at dusk, 3 by 2. With `time`, from 0 to 1, the balloons drift. */
export function landscape(width, time = 0) {
  const canvas = blankCanvas(width, (width * 2) / 3);
  const [context, random] = [canvas.getContext("2d", { willReadFrequently: true }), uniforms(11)];
  context.scale(width / 768, width / 768);
  context.fillStyle = shaded(context, 0, 320, ["#2c4a7c", "#7a76a6", "#e09a8c", "#f5d29b"]);
  context.fillRect(0, 0, 768, 512);
  context.fillStyle = "#f8ecc8";
  context.beginPath();
  context.arc(560, 232, 44, 0, 7);
  context.fill();
  ridge(context, random, 290, 60, ["#8d7aa5", "#e0aa9f"]);
  ridge(context, random, 345, 50, ["#5a5f92", "#a98ba5"]);
  for (const [level, size, count, colours] of [
    [410, 26, 90, ["#37507a", "#5f6f95"]],
    [485, 85, 26, ["#1d3047", "#1d3047"]],
  ]) {
    const top = ridge(context, random, level, 26, colours);
    for (let tree = 0; tree < count; tree++) {
      const x = 768 * random();
      pine(context, x, top(x) + 8, size * (0.6 + 0.6 * random()), colours[0]);
    }
  }
  balloon(context, 372 + 50 * time, 122 - 20 * time, 58);
  balloon(context, 170 - 30 * time, 170, 24);
  return canvas;
}

/** Rings that get finer outwards, from 0 to 1. Here and below, coordinates run from -1 to 1. */
export const rings = (x, y) =>
  0.5 + 0.32 * Math.cos(70 * (x * x + y * y)) * Math.exp(-1.1 * (x * x + y * y) ** 2);

// The centre, the radii and the brightness of each ellipsoid. Later ones lie on top.
const ORGANS = [
  [0, 0, 0, 0.72, 0.9, 1.3, 0.9],
  [0, 0, 0, 0.66, 0.84, 1.2, 0.18],
  [0, 0, 0, 0.62, 0.8, 1.15, 0.45],
  [-0.17, -0.05, 0, 0.11, 0.33, 0.7, 0.15],
  [0.17, -0.05, 0.1, 0.1, 0.29, 0.7, 0.15],
  [0, -0.52, -0.2, 0.17, 0.14, 0.6, 0.62],
  [0.36, 0.36, 0.2, 0.09, 0.09, 0.4, 0.78],
  [-0.2, 0.55, 0, 0.05, 0.05, 0.5, 0.62],
  [-0.06, 0.6, 0, 0.035, 0.035, 0.5, 0.62],
  [0.05, 0.62, 0, 0.02, 0.02, 0.5, 0.62],
];

/** A phantom of a head, from 0 to 1. */
export function head(x, y, z = 0) {
  const holds = (organ) =>
    ((x - organ[0]) / organ[3]) ** 2 + ((y - organ[1]) / organ[4]) ** 2 + ((z - organ[2]) / organ[5]) ** 2 <
    1;
  return ORGANS.findLast(holds)?.[6] ?? 0.06;
}
