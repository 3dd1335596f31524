"""A raw frame that is to become a picture for viewing is developed. The lossless formats keep the mosaic."""

import functools
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from pellucid import formats
from pellucid.formats.table import RAW_FORMATS, Format
from pellucid.image import Image
from pellucid.result import Result

if TYPE_CHECKING:
    from pellucid.pipeline.steps import Step

T = TypeVar("T")

_FOR_VIEWING = ("jpeg", "webp", "avif", "heic")
#: The steps before it have done all the denoising that was asked for.
DEVELOP: dict[str, Any] = {"method": "develop", "params": {"denoise": False}}


def turns_raw_into_picture(given: str, target: Format | None) -> bool:
    return given in RAW_FORMATS and target is not None and target.name in _FOR_VIEWING


def lacks_developing(given: str, target: Format | None, steps: "Sequence[Step]") -> bool:
    """Whether a request for a file of the `given` format is to get `DEVELOP` as its last step."""
    is_left_raw = steps[-1].method.kind == "restore" and not any(step.method.raw_format for step in steps)
    return is_left_raw and turns_raw_into_picture(given, target)


def fit_to_be_seen(given: T, output: str | None, target: Format | None) -> T | Result:
    """For a raw frame or its result, when the format is named only afterwards. All else is left as it is."""
    is_restored = isinstance(given, Result) and (output or next(iter(given.outputs))) == "image"
    frame = given.outline if isinstance(given, Result) and is_restored else given
    if not isinstance(frame, Image) or "sensor" not in frame.metadata.get("hints", {}):
        return given
    if not turns_raw_into_picture(frame.metadata.get("format", ""), target):
        return given
    from pellucid.api import run  # Writing must not wait for numba.

    made = run(given if isinstance(given, Result) else frame, [DEVELOP])
    if not isinstance(given, Result):
        return made
    steps = [*given.report.get("steps", [given.report]), made.report]
    return replace(made, report={**made.report, "steps": steps})


@functools.wraps(formats.write)
def write(image_or_result: Any, path: Any, **options: Any) -> list[str]:
    name = getattr(path, "name", None) if hasattr(path, "write") else path
    named = formats.format_for_path(name) if isinstance(name, str | os.PathLike) else None
    target = formats.find_format(options["format"]) if options.get("format") else named
    return formats.write(fit_to_be_seen(image_or_result, options.get("output"), target), path, **options)
