"""The facts of a module's `__all__`.

Annotations are taken as they are written, since what they evaluate to differs between versions of NumPy.
"""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from dataclasses import is_dataclass
from types import ModuleType
from typing import Any

Facts = Iterator[tuple[str, Any]]

_PROTOCOLS = ("__enter__", "__exit__", "__aenter__", "__aexit__")


def python_facts(module: ModuleType) -> Facts:
    for key in module.__all__:
        value = getattr(module, key)
        yield from (_class if isinstance(value, type) else _callable)(f"python {key}", value)


def _class(name: str, kind: type[Any]) -> Facts:
    bases = [base for base in kind.__mro__[1:-1] if base.__module__ != "typing" and base.__name__[0] != "_"]
    yield from ((f"{name} is a {base.__name__}", True) for base in bases)
    own = [
        base
        for base in reversed(kind.__mro__)
        if base.__module__.partition(".")[0] == kind.__module__.partition(".")[0]
    ]
    members = {key: value for base in own for key, value in vars(base).items()}
    fields = {key: text for base in own for key, text in _annotations(base).items() if key[0] != "_"}
    yield from ((f"{name}.{key}", text) for key, text in fields.items())
    if "__init__" in members:
        yield from _callable(name, kind, fields if is_dataclass(kind) else _annotations(members["__init__"]))
    for key, member in members.items():
        if key[0] == "_" and key not in _PROTOCOLS:
            continue
        if isinstance(member, property):
            yield f"{name}.{key}", _annotations(member.fget)["return"]
        elif inspect.isfunction(member):
            yield from _callable(f"{name}.{key}", member)
        elif isinstance(member, str):
            yield f"{name}.{key} value", member


def _callable(name: str, function: Any, annotations: dict[str, str] | None = None) -> Facts:
    annotations = annotations or _annotations(function)
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    is_open = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    required = [each.name for each in parameters if each.default is each.empty and each.kind not in is_open]
    # A client's method is made from a generator, whose annotation wraps what the method returns.
    returns = annotations.get("return", "")
    returns = returns.removeprefix("Flow[")[:-1] if returns.startswith("Flow[") else returns
    yield (
        f"{name}()",
        {"required": required, "returns": returns, "async": inspect.iscoroutinefunction(function)},
    )
    for position, each in enumerate(parameters):
        shape: dict[str, Any] = {"type": annotations.get(each.name)}
        shape["passed"] = position if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.name.lower()
        if each.default is not each.empty:
            shape["default"] = repr(each.default)
        yield f"{name}({each.name})", shape


def _annotations(definition: Any) -> dict[str, str]:
    """Of a class's attributes, or of a function's parameters and what it returns."""
    node: Any = ast.parse(textwrap.dedent(inspect.getsource(definition))).body[0]
    if isinstance(node, ast.ClassDef):
        found = {
            ast.unparse(each.target): each.annotation for each in node.body if isinstance(each, ast.AnnAssign)
        }
    else:
        found = {
            each.arg: each.annotation
            for each in ast.walk(node.args)
            if isinstance(each, ast.arg) and each.annotation
        }
        found["return"] = node.returns
    return {key: ast.unparse(annotation) for key, annotation in found.items()}
