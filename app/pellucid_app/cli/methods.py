"""`pellucid methods`, and the same text at the end of a command's help."""

import json
import re
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from shutil import get_terminal_size
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from pellucid.errors import find_by_name
from pellucid_app.cli import running
from pellucid_app.cli.parameters import describe_parameters

# Typer adds an argument's Python type to its name, and has no option against that.
_TYPE = re.compile(r"(?<=^  IN\.\.\.) <list\[str\]>|(?<=^  name) <str>", re.M)
_HEADINGS = {"restore": "For `pellucid enhance`:", "analysis": "For `pellucid analyze`:"}


def methods(
    name: Annotated[str | None, typer.Argument(help="A method, to see its parameters and outputs.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, as /v1/methods does.")] = False,
    server: Annotated[str | None, running.option("Ask this service for its methods.", "URL")] = None,
) -> None:
    """List the methods, or describe one."""
    known = _methods_of(server)
    if name is not None:
        method = find_by_name("method", name, known)
        typer.echo(json.dumps(method, indent=2) if as_json else "\n".join(_details(method)))
    else:
        listed = list(known.values())
        typer.echo(json.dumps({"methods": listed}, indent=2) if as_json else "\n".join(_overview(listed)))


class CommandWithoutTypes(TyperCommand):
    def get_help(self, ctx: Any) -> str:
        return _TYPE.sub(lambda found: " " * len(found[0]), super().get_help(ctx))


class CommandWithMethodHelp(CommandWithoutTypes):
    """Help is shown before the other flags are read, so this looks for the method among the words."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [part for word in args for part in word.split("=", 1)]
        ctx.meta["method"] = next(
            (value for flag, value in pairwise(words) if flag in ("-m", "--method")), None
        )
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", "IN..."]

    def get_help(self, ctx: Any) -> str:
        name = ctx.meta.get("method")
        details = _details(find_by_name("method", name, _methods_of(None))) if name else ()
        return "\n".join(
            [
                super().get_help(ctx),
                *[""] * bool(name),
                *details,
            ]
        )


def _methods_of(server: str | None) -> dict[str, dict[str, Any]]:
    from pellucid_app.cli.batch.engines import open_engine

    with open_engine(server, None) as engine:
        return dict(engine.methods())


def _overview(listed: list[dict[str, Any]]) -> Iterator[str]:
    for kind in dict.fromkeys(method["kind"] for method in listed):
        yield _HEADINGS.get(kind, f"{kind}:")
        yield from _rows({method["name"]: method["summary"] for method in listed if method["kind"] == kind})
        yield ""
    yield "`pellucid methods NAME` shows a method's parameters and outputs."


def _details(method: dict[str, Any]) -> Iterator[str]:
    yield f"{method['name']}: {method['summary']}"
    yield f"\nTakes {', '.join(f'{count}-D' for count in method['dimensions'])} data, with any channels."
    yield "\nParameters (--param NAME=VALUE):"
    yield from _rows(
        {
            each.name: f"{each.description} [{each.values}{f'; default {each.default}' * bool(each.default)}]"
            for each in describe_parameters(method["params"])
        }
    )
    yield "\nOutputs:"
    yield from _rows({output["name"]: output["description"] for output in method["outputs"]})


def _rows(rows: dict[str, str]) -> Iterator[str]:
    column = max(map(len, rows), default=0) + 4
    for name, text in rows.items():
        first, others = f"  {name}".ljust(column), " " * column
        yield textwrap.fill(
            text, max(get_terminal_size().columns, 60), initial_indent=first, subsequent_indent=others
        )
