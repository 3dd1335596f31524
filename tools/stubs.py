"""The overloads by which editors and type checkers know each method's name and parameters."""

import textwrap
from pathlib import Path
from typing import Any

from pellucid.catalogue import MethodInfo, list_methods

STUB = Path(__file__).parents[1] / "pellucid/typed.pyi"

_HEAD = """\
# Generated from the methods' declarations by `python -m tools.record`.
from collections.abc import Sequence
from typing import Literal, TypeAlias, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from pellucid.axes import Spacing
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.formats.given import Given
from pellucid.image import Image
from pellucid.result import Result

_Data: TypeAlias = ArrayLike | Image | Given

class _Restore(TypedDict, total=False):
    certainty: _Data | None
    mask: _Data | None
    nodata: float | None
    axes: str | None
    spacing: Spacing | None
    progress: ProgressCallback | None

class _Analysis(_Restore, total=False):
    training: _Data | None
"""
_TYPES = {"number": "float", "integer": "int", "boolean": "bool", "string": "str", "null": "None"}


def render() -> str:
    methods = list_methods().methods
    return "\n".join([_HEAD, *map(_options, methods), *map(_overload, methods)])


def _class(method: MethodInfo) -> str:
    return f"_{method.name.title().replace('_', '')}Options"


def _options(method: MethodInfo) -> str:
    lines = [f"class {_class(method)}(_{method.kind.title()}, total=False):"]
    for name, field in method.params["properties"].items():
        lines.append(f"    {name}: {'_Data | None' if name == 'psf' else _type(field, method.params)}")
    return "\n".join(lines) + "\n"


def _overload(method: MethodInfo) -> str:
    function, default = (
        "enhance" if method.kind == "restore" else "analyze",
        " = ..." * (method.name == "auto"),
    )
    arguments = f'data: _Data, method: Literal["{method.name}"]{default}, **params: Unpack[{_class(method)}]'
    summary = textwrap.indent(f'"""{method.summary}"""', "    ")
    return f"@overload\ndef {function}({arguments}) -> Result:\n{summary}\n"


def _type(form: dict[str, Any], schema: dict[str, Any]) -> str:
    form = schema.get("$defs", {}).get(form.get("$ref", "").rpartition("/")[2], form)
    if "anyOf" in form:
        return " | ".join(dict.fromkeys(_type(each, schema) for each in form["anyOf"]))
    if "enum" in form or "const" in form:
        return f"Literal[{', '.join(map(repr, form.get('enum') or [form['const']]))}]"
    if form.get("type") == "array":
        return f"Sequence[{_type(form.get('items') or form['prefixItems'][0], schema)}]"
    return _TYPES.get(form.get("type", ""), "object")
