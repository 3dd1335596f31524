// The curl command that does what the page did, for a POSIX shell.

import { address } from "./api.js";
import { hasKey } from "./key.js";

const SUFFIXES = {
  "image/jpeg": ".jpg",
  "application/json": ".json",
  "image/png": ".png",
  "application/x-nifti": ".nii",
  "application/gzip": ".nii.gz",
};

const quoted = (word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

/** curl reads a comma or a semicolon in a file's name as syntax of its own, unless the name is in quotes. */
const fileWord = (name) => (/[,;"\\]|^\s|\s$/.test(name) ? `"${name.replace(/["\\]/g, "\\$&")}"` : name);

export function curlCommand({ files, fields }, job) {
  const [name, link] = Object.entries(job.outputs)[0];
  const own = files.image.name.match(/(\.nii)?\.\w+$/i)?.[0] ?? "";
  const suffix = name === "image" && !job.report.developed ? own : (SUFFIXES[link.media_type] ?? ".tif");
  const target = (name === "image" ? "restored" : name) + suffix;
  const words = [
    ...Object.entries(files).flatMap(([field, file]) => ["-F", `${field}=@${fileWord(file.name)}`]),
    ...Object.entries(fields).flatMap(([field, text]) => [
      /^[@<"(]|;/.test(text) ? "--form-string" : "-F",
      `${field}=${text}`,
    ]),
    address("/v1/enhance?follow=true").href,
    "-o",
    target === files.image.name ? `again-${target}` : target,
  ];
  const key = hasKey() ? ['-H "Authorization: Bearer $KEY"'] : [];
  return ["curl -fL", ...key, ...words.map(quoted)].join(" ");
}
