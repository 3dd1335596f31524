// The controls for contrast and channels, and the values under the pointer.

import { samplesAt } from "./api.js";
import { byId, element, figure, isPressed, latestOnly, press } from "./dom.js";

const MOST_SHOWN = 3;
/** With more channels than this, a slider steps through them. */
export const MOST_CHANNELS = 4;
const COLOURS = ["Red", "Green", "Blue"];
const LEAST_RANGE = 0.002;

export class Inspection {
  #job = null;
  #link = null;
  #onChange;
  #position = null;

  constructor(onChange) {
    this.#onChange = onChange;
    const [black, white] = [byId("black"), byId("white")];
    black.oninput = () => ((white.value = Math.max(white.value, +black.value + LEAST_RANGE)), onChange());
    white.oninput = () => ((black.value = Math.min(black.value, white.value - LEAST_RANGE)), onChange());
    black.ondblclick = white.ondblclick = () => (this.resetContrast(), onChange());
  }

  resetContrast() {
    [byId("black").value, byId("white").value] = [0, 1];
  }

  /** The settings stay while the same file is run again. */
  offer(job) {
    byId("inspection").hidden = !job;
    if (job && !this.#job) {
      const count = job.input.shape[job.input.axes.indexOf("C")] ?? 1;
      const buttons = Array.from({ length: count > 1 && count <= MOST_CHANNELS ? count : 0 }, (_, at) =>
        this.#toggle(count === COLOURS.length ? COLOURS[at] : `Channel ${at + 1}`),
      );
      byId("channels").replaceChildren(...buttons);
      this.resetContrast();
    }
    this.#job = job;
  }

  #toggle(name) {
    const button = element("button", { type: "button" }, name);
    press(button, true);
    button.onclick = () => {
      if (isPressed(button) && this.#chosen.length === 1) return;
      press(button, !isPressed(button));
      this.#onChange();
    };
    return button;
  }

  get #chosen() {
    return [...byId("channels").children].flatMap((button, at) => (isPressed(button) ? [at] : []));
  }

  /** The contrast is that of this layer, and of the input if they share a scale. */
  attend(link) {
    if (this.#link && link.kind !== this.#link.kind) this.resetContrast();
    this.#link = link;
    const { low, high } = this.#window(link);
    [byId("black-value").value, byId("white-value").value] = [figure(low), figure(high)];
  }

  #window({ window: [low, high] }) {
    const at = (id) => low + byId(id).valueAsNumber * (high - low);
    return { low: at("black"), high: at("white") };
  }

  /** What to add to a preview's query. */
  query(link) {
    const isMoved = byId("black").valueAsNumber > 0 || byId("white").valueAsNumber < 1;
    const isAttended = link === this.#link || (link === this.#job.input && this.#link.kind === "image");
    const isPartial = this.#chosen.length < byId("channels").children.length && link.axes.includes("C");
    return {
      ...(isMoved && isAttended && this.#window(link)),
      ...(isPartial && { channels: this.#chosen.slice(0, MOST_SHOWN).join() }),
    };
  }

  /** `position` has x and y, and t, z and c where they are chosen. Null clears the line. */
  point(position) {
    if (JSON.stringify(position) === JSON.stringify(this.#position)) return;
    this.#position = position;
    if (position) this.#read().catch(() => {});
    else byId("readout").textContent = "";
  }

  #read = latestOnly(async () => {
    const [job, position] = [this.#job, this.#position];
    if (!job || !position) return;
    const { c, ...place } = position;
    const found = await samplesAt(job, place);
    if (job === this.#job && this.#position) byId("readout").textContent = this.#words(found, position);
  });

  #words({ input, outputs }, { x, y, c }) {
    const some = (values) => (c !== undefined && values.length > c ? [values[c]] : values.slice(0, MOST_CHANNELS));
    const exact = (value) => (value === null ? "missing" : String(Number(value.toPrecision(6))));
    const errors = some(outputs.uncertainty ?? []);
    const bar = (at) => (errors[at] == null ? "" : ` ± ${figure(errors[at])}`);
    const name = Object.keys(outputs).find((each) => this.#job.outputs[each] === this.#link);
    const isOwn = name && !["image", "certainty", "uncertainty"].includes(name);
    return [
      `x ${x}, y ${y}`,
      `input ${some(input).map(exact).join(", ")}`,
      outputs.image && `restored ${some(outputs.image).map((value, at) => exact(value) + bar(at)).join(", ")}`,
      isOwn && `${name} ${some(outputs[name]).map(exact).join(", ")}`,
      outputs.certainty && `certainty ${outputs.certainty[0].toFixed(2)}`,
    ]
      .filter(Boolean)
      .join(" · ");
  }
}
