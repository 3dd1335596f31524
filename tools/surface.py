"""Everything that users may rely on, as a flat set of facts.

A fact that goes or changes is a break, and a new one is an addition. So whatever may grow (choices, outputs,
the keys of an answer) is a fact for each member, and whatever may not (what a caller must give) is just one.
"""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from unittest.mock import MagicMock

import typer

import pellucid
from pellucid.catalogue import list_methods
from pellucid.formats import FORMATS
from pellucid.jobs.errors import stated_errors, status_of
from pellucid.jobs.settings import PREFIX, Settings
from pellucid_app.api.application import create_app
from pellucid_app.cli import app
from tools.signatures import Facts, python_facts

SNAPSHOT = Path(__file__).parents[1] / "tests/surface.json"

_PROSE = ("description", "summary", "title", "examples", "example")
# Their keys are names, even if one reads "title".
_NAMING = ("properties", "headers", "mapping")
_FLAG_TRAITS = ("default", "multiple", "nargs", "envvar", "min", "max")


def current() -> dict[str, Any]:
    document = create_app(MagicMock()).openapi()
    sources = (
        python_facts(pellucid),
        _routes(document),
        _schemas(document),
        _methods(),
        _flags(),
        _settings(),
        _names(),
    )
    facts = json.loads(json.dumps({name: value for source in sources for name, value in source}))
    return _with_widenings(facts, recorded())


def _with_widenings(facts: dict[str, Any], old: Mapping[str, Any]) -> dict[str, Any]:
    """An argument that takes more types than were recorded keeps its fact, and gets one for each of them."""
    for name in [name for name in facts.keys() & old.keys() if name.startswith("python ")]:
        if (
            isinstance(old[name], dict)
            and "passed" in old[name]
            and old[name]["type"]
            and facts[name]["type"]
        ):
            before, now = (set(fact["type"].split(" | ")) for fact in (old[name], facts[name]))
            if before < now:
                facts[name]["type"] = old[name]["type"]
                facts |= {f"{name} takes {kind}": True for kind in now - before}
    return facts


def recorded() -> dict[str, Any]:
    return dict(json.loads(SNAPSHOT.read_text("utf-8"))) if SNAPSHOT.exists() else {}


def record(facts: Mapping[str, Any]) -> None:
    """One fact a line, so that a diff shows what has changed."""
    lines = (f"{json.dumps(name)}: {json.dumps(facts[name], sort_keys=True)}" for name in sorted(facts))
    SNAPSHOT.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def breaks(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [
        f"changed: {name}: {value!r} is now {new[name]!r}" if name in new else f"removed: {name}"
        for name, value in old.items()
        if name not in new or new[name] != value
    ]


def _without_prose(node: Any, holds_names: bool = False) -> Any:
    if isinstance(node, list):
        return [_without_prose(each) for each in node]
    if not isinstance(node, dict):
        return node
    return {
        key: _without_prose(value, not holds_names and key in _NAMING)
        for key, value in node.items()
        if holds_names or key not in _PROSE
    }


def _schema(name: str, schema: Mapping[str, Any], is_sent: bool = True) -> Facts:
    """A JSON Schema. `is_sent` says that callers write it, so that nothing may become required."""
    rest, required = _without_prose(schema), schema.get("required", [])
    rest.pop("required", None)
    # What is hidden from tools that would misread it.
    rest = {key.removeprefix("x-"): value for key, value in rest.items()}
    for key, field in rest.pop("properties", {}).items():
        yield from _schema(f"{name}.{key}", field, is_sent)
    for key, inner in rest.pop("$defs", {}).items():
        yield from _schema(f"{name} {key}", inner, is_sent)
    for form in (*rest.pop("anyOf", ()), *rest.pop("oneOf", ())):
        label = form.get("type") or form.get("$ref", "any").rpartition("/")[2]
        yield from _schema(f"{name} as {label} {form.get('const', '')}".strip(), form, is_sent)
    choices = (*rest.pop("enum", ()), *rest.get("discriminator", {}).pop("mapping", ()))
    yield from ((f"{name} = {choice}", True) for choice in choices)
    if not is_sent:
        yield from ((f"{name}.{key} is always there", True) for key in required)
    yield name, rest | ({"required": sorted(required)} if is_sent and required else {})


def _routes(document: Mapping[str, Any]) -> Facts:
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            name, parameters = f"route {verb.upper()} {path}", operation.get("parameters", [])
            required = sorted(each["name"] for each in parameters if each.get("required"))
            whole = {key: operation.get(key) for key in ("operationId", "tags", "security", "requestBody")}
            bodies = dict((whole["requestBody"] or {}).get("content", {}))
            if bodies:  # The first kind of body is part of the route's own fact.
                first = next(iter(bodies))
                whole["requestBody"] = whole["requestBody"] | {"content": {first: bodies.pop(first)}}
            yield name, _without_prose(whole) | {"required": required}
            yield from ((f"{name} body {kind}", _without_prose(body)) for kind, body in bodies.items())
            for each in parameters:
                yield from _schema(f"{name} {each['in']} {each['name']}", each["schema"])
            for status, response in operation["responses"].items():
                yield from _response(f"{name} {status}", response)
    for name, scheme in document["components"]["securitySchemes"].items():
        yield f"security {name}", _without_prose(scheme)


def _response(name: str, response: Mapping[str, Any]) -> Facts:
    yield from ((f"{name} header {header}", True) for header in response.get("headers", ()))
    content = response.get("content") or {"with no body": {}}
    for media_type, body in content.items():
        yield f"{name} {media_type}", _without_prose(body.get("schema", {}))


def _schemas(document: Mapping[str, Any]) -> Facts:
    for name, schema in document["components"]["schemas"].items():
        if name.endswith("Params"):  # Their fields are among the methods' facts.
            schema = {key: value for key, value in schema.items() if key != "properties"}
        yield from _schema(f"schema {name}", schema, is_sent=name.endswith(("Form", "Params", "Step")))


def _methods() -> Facts:
    for method in list_methods().methods:
        name = f"method {method.name}"
        yield name, {"kind": method.kind, "main": method.outputs[0].name, "training": method.needs_training}
        yield from ((f"{name} takes {count}-D", True) for count in method.dimensions)
        yield from ((f"{name} output {output.name}", output.kind) for output in method.outputs)
        yield from _schema(f"{name} params", method.params)


def _commands() -> Iterator[tuple[str, Any]]:
    root: Any = typer.main.get_command(app)
    yield "command pellucid", root
    yield from ((f"command pellucid {name}", command) for name, command in root.commands.items())


def _flags() -> Facts:
    for name, command in _commands():
        yield name, {"required": sorted(each.opts[0] for each in command.params if each.required)}
        for each in command.params:
            shape = {key: getattr(each, key, None) for key in _FLAG_TRAITS}
            shape |= {"type": each.bare_type(), "long": each.opts[0]}
            for flag in (*each.opts, *each.secondary_opts):
                yield f"{name} {flag}", shape


def _settings() -> Facts:
    for key, schema in Settings.model_json_schema()["properties"].items():
        yield from _schema(f"setting {PREFIX}{key.upper()}", schema)


def _names() -> Facts:
    yield from ((f"error {kind.code}", status_of(kind)) for kind in stated_errors())
    for name, format in FORMATS.items():
        yield f"format {name}", {"media_type": format.media_type, "suffix": format.suffix}
        yield from ((f"format {name} from {suffix}", True) for suffix in format.suffixes)
