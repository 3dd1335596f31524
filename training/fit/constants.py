"""Giving a constant of the package a new value, in this process and in its source."""

import ast
import subprocess
import sys
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np


def rounded(value: Any) -> Any:
    """To three digits, throughout."""
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{field.name: rounded(getattr(value, field.name)) for field in fields(value)})
    if isinstance(value, dict):
        return {key: rounded(part) for key, part in value.items()}
    return tuple(map(rounded, value)) if np.ndim(value) else float(f"{value:.3g}")


def settle(module: ModuleType, name: str, value: Any) -> None:
    """Later fits build on it. The comments in the source stay."""
    value, path = rounded(value), Path(str(module.__file__))
    setattr(module, name, value)
    source = path.read_text()
    (assignment,) = (
        node
        for node in ast.parse(source).body
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == name
    )
    lines = source.splitlines(keepends=True)
    lines[assignment.lineno - 1 : assignment.end_lineno] = [f"{name} = {value!r}\n"]
    path.write_text("".join(lines))
    subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", path], check=True)
    print(name, value, flush=True)
