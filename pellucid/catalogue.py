"""The registry as data, for /v1/methods and `pellucid methods`."""

from functools import cache
from typing import Any

from pydantic import BaseModel, Field

from pellucid.method import Method
from pellucid.registry import METHODS


class OutputInfo(BaseModel):
    """One array that a method returns."""

    name: str
    description: str
    kind: str


class MethodInfo(BaseModel):
    """One method."""

    name: str
    kind: str = Field(examples=["restore", "analysis"])
    summary: str
    dimensions: list[int] = Field(description="The numbers of axes, other than C, that it takes.")
    params: dict[str, Any] = Field(description="The JSON Schema of its parameters.")
    outputs: list[OutputInfo] = Field(description="The first is the main one.")
    needs_training: bool = Field(description="Whether it learns from the form's file `training`.")
    in_parts: bool = Field(description="Whether it works in parts, and so on data larger than memory.")
    raw_format: str = Field(
        description="If it develops a raw file, the picture's format by default; else empty."
    )


class Catalogue(BaseModel):
    """Every method."""

    methods: list[MethodInfo]


@cache
def list_methods() -> Catalogue:
    return Catalogue(methods=[describe_method(method) for method in METHODS.values()])


def describe_method(method: Method[Any]) -> MethodInfo:
    return MethodInfo(
        name=method.name,
        kind=method.kind,
        summary=method.summary,
        dimensions=list(method.dimensions),
        params=method.params.model_json_schema(),
        outputs=[OutputInfo.model_validate(output, from_attributes=True) for output in method.outputs],
        needs_training=getattr(method, "needs_training", False),
        in_parts=method.halo is not None,
        raw_format=method.raw_format,
    )
