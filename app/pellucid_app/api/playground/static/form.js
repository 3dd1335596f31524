// The choice of a method, and fields drawn from the JSON Schema of its parameters.

import { byId, element, title } from "./dom.js";

const KINDS = { restore: "Restore", analysis: "Measure" };
// These parameters are sent as files of their own.
const FILES = ["psf", "profile"];
const DATA_FIELDS = {
  axes: {
    type: "string",
    description: "One of T, Z, Y, X, C for each axis, as in ZYX. By default the file's.",
  },
  spacing: {
    type: "string",
    description: "The distances between samples, as in 2.5,1,1. By default the file's.",
  },
  nodata: { type: "number", description: "The value that marks a missing sample." },
};

/** A control, and a function that reads it: undefined where the default holds. */
function controlFor(schema, definitions) {
  const forms = (schema.anyOf ?? [schema])
    .map((form) => definitions[form.$ref?.split("/").pop()] ?? form)
    .filter((form) => form.type !== "null");
  const form = forms.length === 1 ? forms[0] : {};
  const usual = schema.default ?? undefined;
  if (form.type === "boolean" && usual !== undefined) {
    const box = element("input", { type: "checkbox", checked: usual });
    return [box, () => (box.checked === usual ? undefined : box.checked)];
  }
  if (form.const !== undefined) return choice([form.const], usual);
  if (form.enum || form.type === "boolean") return choice(form.enum ?? [true, false], usual);
  const shown = typeof usual === "string" ? usual || "none" : (JSON.stringify(usual) ?? "automatic");
  const input = element("input", {
    type: "text",
    placeholder: shown,
    autocomplete: "off",
    spellcheck: false,
  });
  if (form.type === "number" || form.type === "integer") {
    Object.assign(input, { type: "number", step: form.type === "integer" ? 1 : "any" });
    [input.min, input.max] = [
      form.minimum ?? form.exclusiveMinimum ?? "",
      form.maximum ?? form.exclusiveMaximum ?? "",
    ];
    return [input, () => (input.value ? input.valueAsNumber : undefined)];
  }
  const parse = form.type === "string" ? String : looseJson;
  return [input, () => (input.value.trim() ? parse(input.value.trim()) : undefined)];
}

function choice(values, usual) {
  const all = usual === undefined ? [undefined, ...values] : values;
  const words = new Map([
    [undefined, "automatic"],
    [true, "yes"],
    [false, "no"],
  ]);
  const select = element("select");
  select.append(
    ...all.map((value) => new Option(words.get(value) ?? value, String(value), false, value === usual)),
  );
  return [select, () => (all[select.selectedIndex] === usual ? undefined : all[select.selectedIndex])];
}

/** JSON, or a list without its brackets, or else the text itself. */
function looseJson(text) {
  for (const attempt of [text, `[${text}]`]) {
    try {
      return JSON.parse(attempt);
    } catch {
      continue;
    }
  }
  return text;
}

/** Put fields in their containers, and return a function that reads those that differ from their defaults. */
function drawFields(prefix, properties, definitions, containerOf) {
  const readers = Object.entries(properties).map(([name, schema]) => {
    const [control, read] =
      FILES.includes(name) ? [element("input", { type: "file" }), () => undefined] : controlFor(schema, definitions);
    const text = (schema.description ?? "").replaceAll("`", "");
    const help = element("small", { id: `${prefix}-${name}-help`, title: text }, text);
    // It stays open: closing it on blur would move whatever is being clicked.
    control.onfocus = help.onclick = () => help.classList.add("whole");
    control.id = `${prefix}-${name}`;
    control.setAttribute("aria-describedby", help.id);
    const label = element("label", { htmlFor: control.id }, title(name));
    containerOf(name).append(element("div", { className: "field" }, label, control, help));
    return [name, read];
  });
  return () =>
    Object.fromEntries(
      readers.map(([name, read]) => [name, read()]).filter(([, value]) => value !== undefined),
    );
}

export class MethodForm {
  #methods;
  #onChoice;
  #readParams;
  #readData;

  constructor(methods, onChoice) {
    [this.#methods, this.#onChoice] = [methods, onChoice];
    for (const kind of new Set(methods.map((method) => method.kind))) {
      const options = methods
        .filter((method) => method.kind === kind)
        .map(({ name }) => new Option(title(name), name));
      byId("method").append(element("optgroup", { label: KINDS[kind] ?? title(kind) }, ...options));
    }
    byId("method").onchange = () => this.choose(byId("method").value);
    // A field that the browser objects to must be in sight.
    byId("more").addEventListener("invalid", () => (byId("more").open = true), true);
    this.resetData();
    this.choose(methods[0].name);
  }

  get method() {
    return this.#methods.find(({ name }) => name === byId("method").value);
  }

  choose(name) {
    byId("method").value = name;
    const { kind, summary, params } = this.method;
    const kin = this.#methods.filter((method) => method.kind === kind);
    const isCommon = (field) => kin.every((method) => field in method.params.properties);
    byId("summary").textContent = summary.replaceAll("`", "");
    for (const id of ["params", "common-params"]) byId(id).replaceChildren();
    this.#readParams = drawFields("param", params.properties, params.$defs ?? {}, (field) =>
      byId(isCommon(field) ? "common-params" : "params"),
    );
    this.#onChoice(this.method);
  }

  /** For another file: what was typed for the last one, or measured on it, would mislead. */
  startOver() {
    this.choose(this.method.kind === "restore" ? this.method.name : this.#methods[0].name);
    this.resetData();
  }

  /** Show the fields that `read` gave. */
  restore({ method, params = "{}", ...data }) {
    if (this.#methods.some(({ name }) => name === method)) this.choose(method);
    for (const [prefix, values] of Object.entries({ param: JSON.parse(params), data })) {
      for (const [name, value] of Object.entries(values)) {
        const control = byId(`${prefix}-${name}`);
        if (control?.type === "checkbox") control.checked = value;
        else if (control) control.value = typeof value === "string" ? value : JSON.stringify(value);
      }
    }
  }

  /** The files among the method's parameters. */
  get files() {
    const chosen = FILES.map((name) => [name, byId(`param-${name}`)?.files[0]]);
    return Object.fromEntries(chosen.filter(([, file]) => file));
  }

  /** Empty the fields that describe a file. */
  resetData() {
    byId("data-fields").replaceChildren();
    this.#readData = drawFields("data", DATA_FIELDS, {}, () => byId("data-fields"));
  }

  /** The text fields of the HTTP form. */
  read(withMethod = true) {
    const params = JSON.stringify(this.#readParams());
    const chosen = { method: this.method.name, ...(params !== "{}" && { params }) };
    return { ...(withMethod && chosen), ...this.#readData() };
  }
}
