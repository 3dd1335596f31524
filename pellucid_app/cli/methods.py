"""`pellucid methods`."""

import json
import textwrap
from collections.abc import Iterator
from shutil import get_terminal_size
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from pellucid_app.catalogue import MethodInfo

_BOUNDS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}


def methods(
    name: Annotated[str | None, typer.Argument(help="A method, to see its parameters and outputs.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, as /v1/methods does.")] = False,
) -> None:
    """List the methods, or describe one."""
    from pellucid.registry import find_method
    from pellucid_app.catalogue import describe_method, list_methods

    if name is not None:
        method = describe_method(find_method(name))
        typer.echo(method.model_dump_json(indent=2) if as_json else "\n".join(_details(method)))
    elif as_json:
        typer.echo(list_methods().model_dump_json(indent=2))
    else:
        typer.echo("\n".join(_overview(list_methods().methods)))


def _overview(listed: "list[MethodInfo]") -> Iterator[str]:
    for kind in dict.fromkeys(method.kind for method in listed):
        yield f"{kind.capitalize()}:"
        yield from _rows({method.name: method.summary for method in listed if method.kind == kind})
        yield ""
    yield "`pellucid methods NAME` shows a method's parameters and outputs."


def _details(method: "MethodInfo") -> Iterator[str]:
    yield f"{method.name}: {method.summary}"
    yield f"\nTakes {', '.join(f'{count}-D' for count in method.dimensions)} data, with any channels."
    yield "\nParameters (--param NAME=VALUE):"
    fields = method.params.get("properties", {})
    yield from _rows(
        {name: _parameter(field, method.params.get("$defs", {})) for name, field in fields.items()}
    )
    yield "\nOutputs:"
    yield from _rows({output.name: output.description for output in method.outputs})


def _parameter(field: dict[str, Any], definitions: dict[str, Any]) -> str:
    forms = []
    for form in field.get("anyOf", [field]):
        form = definitions.get(form.get("$ref", "").rpartition("/")[2], form)
        bounds = [f"{sign} {form[key]:g}" for key, sign in _BOUNDS.items() if key in form]
        choices = " | ".join(map(str, form.get("enum", ())))
        if form.get("type") != "null":
            forms.append(choices or f"{form.get('type', 'JSON')} {' and '.join(bounds)}".strip())
    default = "" if field.get("default") is None else f"; default {json.dumps(field['default'])}"
    return f"{field.get('description', '')} [{' or '.join(forms)}{default}]".strip()


def _rows(rows: dict[str, str]) -> Iterator[str]:
    column = max(map(len, rows), default=0) + 4
    for name, text in rows.items():
        first, others = f"  {name}".ljust(column), " " * column
        yield textwrap.fill(
            text, max(get_terminal_size().columns, 60), initial_indent=first, subsequent_indent=others
        )
