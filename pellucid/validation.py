"""Checking what the caller gave, and settling its axes, spacing and certainty."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pellucid.axes import (
    Assumed,
    Spacing,
    check_axes,
    check_spacing,
    guess_axes,
    position_axes,
    position_shape,
)
from pellucid.core.signal import Floats
from pellucid.doubts import doubt_guessed_axes, doubt_mask
from pellucid.errors import InvalidInputError
from pellucid.image import Image


def settle(
    data: ArrayLike | Image,
    *,
    certainty: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    nodata: float | None = None,
    axes: str | None = None,
    spacing: Spacing | None = None,
) -> Image:
    """Merge the data and the arguments that describe it into one checked image, with its axes named.

    The image's certainty becomes the product of its own, `certainty` and the inverse of `mask`.
    """
    image = data if isinstance(data, Image) else Image(data)  # type: ignore[arg-type]
    array = _numbers(image.data, "The data", "biufc")
    if array.size == 0:
        raise InvalidInputError(f"The data is empty: it has shape {array.shape}.")
    letters = check_axes(axes or image.axes or guess_axes(array.shape), array.shape)
    if spacing is None and image.has_own_spacing:
        spacing = _own_spacing(image, letters)
    factors = certainty_factors(replace(image, axes=letters), array.shape, certainty, mask)
    doubts = [] if axes else [*image.metadata.get("axis_warnings", ())]
    doubts += [] if axes or image.axes else doubt_guessed_axes(array.shape, letters)
    if mask is not None:
        doubts += doubt_mask(array, letters, factors[-1 - isinstance(image.data, np.ma.MaskedArray)])
    warnings = [*dict.fromkeys([*image.metadata.get("warnings", ()), *doubts])]
    return replace(
        image,
        data=array,
        metadata={**image.metadata, "warnings": warnings} if doubts else image.metadata,
        axes=letters,
        spacing=None if spacing is None else check_spacing(spacing, letters),
        certainty=np.prod(factors, axis=0) if factors else None,
        nodata=image.nodata if nodata is None else _number(nodata, "nodata"),
        alpha=image.alpha if "C" in letters and array.shape[letters.index("C")] > 1 else None,
    )


def certainty_factors(
    image: Image, shape: tuple[int, ...], certainty: ArrayLike | None = None, mask: ArrayLike | None = None
) -> list[Floats]:
    """Each with a value for every position. One that is the same in all frames takes no more memory."""
    found = _certainties(image, certainty, mask)
    return [_fit_to_positions(weights, name, str(image.axes), shape) for name, weights in found]


def _own_spacing(image: Image, axes: str) -> Spacing | None:
    """The image's spacing, for those axes that the caller has not renamed."""
    if image.axes is None or image.spacing is None:
        return image.spacing
    own_axes = check_axes(image.axes)
    own = dict(zip(position_axes(own_axes), check_spacing(image.spacing, own_axes), strict=True))
    return {letter: own.get(letter, Assumed(own["X"])) for letter in position_axes(axes)}


def _number(value: Any, name: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(f"{name} is {str(value)[:40]!r}, but must be a number.") from None


def _numbers(value: Any, name: str, kinds: str = "biuf") -> NDArray[Any]:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise InvalidInputError(f"{name} is not an array: {error}") from None
    if array.dtype.kind not in kinds:
        found = f"is a {type(value).__name__}" if array.ndim == 0 else f"has dtype {array.dtype}"
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise InvalidInputError(f"{name} must hold {wanted}, but {found}.")
    return array


def _certainties(
    image: Image, certainty: ArrayLike | None, mask: ArrayLike | None
) -> list[tuple[str, Floats]]:
    found = []
    for given in (image.certainty, certainty):
        if given is not None:
            weights = _numbers(given, "The certainty")
            if not np.all((weights >= 0) & (weights <= 1)):
                raise InvalidInputError(
                    f"The certainty must lie in [0, 1], but runs from {weights.min()} to {weights.max()}."
                )
            found.append(("The certainty", weights.astype(np.float32, copy=False)))
    if mask is not None:
        found.append(("The mask", (_numbers(mask, "The mask") == 0).astype(np.float32)))
    if isinstance(image.data, np.ma.MaskedArray):
        found.append(("The array's mask", (~np.ma.getmaskarray(image.data)).astype(np.float32)))
    return found


def _fit_to_positions(weights: Floats, name: str, axes: str, shape: tuple[int, ...]) -> Floats:
    """Take one value for each position, for each sample, or for each position of one frame or volume."""
    letters, positions = position_axes(axes), position_shape(axes, shape)
    if weights.shape == positions:
        return weights
    if weights.shape == shape:
        return np.asarray(weights.min(axis=axes.index("C")))
    sizes = dict(zip(letters, positions, strict=True))
    for part in ("YX", "ZYX"):
        if weights.shape == tuple(size for letter, size in sizes.items() if letter in part):
            spread = [size if letter in part else 1 for letter, size in sizes.items()]
            return np.broadcast_to(weights.reshape(spread), positions)
    raise InvalidInputError(
        f"{name} has shape {weights.shape}, but the data has {positions} positions ({letters}). "
        "Give one of that shape, or of one frame's or volume's."
    )
