// The page's course: open a file, run a job, show what came of it.

import { erase, follow, listMethods, submit } from "./api.js";
import { Display } from "./display.js";
import { byId, element, guarded, pressOnly } from "./dom.js";
import { MethodForm } from "./form.js";
import { Painter } from "./painter.js";
import { showResult } from "./result.js";
import { SAMPLES } from "./samples.js";
import { Viewer } from "./viewer.js";

const painter = new Painter();
const display = new Display(new Viewer(painter));
let methods, form;
/** The open file, and whether it was made here. */
let input = null;
/** Stops the run in progress. */
let running = null;
let shownJob = null;

function tell(text, fraction) {
  if (byId("status").textContent !== text) byId("status").textContent = text;
  if (fraction === undefined) byId("progress").removeAttribute("value");
  else byId("progress").value = fraction;
}

function tellOfJob({ status, progress, queue_position: place, note }) {
  if (status === "running") tell("Working…", progress);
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

function replaceShownJob(job) {
  if (shownJob) erase(shownJob);
  shownJob = job;
}

async function run(method = form.method) {
  running?.abort();
  const controller = new AbortController();
  const [{ signal }, { file, isSample }] = [controller, input];
  let job = null;
  byId("error").textContent = "";
  setRunning(controller);
  tell("Sending…");
  try {
    const painted = display.frame ? await painter.files(display.frame) : {};
    const request = { files: { image: file, ...painted }, fields: form.read(method === form.method) };
    job = await submit(request, (fraction) => signal.aborted || tell("Sending…", fraction), signal);
    const ended = await follow(job, tellOfJob, signal);
    if (ended.error) throw new Error(ended.error.detail);
    painter.activate(false);
    await display.showJob(ended, method);
    if (input.file !== file) return;
    replaceShownJob(ended);
    showResult(ended, request, [...(isSample ? [file] : []), ...Object.values(painted)]);
    if (running === controller) tell("Done.");
  } catch (error) {
    if (running === controller) tell(signal.aborted ? "Cancelled." : "");
    if (!signal.aborted) throw error;
  } finally {
    if (job && job.id !== shownJob?.id) erase(job);
    if (running === controller) setRunning(null);
  }
}

/** Run the chosen method, unless it has yet to be shown what to learn. */
async function start() {
  if (!form.method.needs_training || painter.hasClasses) return run();
  if (!display.frame) await run(methods[0]); // For a picture to paint on.
  if (!display.frame) return;
  painter.activate(true);
  tell("Paint some of each class in a colour of its own, and run again.");
}

async function open(file, sample) {
  running?.abort();
  setRunning(null);
  const opened = (input = { file, isSample: Boolean(sample) });
  byId("file-name").textContent = byId("welcome-title").textContent = file.name;
  byId("file-facts").textContent = `${(file.size / 1e6).toPrecision(2) * 1} MB · choose or drop another`;
  byId("result").hidden = byId("try").hidden = true;
  byId("run").disabled = false;
  pressOnly(byId("samples"), byId("samples").children[SAMPLES.indexOf(sample)]);
  form.resetData();
  painter.reset(sample?.mask);
  const picture = await createImageBitmap(file).catch(() => null);
  if (input !== opened) return;
  display.showInput(picture);
  replaceShownJob(null);
  if (byId("controls").reportValidity()) await start();
}

function acceptFiles() {
  const take = guarded(async (files) => {
    if (files.length > 1)
      throw new Error("Give one file at a time. Put the slices of a series in a zip file.");
    if (files.length) await open(files[0]);
  });
  byId("file").onchange = ({ target }) => {
    take([...target.files]);
    target.value = ""; // Or the same file could not be chosen again.
  };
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
    const onclick = guarded(async () => open(await sample.file(), sample));
    byId("samples").append(
      element("button", { type: "button", title: sample.about, onclick }, sample.thumbnail(), sample.name),
    );
  }
  byId("try").onclick = () => byId("samples").firstChild.click();
}

await guarded(async () => {
  methods = await listMethods();
  form = new MethodForm(methods, (method) => {
    byId("run").textContent = method.kind === "restore" ? "Restore" : "Measure";
    painter.paintClasses(method.needs_training);
  });
  byId("controls").onsubmit = guarded((event) => (event.preventDefault(), start()));
  byId("cancel").onclick = () => running?.abort();
  acceptFiles();
  offerSamples();
})();
