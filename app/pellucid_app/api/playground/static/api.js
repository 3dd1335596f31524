// The calls to the service.

import { askForKey, authorization, hasKey } from "./key.js";

const UNREACHABLE = "The service cannot be reached. Check that it is running, and try again.";
const RECONNECTS = 30;

/** Relative to the page, so that a proxy may serve everything under a path. */
// A link from the service begins with its path prefix, which the page's own address has already.
export const address = (path) => new URL(path.replace(/^(.*(?=\/v1\/))?\//, ""), document.baseURI);

/** The response of `send`, which is repeated with a key if the service wants one. */
async function answered(send) {
  for (;;) {
    const response = await send().catch((error) => {
      throw error.name === "AbortError" ? error : new Error(UNREACHABLE);
    });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    const detail =
      problem.detail ?? `The server answered ${response.status}. Try again, or ask its operator.`;
    if (response.status !== 401 || !(await askForKey(hasKey() && detail))) {
      const told =
        response.status === 401 ? "This service needs an API key. Run again to enter one." : detail;
      throw Object.assign(new Error(told), { status: response.status });
    }
  }
}

const call = (path, options) =>
  answered(() => fetch(address(path), { headers: authorization(), ...options }));

/** As `fetch`, which cannot tell how far an upload is. */
function upload(form, onProgress, signal) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const request = new XMLHttpRequest();
    request.open("POST", address("/v1/jobs"));
    for (const header of Object.entries(authorization())) request.setRequestHeader(...header);
    request.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    request.onload = () => resolve(new Response(request.responseText, { status: request.status }));
    request.onerror = () => reject(new Error());
    request.onabort = () => reject(signal.reason);
    // Once all is sent there will be a job, and its id is needed to stop it.
    const abort = () => request.abort();
    signal.addEventListener("abort", abort);
    request.upload.onload = () => signal.removeEventListener("abort", abort);
    request.send(form);
  });
}

function formOf({ files, fields }) {
  const form = new FormData();
  for (const part of Object.entries({ ...files, ...fields })) form.append(...part);
  return form;
}

export async function submit(request, onProgress, signal) {
  await call("/v1/jobs?limit=1", { signal }); // Learn that a key is needed before sending a large file.
  return (await answered(() => upload(formOf(request), onProgress, signal))).json();
}

/** A small job, once it has ended. */
export async function runBriefly(request) {
  const job = await (await call("/v1/jobs", { method: "POST", body: formOf(request) })).json();
  return follow(job, () => {}, new AbortController().signal);
}

async function* events(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const lines = (rest + read.value).split("\n");
    rest = lines.pop();
    for (const line of lines) if (line.startsWith("data: ")) yield JSON.parse(line.slice(6));
  }
}

/** The job once it has ended, or the problem if it was erased. Connects again when the stream is cut. */
export async function follow(job, onChange, signal) {
  for (let failures = 0; failures < RECONNECTS; failures++) {
    try {
      for await (const state of events(await call(`/v1/jobs/${job.id}/events`, { signal }))) {
        if (state.detail) return { error: state };
        if (state.finished_at) return state;
        failures = 0;
        onChange(state);
      }
    } catch (error) {
      if (signal.aborted || error.status < 500) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
  throw new Error(UNREACHABLE);
}

export const listMethods = async () => (await (await call("/v1/methods")).json()).methods;
export const listFormats = async () => (await (await call("/v1/formats")).json()).formats;

const ofJob = (job, path, query) => call(`/v1/jobs/${job.id}/${path}?${new URLSearchParams(query)}`);
export const samplesAt = async (job, position) => (await ofJob(job, "samples", position)).json();
export const pieceOf = async (job, region) => (await ofJob(job, "input/piece", region)).blob();
export const inputOf = async (job) => new File([await (await ofJob(job, "input")).blob()], job.request.filename);

/** Stop a job and erase it. If that fails, it expires by itself. */
export function erase(job) {
  fetch(address(`/v1/jobs/${job.id}`), { method: "DELETE", headers: authorization(), keepalive: true }).catch(
    () => {},
  );
}

export async function preview(link, query) {
  const response = await call(`${link.preview}?${new URLSearchParams(query)}`);
  return createImageBitmap(await response.blob());
}

export async function download(link, format, series) {
  // The page may not connect to an S3 store, so the service must not send it there.
  const query = { redirect: false, ...(format && { format }), ...(series && { series }) };
  const response = await call(`${link.href}?${new URLSearchParams(query)}`);
  const disposition = response.headers.get("Content-Disposition");
  const exact = disposition.match(/filename\*=UTF-8''(.*)/);
  return {
    name: exact ? decodeURIComponent(exact[1]) : disposition.match(/filename="(.*?)"/)[1],
    warnings: JSON.parse(response.headers.get("Pellucid-Warnings") ?? "[]"),
    blob: await response.blob(),
  };
}
