"""The page that lists every method, made from the registry."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from pellucid.catalogue import MethodInfo, list_methods
from pellucid_app.cli.parameters import Parameter, describe_parameters

PAGE = Path(__file__).parents[1] / "docs/methods/reference.md"

_OPENING = """\
<!-- Made from the methods' declarations by `python -m tools.record`. Edit those, not this page. -->
# Method reference

`pellucid methods NAME` and `GET /v1/methods` give the same. No parameter is required, and where no
default is shown the method decides. Dimensions count the axes other than C; any channels are taken.
"""
_TITLES = {"restore": "Restoring", "analysis": "Measuring"}
_HEAD = ("parameter", "values", "default", "")


def render() -> str:
    methods = list_methods().methods
    families = {title: [each for each in methods if each.kind == kind] for kind, title in _TITLES.items()}
    lines = [_OPENING]
    for title, family in families.items():
        rows = [(f"[`{each.name}`](#{each.name})", _dimensions(each), each.summary) for each in family]
        lines += table((title.lower(), "takes", ""), rows)
    for title, family in families.items():
        described = [describe_parameters(method.params) for method in family]
        common = [each for each in described[0] if all(each in others for others in described)]
        lines += [f"## {title}", "", "Every method of this kind takes:", "", *_parameters(common)]
        for method, parameters in zip(family, described, strict=True):
            lines += _section(method, [each for each in parameters if each not in common])
    return "\n".join(lines)


def _section(method: MethodInfo, parameters: list[Parameter]) -> Iterator[str]:
    needs = ", and `training`" if method.needs_training else ""
    size = ", [of any size](../large-data.md)" if method.in_parts else ", which must fit in memory"
    yield from (
        f"### {method.name}",
        "",
        f"{method.summary} It takes {_dimensions(method)} data{needs}{size}.",
        "",
    )
    if parameters:
        yield from _parameters(parameters)
    rows = [(f"`{output.name}`", output.kind, output.description) for output in method.outputs]
    yield from table(("output", "kind", ""), rows)


def _dimensions(method: MethodInfo) -> str:
    return ", ".join(f"{count}-D" for count in method.dimensions)


def _parameters(parameters: list[Parameter]) -> list[str]:
    rows = [
        (f"`{each.name}`", each.values, each.default and f"`{each.default}`", each.description)
        for each in parameters
    ]
    return table(_HEAD, rows)


def table(head: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> list[str]:
    cells = [
        [" ".join(cell.split()).replace("|", r"\|") for cell in row]
        for row in (head, ["---"] * len(head), *rows)
    ]
    return [*(f"| {' | '.join(row)} |" for row in cells), ""]
