"""From a picture of painted training areas to class numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pellucid.axes import position_shape
from pellucid.errors import InvalidInputError, PellucidError
from pellucid.image import Image
from pellucid.validation import settle

MOST_CLASSES = 32
# In 8-bit levels. Colours nearer than this are one paint, and channels nearer than this are a grey.
_SAME_PAINT = 48
# A paint that covers less than this share of what the commonest does is the fringe of a soft brush.
_FRINGE_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Training:
    #: Shaped like the image's positions, in the caller's order; 0 where nothing is painted.
    labels: NDArray[np.uint8]
    #: For each class that was painted in colour, that colour as "#rrggbb".
    colours: dict[int, str]

    @property
    def numbers(self) -> tuple[int, ...]:
        return tuple(int(number) for number in np.unique(self.labels) if number)


def settle_training(given: ArrayLike | Image, image: Image) -> Training:
    """Read class numbers, or painted colours, for a settled image. One frame's apply to every frame."""
    axes, shape = str(image.axes), image.data.shape
    try:
        painted = given if isinstance(given, Image) else Image(np.asarray(given))
        if painted.axes is None and painted.data.shape == position_shape(axes, shape):
            painted = Image(painted.data, axes.replace("C", ""))
        labels, colours = _classes(settle(painted))
    except (PellucidError, ValueError) as error:
        raise InvalidInputError(f"training: {error}") from None
    sizes = dict(zip(axes, shape, strict=True))
    positions = position_shape(axes, shape)
    if labels.shape == tuple(size for letter, size in sizes.items() if letter in "YX"):
        labels = labels.reshape(
            [size if letter in "YX" else 1 for letter, size in sizes.items() if letter != "C"]
        )
    elif labels.shape != positions:
        raise InvalidInputError(
            f"The training image has shape {labels.shape}, but the data has {positions} positions. "
            "Paint on a picture of that shape, or of one frame's."
        )
    return Training(np.broadcast_to(labels, positions), colours)


def _classes(painted: Image) -> tuple[NDArray[np.uint8], dict[int, str]]:
    axes = str(painted.axes)
    data = np.moveaxis(painted.data, axes.index("C"), -1) if "C" in axes else painted.data[..., None]
    data, visible = np.nan_to_num(data, posinf=0, neginf=0), np.ones((), bool)
    if data.shape[-1] in (2, 4):
        data, visible = data[..., :-1], data[..., -1] > data[..., -1].max() / 2
    on_a_layer = bool(visible.any() and not visible.all())
    if data.shape[-1] == 3 and (on_a_layer or not (data == data[..., :1]).all()):
        levels = (data * (255 / max(float(data.max()), 1e-30)) if data.dtype != np.uint8 else data).astype(
            np.int16
        )
        return _paints(levels, visible if on_a_layer else np.ptp(levels, axis=-1) > _SAME_PAINT)
    numbers = data[..., 0] * (visible if on_a_layer else 1)
    if numbers.min() < 0 or numbers.max() > 255 or np.any(numbers != np.floor(numbers)):
        raise InvalidInputError("Class numbers must be whole, from 1 to 255, with 0 for what is not painted.")
    _check_count(len(np.unique(numbers[numbers > 0])))
    return numbers.astype(np.uint8), {}


def _paints(levels: NDArray[Any], painted: NDArray[Any]) -> tuple[NDArray[np.uint8], dict[int, str]]:
    """Gather near colours, the commonest first, and number them from red through green to blue."""
    codes = levels[painted].astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32)
    distinct, which, counts = np.unique(codes, return_inverse=True, return_counts=True)
    colours = (distinct[:, None] >> np.array([16, 8, 0])) & 255
    left, paints, areas = counts.copy(), np.zeros(len(distinct), np.int64), {}
    while left.any():
        commonest = left.argmax()
        near = (left > 0) & (np.abs(colours - colours[commonest]).max(axis=1) < _SAME_PAINT)
        areas[int(distinct[commonest])], paints[near] = int(left[near].sum()), distinct[commonest]
        left[near] = 0
    labels = np.zeros(levels.shape[:-1], np.int32)
    labels[painted] = paints[which] + 1
    solid = _solid_areas(labels)
    kept = [
        paint for paint in areas if solid.get(paint + 1, 0) > _FRINGE_SHARE * max(solid.values(), default=0)
    ]
    kept = sorted(kept or areas, reverse=True)
    _check_count(len(kept))
    numbers = np.zeros(labels.shape, np.uint8)
    for number, paint in enumerate(kept, 1):
        numbers[labels == paint + 1] = number
    return numbers, {number: f"#{paint:06x}" for number, paint in enumerate(kept, 1)}


def _solid_areas(labels: NDArray[np.int32]) -> dict[int, int]:
    """For each label, the number of 2 by 2 blocks that it fills. A fringe is too thin to fill many."""
    corner = labels[..., 1:, 1:]
    others = (labels[..., :-1, 1:], labels[..., 1:, :-1], labels[..., :-1, :-1])
    filled = np.logical_and.reduce([corner > 0, *(corner == other for other in others)])
    return dict(zip(*(part.tolist() for part in np.unique(corner[filled], return_counts=True)), strict=True))


def _check_count(count: int) -> None:
    if not 2 <= count <= MOST_CLASSES:
        raise InvalidInputError(
            f"2 to {MOST_CLASSES} classes must be painted, but there are {count}. Paint each in one flat "
            "colour, on a transparent, black or grey ground."
        )
