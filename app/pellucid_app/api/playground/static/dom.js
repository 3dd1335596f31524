// Building the page. Strings only ever become text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export const blankCanvas = (width, height) => element("canvas", { width, height });
export const toPng = (canvas) => new Promise((resolve) => canvas.toBlob(resolve));
export const isPressed = (button) => button.getAttribute("aria-pressed") === "true";
export const press = (button, pressed) => button.setAttribute("aria-pressed", pressed);

/** Mark one of a group's buttons as pressed, or none. */
export function pressOnly(group, chosen) {
  for (const button of group.children) press(button, button === chosen);
}

/** "fill_missing" as "Fill missing". */
export const title = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

export const figure = (number) => String(Number(number.toPrecision(3))).replace("-", "−");

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function showError(error) {
  if (error.name === "AbortError") return;
  byId("error").textContent = error.message;
}

/** An event handler whose failure is shown in words. */
export function guarded(action) {
  return async (...given) => {
    try {
      await action(...given);
    } catch (error) {
      showError(error);
    }
  };
}

/** One call at a time: of those that come meanwhile, only the last is made. */
export function latestOnly(action) {
  let [running, isStale] = [null, false];
  const catchUp = async () => {
    while (isStale) {
      isStale = false;
      await action();
    }
  };
  return () => {
    isStale = true;
    return (running ??= catchUp().finally(() => (running = null)));
  };
}
