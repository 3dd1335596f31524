// Pictures that are worked out from previews, and the legends of all layers.

import { blankCanvas, element, figure } from "./dom.js";

const DOUBT = [255, 40, 130];
const SOME_DOUBT = [255, 196, 0];
const MOST_OPACITY = 0.9;
const GREYS = "#000, #fff";
const HUES = "red, yellow, lime, cyan, blue, magenta, red";
// By an output's kind: the colours of the service's previews, and their ends where those are fixed.
const RAMPS = {
  certainty: [GREYS, "0 · nothing known", "sure · 1"],
  fraction: [GREYS],
  magnitude: [GREYS],
  mask: [GREYS, "no", "yes"],
  signed: ["blue, #fff, red"],
  scale: ["red, yellow, lime, cyan, blue"],
  angle: [HUES, "0", "π"],
  tensor: [HUES, "0", "π"],
  histogram: [HUES, "0", "π"],
  vector: [HUES, "0", "2π"],
  direction: ["cyan, blue, magenta, red, yellow, lime, cyan", "−π", "π"],
  phase: ["lime, cyan, blue, magenta, red", "bright", "dark"],
  phase_vector: ["lime, cyan, blue, magenta, red", "bright", "dark"],
};

export function pixelsOf(picture) {
  const context = blankCanvas(picture.width, picture.height).getContext("2d", { willReadFrequently: true });
  context.drawImage(picture, 0, 0);
  return context.getImageData(0, 0, picture.width, picture.height);
}

function toCanvas(pixels) {
  const canvas = blankCanvas(pixels.width, pixels.height);
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

/** The input less the restored picture, around grey, amplified so that 99 in 100 differences still fit. */
export function removed(before, after, givenGain) {
  const [pixels, restored] = [pixelsOf(before), pixelsOf(after).data];
  const [values, counts] = [pixels.data, new Uint32Array(256)];
  for (let at = 1; at < values.length; at += 4) counts[Math.abs(values[at] - restored[at])]++;
  let reach = 0;
  for (let left = (0.99 * values.length) / 4 - counts[0]; left > 0; left -= counts[reach]) reach++;
  const gain = givenGain ?? Math.min(Math.max(Math.floor(127 / Math.max(reach, 1)), 1), 16);
  for (let at = 0; at < values.length; at++) {
    if (at % 4 < 3) values[at] = 128 + gain * (values[at] - restored[at]);
  }
  const legend = legendOf(
    `Input less restored, ×${gain}. Noise alone shows no shapes.`,
    GREYS,
    "darker",
    "brighter",
  );
  return { picture: toCanvas(pixels), legend, gain };
}

/** Red, green, blue and opacity for a certainty: clear where it is 1. */
function tint(certainty) {
  const colour = DOUBT.map((level, channel) => level + certainty * (SOME_DOUBT[channel] - level));
  return [...colour, MOST_OPACITY * (1 - certainty) ** 0.7];
}

export function doubt(certainty) {
  const tints = Array.from({ length: 256 }, (_, level) =>
    tint(level / 255).map((part, at) => (at < 3 ? part : 255 * part)),
  );
  const pixels = new ImageData(certainty.width, certainty.height);
  for (let at = 0; at < pixels.data.length; at += 4) pixels.data.set(tints[certainty.data[at]], at);
  const stops = Array.from({ length: 17 }, (_, step) => `rgba(${tint(step / 16)})`).join();
  return { picture: toCanvas(pixels), legend: legendOf("Certainty", stops, ...RAMPS.certainty.slice(1)) };
}

export function outputLegend(link, description) {
  if (link.kind === "image") return null;
  const [colours, ...ends] = RAMPS[link.kind] ?? [];
  return legendOf(
    description.replaceAll("`", ""),
    colours,
    ...(ends.length ? ends : link.window.map(figure)),
  );
}

function legendOf(text, colours, ...ends) {
  if (!colours) return element("div", {}, text);
  const ramp = element("div", { className: "ramp" });
  ramp.style.background = `linear-gradient(to right, ${colours}) #777`;
  const labels = ends.map((end) => element("span", {}, end));
  return element("div", {}, text, ramp, element("div", { className: "ends" }, ...labels));
}
