"""What a caller asks for, and reading it from the text of form fields or command-line flags."""

import json
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pellucid.errors import InvalidParameterError, describe_unknown
from pellucid.report import MOST_STEPS

#: The longest of any span of time, in seconds.
TEN_YEARS = 10 * 365 * 86400
_DEEPEST_JSON = 32


class StepRequest(BaseModel):
    """One method and its parameters."""

    method: str
    params: dict[str, Any] = {}


class JobRequest(BaseModel):
    """What a job was asked to do."""

    model_config = ConfigDict(frozen=True)

    steps: list[StepRequest] = Field(description="The methods to run, in order.")
    axes: str | None = Field(
        None, description="One of T, Z, Y, X, C for each axis. By default the file's.", examples=["YX"]
    )
    spacing: list[float] | dict[str, float] | None = Field(
        None, description="The sample distance along each axis other than C, in order or by letter."
    )
    nodata: float | None = Field(None, description="The value that marks a missing sample.")
    format: str | None = Field(
        None, description="The format of the main output. By default the input's.", examples=["png"]
    )
    quality: int | None = Field(
        None,
        ge=1,
        le=100,
        description="For a format that codes with loss. By default the lowest that costs under 0.2 dB.",
    )
    series: Annotated[int, Field(ge=0, lt=2**31)] | Literal["main"] | None = Field(
        None,
        description="Only this one of the file's images: a number from 0, or `main`. By default a "
        "restoration takes them all, and an analysis the main one.",
    )
    outputs: list[str] | None = Field(
        None,
        description="The maps to keep beside the main output. Left out, all are kept, unless the input has "
        "more than 400 million samples.",
        examples=[["certainty"]],
    )
    strip_metadata: bool = Field(False, description="Leave the input's metadata out of the outputs.")
    deadline: float | None = Field(
        None, gt=0, le=TEN_YEARS, description="Fail the job unless it ends within this many seconds."
    )
    source: str | None = Field(
        None,
        description="Instead of `image`: the `href` of an earlier job's output, or an s3:// or https:// "
        "address that the operator allows.",
    )
    callback_url: str | None = Field(
        None, description="Gets a signed webhook when the job ends. The operator must allow the address."
    )
    filename: str | None = Field(None, description="The input's name, from which downloads are named.")


def parse_request(fields: Mapping[str, str], filename: str | None = None) -> JobRequest:
    """Read the fields of `JobRequest`, with `method` and `params` as the short way to give one step.

    `dtype` is short for that parameter of the first step.
    """
    values: dict[str, Any] = {name: text.strip() for name, text in fields.items()}
    values["steps"] = _steps(values.pop("method", None), values.pop("params", None), values.get("steps"))
    if (dtype := values.pop("dtype", None)) is not None:
        values["steps"][0].params["dtype"] = dtype
    if "spacing" in values:
        values["spacing"] = _listed(values["spacing"], "spacing", '[2.5, 1, 1] or {"Z": 2.5}')
    if "outputs" in values:
        values["outputs"] = _listed(values["outputs"], "outputs", '["certainty"]')
    try:
        request = JobRequest(**values, filename=filename)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        raise InvalidParameterError(f"{name} is {fields.get(name, '')[:40]!r}. {fault['msg']}.") from None
    if request.nodata is not None and not math.isfinite(request.nodata):
        return request.model_copy(update={"nodata": None})  # NaN and infinity are missing anyway.
    return request


def decode_text(data: bytes, name: str) -> str:
    """Decode a field or a small file: UTF-8, -16 or -32, with or without a byte-order mark."""
    if not data:
        raise InvalidParameterError(f"The file given as {name} is empty. Fill it in, or leave it out.")
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeError:
        raise InvalidParameterError(f"{name} is not text in UTF-8. Save or send it as UTF-8.") from None


def parse_json(text: str, name: str, example: str) -> Any:
    """Parse the JSON in the field `name`, or say what is wrong with it."""
    try:
        value = json.loads(text.lstrip("\ufeff"), object_pairs_hook=_without_repeats)
        json.dumps(value, ensure_ascii=False).encode()  # Refuses half a surrogate pair.
        if _depth(value) > _DEEPEST_JSON:
            raise ValueError("it is nested too deeply")
    except (ValueError, RecursionError) as error:
        raise InvalidParameterError(f"{name} is not valid JSON ({error}). Write it as {example}.") from None
    return value


def _depth(value: Any) -> int:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return 1 + max(map(_depth, inner), default=0)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if found.setdefault(key, value) != value and value == value:
            raise ValueError(f"{key[:40]!r} is given twice")
    return found


def _steps(method: str | None, params: str | None, steps: str | None) -> list[StepRequest]:
    if steps is None:
        given = parse_json(params, "params", '{"sigma": 10}') if params else None
        return [_step({"method": method or "auto", "params": given})]
    if method or params:
        raise InvalidParameterError("Give either steps, or method and params, but not both.")
    example = '[{"method": "auto", "params": {"sigma": 10}}]'
    listed = parse_json(steps, "steps", example)
    if not isinstance(listed, list) or not 1 <= len(listed) <= MOST_STEPS:
        raise InvalidParameterError(f"steps must be a list of 1 to {MOST_STEPS} steps, as in {example}.")
    return [_step(step) for step in listed]


def _step(given: Any) -> StepRequest:
    if not isinstance(given, dict):
        raise InvalidParameterError('Each step must be an object, as in {"method": "auto"}.')
    for name in given.keys() - StepRequest.model_fields:
        raise InvalidParameterError(describe_unknown("key of a step", name, StepRequest.model_fields))
    if not isinstance(given.get("method"), str):
        raise InvalidParameterError('Each step must name its method, as in {"method": "auto"}.')
    params = {} if given.get("params") is None else given["params"]
    if not isinstance(params, dict):
        raise InvalidParameterError('params must be a JSON object, as in {"sigma": 10}.')
    return StepRequest(method=given["method"], params=params)


def _listed(text: str, name: str, example: str) -> Any:
    if text.startswith(("[", "{")):
        return parse_json(text, name, example)
    return text.replace(",", " ").split()
