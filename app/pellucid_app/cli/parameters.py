"""A method's parameters in words, from their JSON Schema, for the command line and the reference page."""

import json
from dataclasses import dataclass
from typing import Any

Schema = dict[str, Any]

_BOUNDS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}


@dataclass(frozen=True)
class Parameter:
    name: str
    #: What it can be, as in "number >= 0".
    values: str
    #: As JSON; empty where the method decides.
    default: str
    description: str


def describe_parameters(schema: Schema) -> list[Parameter]:
    return [
        Parameter(
            name,
            _values(field, schema.get("$defs", {})),
            "" if field.get("default") is None else json.dumps(field["default"]),
            field.get("description", ""),
        )
        for name, field in schema.get("properties", {}).items()
    ]


def _values(form: Schema, definitions: Schema) -> str:
    form = definitions.get(form.get("$ref", "").rpartition("/")[2], form)
    if "anyOf" in form:
        return " or ".join(_values(each, definitions) for each in form["anyOf"] if each.get("type") != "null")
    if "enum" in form or "const" in form:
        return ", ".join(map(str, form.get("enum") or [form["const"]]))
    if form.get("type") == "array":
        item = form.get("items") or form.get("prefixItems", [{}])[0]
        return f"list of ({_values(item, definitions)})"
    bounds = " and ".join(f"{sign} {form[key]:g}" for key, sign in _BOUNDS.items() if key in form)
    return f"{form.get('type', 'JSON')} {bounds}".strip()
