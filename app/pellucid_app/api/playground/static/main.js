// The page's course: open a file, run a job, show what came of it.

import { erase, follow, inputOf, listFormats, listMethods, submit } from "./api.js";
import { Batch } from "./batch.js";
import { Display } from "./display.js";
import { byId, element, guarded, pressOnly, showError } from "./dom.js";
import { MethodForm } from "./form.js";
import { Painter } from "./painter.js";
import { hideResult, showResult } from "./result.js";
import { SAMPLES } from "./samples.js";
import { Trial } from "./trial.js";
import { Viewer } from "./viewer.js";

// What the welcome names, if the service can read it.
const ADVERTISED = { jpeg: "photographs", tiff: "16-bit TIFF", nifti: "NIfTI", dicom: "DICOM", fits: "FITS", mp4: "clips" };

const painter = new Painter();
const viewer = new Viewer(painter);
const display = new Display(viewer);
const trial = new Trial({ viewer, display, painter });
const batch = new Batch(show);
let methods, form;
/** Stops the run in progress. */
let running = null;
let isLeaving = false;
addEventListener("pagehide", () => (isLeaving = true));
addEventListener("pageshow", () => (isLeaving = false));

function tell(text, fraction) {
  if (byId("status").textContent !== text) byId("status").textContent = text;
  if (fraction === undefined) byId("progress").removeAttribute("value");
  else byId("progress").value = fraction;
}

function tellOfJob({ status, progress, queue_position: place, note }) {
  if (status === "running") tell(`Working… ${note ?? ""}`.trim(), progress);
  else tell(`Waiting for a worker${place > 1 ? `, at place ${place} in the queue` : ""}… ${note ?? ""}`);
}

function setRunning(controller) {
  const hadFocus = byId("actions").contains(document.activeElement);
  running = controller;
  byId("run").hidden = Boolean(running);
  byId("cancel").hidden = byId("progress").hidden = !running;
  if (hadFocus) byId(running ? "cancel" : "run").focus({ preventScroll: true });
  byId("welcome-text").textContent = running
    ? "The browser cannot show this format, so its picture comes with the result."
    : "Run a method to see it, or choose another file.";
}

/** Put a file on the stage: with its result, or else as far as the browser can decode it. */
async function show(item) {
  const isNew = item !== batch.shown || !item.job;
  batch.shown = item;
  batch.update();
  byId("error").textContent = item.error ?? "";
  byId("file-name").textContent = byId("welcome-title").textContent = item.name;
  if (isNew) {
    hideResult();
    trial.offer(null);
    const picture = item.file && !item.job ? await createImageBitmap(item.file).catch(() => null) : null;
    if (item !== batch.shown) return;
    display.showInput(picture);
  }
  if (!item.job) return;
  const { job, fields, painted = {} } = item;
  const method = methods.find(({ name }) => name === job.report.method);
  await display.showJob(job, method);
  if (item !== batch.shown) return;
  trial.offer(job, methods);
  const made = [...(item.isSample ? [item.file] : []), ...Object.values(painted)];
  showResult(job, { files: { image: { name: item.name }, ...painted, ...item.others }, fields }, made);
}

/** Follow a file's job to its end, and make that its result. */
async function settle(item, job, request, signal) {
  const earlier = item.job;
  item.pending = { id: job.id, fields: request.fields };
  batch.update(painter.drawn);
  try {
    const ended = await follow(job, tellOfJob, signal);
    if (ended.error) throw new Error(ended.error.detail);
    Object.assign(item, request, { job: ended });
    painter.activate(false);
    if (item === batch.shown) await show(item);
  } finally {
    if (item.pending?.id === job.id) item.pending = null;
    // A reload breaks the connection too, and must find the job.
    if (!isLeaving) {
      for (const unused of [earlier, job]) if (unused && unused.id !== item.job?.id) erase(unused);
      batch.update();
    }
  }
}

/** Do `work` on each open file, until another run begins. One that fails does not stop the rest. */
async function forEachFile(work) {
  running?.abort();
  const controller = new AbortController();
  const [{ signal }, { items }] = [controller, batch];
  byId("error").textContent = "";
  setRunning(controller);
  for (const item of items) item.error = null;
  for (const item of items) {
    if (signal.aborted) break;
    await work(item, signal).catch((error) => {
      if (signal.aborted || isLeaving) return;
      item.error = error.message;
      batch.update();
      if (item === batch.shown) showError(error);
    });
  }
  if (running !== controller) return;
  setRunning(null);
  const failed = items.filter((item) => item.error).length;
  tell(signal.aborted ? "Cancelled." : !failed ? "Done." : items.length > 1 ? `${failed} of ${items.length} failed.` : "");
}

function run(method = form.method) {
  const [fields, others] = [form.read(method === form.method), method === form.method ? form.files : {}];
  let painting = null;
  return forEachFile(async (item, signal) => {
    tell("Sending…");
    const painted = await (painting ??= painter.files(display.frame));
    item.file ??= await inputOf(item.job);
    const onProgress = (fraction) => signal.aborted || tell("Sending…", fraction);
    const job = await submit({ files: { image: item.file, ...painted, ...others }, fields }, onProgress, signal);
    await settle(item, job, { fields, painted, others }, signal);
  });
}

/** Run the chosen method, unless it has yet to be shown what to learn. */
async function start() {
  if (!form.method.needs_training || painter.hasClasses) return run();
  if (!display.frame) await run(methods[0]); // For a picture to paint on.
  if (!display.frame) return;
  painter.activate(true);
  tell("Paint some of each class in a colour of its own, and run again.");
}

async function list(items, facts) {
  running?.abort();
  setRunning(null);
  byId("file-facts").textContent = `${facts} · choose or drop others`;
  byId("try").hidden = true;
  byId("run").disabled = false;
  batch.replace(items);
  await show(items[0]);
}

async function open(files, sample) {
  if (batch.items.length) form.startOver();
  pressOnly(byId("samples"), byId("samples").children[SAMPLES.indexOf(sample)]);
  painter.reset(sample?.mask);
  const items = files.map((file) => ({ name: file.name, file, isSample: Boolean(sample) }));
  const size = `${(files.reduce((sum, file) => sum + file.size, 0) / 1e6).toPrecision(2) * 1} MB`;
  await list(items, files.length > 1 ? `${files.length} files, ${size}` : size);
  if (batch.items === items && byId("controls").reportValidity()) await start();
}

/** Go on with what was open before a reload. */
async function resume({ items, strokes }) {
  form.restore(items[0].fields);
  painter.reset(strokes?.mask, strokes?.training);
  await list(items.map((item) => ({ ...item, pending: item })), "From before the reload");
  await forEachFile((item, signal) => settle(item, { id: item.id }, { fields: item.fields }, signal));
  byId("run").disabled = !batch.items.some((item) => item.job);
}

function advertise(formats) {
  const names = Object.entries(ADVERTISED).flatMap(([name, words]) => (formats.some((each) => each.name === name) ? [words] : []));
  byId("welcome-text").textContent = `It takes ${new Intl.ListFormat("en-GB").format(names)}. There is nothing to tune.`;
  byId("drop").title = formats.map((each) => each.title).join(", ");
}

function acceptFiles() {
  const take = guarded((files) => files.length && open([...files]));
  byId("file").onchange = ({ target }) => {
    take([...target.files]);
    target.value = ""; // Or the same file could not be chosen again.
  };
  byId("file").onchange({ target: byId("file") }); // One may have been chosen while the page loaded.
  document.onpaste = (event) => take(event.clipboardData.files);
  document.ondragover =
    document.ondragleave =
    document.ondrop =
      (event) => {
        if (!event.dataTransfer.types.includes("Files")) return;
        event.preventDefault();
        document.body.classList.toggle("dragging", event.type === "dragover");
        if (event.type === "drop") take(event.dataTransfer.files);
      };
}

function offerSamples() {
  for (const sample of SAMPLES) {
    const onclick = guarded(async () => open([await sample.file()], sample));
    byId("samples").append(
      element("button", { type: "button", title: sample.about, onclick }, sample.thumbnail(), sample.name),
    );
  }
  byId("try").onclick = () => byId("samples").firstChild.click();
}

await guarded(async () => {
  let formats;
  [methods, formats] = await Promise.all([listMethods(), listFormats()]);
  advertise(formats);
  form = new MethodForm(methods, (method) => {
    byId("run").textContent = method.kind === "restore" ? "Restore" : "Measure";
    painter.paintClasses(method.needs_training);
  });
  byId("controls").onsubmit = guarded((event) => (event.preventDefault(), start()));
  byId("cancel").onclick = () => running?.abort();
  acceptFiles();
  offerSamples();
  const remembered = Batch.recall();
  if (remembered?.items.length && !batch.items.length) await resume(remembered);
})();
