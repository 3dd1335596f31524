"""Whatever a caller in Python gives as data, as a mask or as a certainty."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

from pellucid.errors import InvalidParameterError, PellucidError
from pellucid.formats.labelled import aligned, from_labelled, is_labelled
from pellucid.formats.lazy import LazyImage
from pellucid.formats.masks import certainty_of, mask_of, psf_of
from pellucid.formats.opening import Plain
from pellucid.formats.reading import read
from pellucid.image import Image
from pellucid.result import Result, restored_image

if TYPE_CHECKING:
    import PIL.Image

#: What is taken besides an array, an xarray and an `Image`.
Given: TypeAlias = Union[Plain, Result, "PIL.Image.Image"]

_MOST_PSF_SAMPLES = 1 << 21


def is_file(given: object) -> bool:
    is_open = hasattr(given, "read") and not isinstance(given, LazyImage)
    return is_open or isinstance(given, str | os.PathLike | bytes | bytearray | memoryview)


def take_data(given: Any) -> Any:
    """An `Image`, or else what was given, for NumPy to make an array of."""
    if isinstance(given, Result):
        return restored_image(given)
    if _is_pil(given):
        from pellucid.formats.pillow import from_pil

        return from_pil(given)
    if isinstance(given, list | tuple) and any(map(_is_pil, given)):
        return [take_data(each).data if _is_pil(each) else each for each in given]
    if is_labelled(given):
        return from_labelled(given)
    # A view with axes is an array, and no file's bytes.
    return read(given) if is_file(given) and getattr(given, "ndim", 1) == 1 else given


def take_weights(given: Any, kind: str, data: Any) -> Any:
    """An array for the `mask` or the `certainty` of `data`. A picture means what its file would."""
    if isinstance(given, Result):
        return given.certainty if kind == "certainty" else next(iter(given.outputs.values()))
    if is_labelled(given):
        return np.asarray(aligned(given, data))
    try:
        image = take_data(given)
    except PellucidError as error:
        raise type(error)(f"{kind}: {error}") from None
    if not isinstance(image, Image):
        return image
    return (mask_of if kind == "mask" else certainty_of)(replace(image, data=np.asarray(image.data)))


def take_params(params: Mapping[str, Any]) -> dict[str, Any]:
    """With a `psf` that is a file or a picture as its numbers."""
    if (given := params.get("psf")) is None or isinstance(given, list | tuple | np.ndarray):
        return dict(params)
    try:
        image = read(given, max_samples=_MOST_PSF_SAMPLES) if is_file(given) else take_data(given)
    except PellucidError as error:
        raise type(error)(f"psf: {error}") from None
    return {**params, "psf": psf_of(image).tolist() if isinstance(image, Image) else image}


def steps_of_a_call(
    method: str, params: Mapping[str, Any], steps: Sequence[Mapping[str, Any]] | None
) -> Sequence[Mapping[str, Any]]:
    """Of one that takes either `steps`, or a method that is `auto` by default."""
    if steps is None:
        return [{"method": method, "params": params}]
    if params or method != "auto":
        raise InvalidParameterError("Give either steps, or a method and its parameters, but not both.")
    return steps


def _is_pil(given: object) -> bool:
    """Without importing Pillow, which another thread may be half way through."""
    return isinstance(given, getattr(sys.modules.get("PIL.Image"), "Image", ()))
