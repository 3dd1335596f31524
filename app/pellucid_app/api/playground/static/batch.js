// The open files and their jobs: listed if there are several, and remembered across a reload.

import { download, erase } from "./api.js";
import { byId, element, guarded, press, save } from "./dom.js";
import { zipOf } from "./zip.js";

const MEMORY = "pellucid-open";

export class Batch {
  /** Each has a `name`, maybe its `file`, the `fields` and the `job` of its result, an `error`, a `pending` job. */
  items = [];
  shown = null;
  #onChoice;

  constructor(onChoice) {
    this.#onChoice = onChoice;
    byId("download-all").onclick = guarded(async () => {
      const files = [];
      for (const { job } of this.items.filter((item) => item.job)) files.push(await download(Object.values(job.outputs)[0]));
      save(await zipOf(files), "restored.zip");
    });
  }

  /** The jobs of the files that were open are erased. */
  replace(items) {
    for (const { job } of this.items) if (job) erase(job);
    [this.items, this.shown] = [items, items[0]];
    this.update();
  }

  /** What `update` last saw, or null. Its items have only their jobs' ids. */
  static recall() {
    return JSON.parse(sessionStorage.getItem(MEMORY));
  }

  update(strokes) {
    const done = this.items.filter((item) => item.job).length;
    byId("batch").hidden = this.items.length < 2;
    byId("batch-files").replaceChildren(...this.items.map((item) => this.#button(item)));
    byId("download-all").disabled = !done;
    byId("download-all").textContent = done < this.items.length ? `Download ${done} of ${this.items.length}` : "Download all";
    const items = this.items
      .map(({ name, fields, job, pending }) => ({ name, fields: pending?.fields ?? fields, id: (pending ?? job)?.id }))
      .filter((item) => item.id);
    try {
      sessionStorage.setItem(MEMORY, JSON.stringify({ items, strokes: strokes ?? Batch.recall()?.strokes }));
    } catch {
      // Without room for it, a reload starts afresh.
    }
  }

  #button(item) {
    const state = item.error ? "failed" : item.pending ? "working" : item.job ? "done" : "waiting";
    const onclick = guarded(() => this.#onChoice(item));
    const button = element("button", { type: "button", onclick }, element("span", {}, item.name), element("small", {}, state));
    press(button, item === this.shown);
    return button;
  }
}
