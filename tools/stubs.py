"""The overloads by which editors and type checkers know each method's name and parameters."""

import textwrap
from pathlib import Path
from typing import Any

from pellucid.catalogue import MethodInfo, list_methods
from pellucid.method import Params, RestoreParams
from pellucid.restore.denoising import DenoiseParams

STUB = Path(__file__).parents[1] / "pellucid/typed.pyi"

_HEAD = """\
# Generated from the methods' declarations by `python -m tools.record`.
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from pellucid.axes import Spacing
from pellucid.core.runtime.progress import ProgressCallback
from pellucid.formats.given import Given
from pellucid.image import Image
from pellucid.profiles import GivenProfile
from pellucid.result import Result

_Data: TypeAlias = ArrayLike | Image | Given

class _Inputs(TypedDict, total=False):
    certainty: _Data | None
    mask: _Data | None
    nodata: float | None
    axes: str | None
    spacing: Spacing | None
    progress: ProgressCallback | None
"""
_WITH_STEPS = """\
@overload
def enhance(
    data: _Data,
    *,
    steps: Sequence[Mapping[str, object]],
    profile: GivenProfile | None = ...,
    **inputs: Unpack[_Inputs],
) -> Result:
    \"""Runs these steps in order, such as a report's plan.\"""
"""
# The library takes more for these than JSON can hold.
_GIVEN = {"psf": "_Data | None", "profile": "GivenProfile | None"}
_TYPES = {"number": "float", "integer": "int", "boolean": "bool", "string": "str", "null": "None"}


def render() -> str:
    methods = list_methods().methods
    bases = {
        "_Restore": ("_Inputs", _fields(RestoreParams.model_json_schema())),
        "_Denoise": ("_Restore", _fields(DenoiseParams.model_json_schema())),
        "_Analysis": ("_Inputs", [*_fields(Params.model_json_schema()), "training: _Data | None"]),
    }
    classes = dict(bases)
    for method in methods:
        fields = _fields(method.params)
        denoises = method.kind == "restore" and set(bases["_Denoise"][1]) <= set(fields)
        classes[_class(method)] = ("_Denoise" if denoises else f"_{method.kind.title()}", fields)
    declared = (
        _declaration(name, base, [field for field in fields if field not in classes.get(base, ("", ()))[1]])
        for name, (base, fields) in classes.items()
    )
    return "\n".join([_HEAD, *declared, _WITH_STEPS, *map(_overload, methods)])


def _class(method: MethodInfo) -> str:
    return f"_{method.name.title().replace('_', '')}Options"


def _fields(schema: dict[str, Any]) -> list[str]:
    return [
        f"{name}: {_GIVEN.get(name) or _type(field, schema)}" for name, field in schema["properties"].items()
    ]


def _declaration(name: str, base: str, fields: list[str]) -> str:
    return "\n    ".join([f"class {name}({base}, total=False):", *(fields or ["..."])]) + "\n"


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
