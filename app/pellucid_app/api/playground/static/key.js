// The API key. It is asked for when the service first refuses, and kept until the tab closes.

import { byId } from "./dom.js";

const STORED = "pellucid-api-key";
const dialog = byId("key-dialog");
let key = storage()?.getItem(STORED) ?? "";
let asking = null;

function storage() {
  try {
    return sessionStorage;
  } catch {
    return null; // The browser is set to keep nothing.
  }
}

export const hasKey = () => Boolean(key);
export const authorization = () => (key ? { Authorization: `Bearer ${key}` } : {});

/** Resolves to whether a key was given. Requests that are refused together share one question. */
export function askForKey(reason) {
  asking ??= new Promise((resolve) => {
    byId("key-reason").textContent =
      reason || "Its operator has one for you. It is kept until you close this tab.";
    byId("key").value = dialog.returnValue = "";
    dialog.onclose = () => {
      if (dialog.returnValue) {
        key = byId("key").value.trim();
        storage()?.setItem(STORED, key);
      }
      byId("change-key").hidden = !key;
      asking = null;
      resolve(Boolean(dialog.returnValue));
    };
    dialog.showModal();
  });
  return asking;
}

byId("change-key").hidden = !key;
byId("change-key").onclick = () => askForKey();
