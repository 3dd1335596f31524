// What a finished job has to say, and the ways to take it along.

import { download } from "./api.js";
import { curlCommand } from "./curl.js";
import { outputTitle } from "./display.js";
import { byId, element, guarded, save } from "./dom.js";

const FORMATS = { "": "Default", png: "PNG", tiff: "TIFF (exact)", npy: "NumPy (exact)" };
const TABLE_FORMATS = { "": "JSON", npy: "NumPy" };

const facts = ({ report, input }) => ({
  Data: `${input.shape.join(" × ")} · ${input.axes} · ${input.dtype}`,
  Time: `${report.seconds.toFixed(2)} s`,
});

const showWarnings = (warnings) =>
  byId("warnings").replaceChildren(...warnings.map((text) => element("li", {}, text)));

/** `made` are the files that exist only in this page, and that the curl command needs. */
export function showResult(job, request, made) {
  const told = Object.entries(facts(job));
  byId("facts").replaceChildren(
    ...told.map(([name, text]) => element("div", {}, element("dt", {}, name), element("dd", {}, text))),
  );
  byId("story").textContent = job.summary;
  showWarnings(job.report.warnings);
  byId("report").textContent = JSON.stringify(job.report, null, 2);
  byId("curl").textContent = curlCommand(request, job);
  byId("attachments").replaceChildren(
    ...made.map((file) =>
      element(
        "button",
        { type: "button", className: "quiet", onclick: () => save(file, file.name) },
        `Save ${file.name}`,
      ),
    ),
  );
  offerDownloads(job);
  byId("result").hidden = byId("quick-download").hidden = false;
}

export function hideResult() {
  byId("result").hidden = byId("quick-download").hidden = true;
}

function offerDownloads(job) {
  const link = () => job.outputs[byId("output").value];
  byId("output").replaceChildren(
    ...Object.keys(job.outputs).map((name) => new Option(outputTitle(name), name)),
  );
  const images = job.report.images ?? [];
  byId("series").hidden = images.length < 2;
  byId("series").replaceChildren(
    new Option("All images", ""),
    ...images.map(({ series, title }) => new Option(`${series}: ${title}`, series)),
  );
  byId("output").onchange = () => {
    const formats = link().media_type === "application/json" ? TABLE_FORMATS : FORMATS;
    byId("format").replaceChildren(
      ...Object.entries(formats).map(([value, text]) => new Option(text, value)),
    );
  };
  byId("output").onchange();
  byId("download").onclick = guarded(async () => {
    byId("download").textContent = "Fetching…";
    const file = await download(link(), byId("format").value, byId("series").value).finally(
      () => (byId("download").textContent = "Download"),
    );
    showWarnings([...new Set([...job.report.warnings, ...file.warnings])]);
    save(file.blob, file.name);
  });
}

byId("quick-download").onclick = () => byId("download").click();
byId("copy").onclick = async () => {
  let told = "Copied";
  try {
    await navigator.clipboard.writeText(byId("curl").textContent);
  } catch {
    // A page that came over plain HTTP from another machine has no clipboard.
    getSelection().selectAllChildren(byId("curl"));
    if (!document.execCommand("copy")) told = "Press Ctrl-C";
  }
  byId("copy").textContent = told;
  setTimeout(() => (byId("copy").textContent = "Copy curl"), 2000);
};
