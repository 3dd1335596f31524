"""The grid of an output, where it is not the input's: cropped, scaled, turned, and with colours added."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.axes import position_axes
from pellucid.core.context import Pair, Place
from pellucid.erasure import without_places
from pellucid.errors import InvalidInputError
from pellucid.grid_change import TURNS, GridChange, Source
from pellucid.image import Image

Window = tuple[slice, slice]
Region = tuple[slice, ...]

#: The hints that say that samples are a raw frame's. They hold until it is developed.
OF_A_RAW_FRAME = ("mosaic", "sensor")
DEVELOPED_DTYPE = np.dtype(np.uint16)
_OF_A_RAW_FILE = ("dng", "hints", "is_packed", "suffix")


@dataclass(frozen=True)
class Regrid:
    """One step's change to the plane. Pairs are along the input's Y and X."""

    #: The box of the input that the output covers.
    start: Pair
    length: Pair
    #: The number of samples that the box becomes.
    size: Pair
    #: How it is then turned, as in EXIF.
    orientation: int = 1
    #: Whether the samples become 16-bit sRGB, and whether one channel becomes three.
    develops: bool = False
    adds_colours: bool = False
    #: What a developed frame is written as, if no format is named.
    format: str = ""

    @property
    def turned_size(self) -> Pair:
        return (self.size[1], self.size[0]) if TURNS[self.orientation][0] else self.size

    def span(self, axis: int, given: slice) -> slice:
        """Before the turn: the new samples whose middles lie in these of the input."""
        length, size = self.length[axis], self.size[axis]
        ends = (min(max(end - self.start[axis], 0), length) for end in (given.start, given.stop))
        return slice(*(-((length - 2 * end * size) // (2 * length)) for end in ends))

    def positions(self, axis: int, given: slice) -> NDArray[np.float64]:
        """Of those new samples, as indices counted from the first of the given ones."""
        span = self.span(axis, given)
        middles = (np.arange(span.start, span.stop) + 0.5) * self.length[axis] / self.size[axis]
        return np.asarray(middles - 0.5 + self.start[axis] - given.start)

    def window(self, given: Window) -> Window:
        transposes, *flips = TURNS[self.orientation]
        spans = [self.span(axis, span) for axis, span in enumerate(given)][:: -1 if transposes else 1]
        rows, columns = map(_flipped, spans, self.turned_size, flips)
        return rows, columns

    def source_window(self, made: Window) -> Window:
        """The samples of the input in which these lie."""
        transposes, *flips = TURNS[self.orientation]
        spans = [*map(_flipped, made, self.turned_size, flips)][:: -1 if transposes else 1]

        def source(axis: int, index: int) -> int:
            return self.start[axis] + (2 * index + 1) * self.length[axis] // (2 * self.size[axis])

        rows, columns = (
            slice(source(axis, span.start), source(axis, span.stop - 1) + 1)
            for axis, span in enumerate(spans)
        )
        return rows, columns

    def place(self, given: Place, shape: Sequence[int]) -> Place:
        """Of what is made of an array with this place and shape."""
        rows, columns = self.window(given.window(shape))
        return Place((rows.start, columns.start), self.turned_size)

    def turned(self, array: NDArray[Any]) -> NDArray[Any]:
        """Along its last two axes."""
        transposes, down, across = TURNS[self.orientation]
        array = array.swapaxes(-1, -2) if transposes else array
        return np.ascontiguousarray(array[..., :: -1 if down else 1, :: -1 if across else 1])

    def nearest(self, array: NDArray[Any], place: Place) -> NDArray[Any]:
        """Each new sample as the one that it lies in."""
        for axis, given in enumerate(place.window(array.shape)):
            indices = np.floor(self.positions(axis, given) + 0.5).astype(np.intp)
            array = array.take(indices, axis - 2, mode="clip")
        return self.turned(array)


def _flipped(span: slice, length: int, is_flipped: bool) -> slice:
    return slice(length - span.stop, length - span.start) if is_flipped else span


@dataclass(frozen=True)
class OutputGrid:
    """The changes of all steps, in order. It is false if there are none."""

    regrids: tuple[Regrid, ...] = ()

    @classmethod
    def of_report(cls, report: Mapping[str, Any]) -> "OutputGrid":
        stored: Iterable[Mapping[str, Any]] = report.get("grid", ())
        pairs = ("start", "length", "size")
        return cls(
            tuple(Regrid(**{**each, **{name: tuple(each[name]) for name in pairs}}) for each in stored)
        )

    def as_json(self) -> list[dict[str, Any]]:
        fields = (asdict(each).items() for each in self.regrids)
        return [{name: [*own] if isinstance(own, tuple) else own for name, own in each} for each in fields]

    def __bool__(self) -> bool:
        return bool(self.regrids)

    @property
    def develops(self) -> bool:
        return any(each.develops for each in self.regrids)

    @property
    def adds_colours(self) -> bool:
        return any(each.adds_colours for each in self.regrids)

    @property
    def format(self) -> str:
        return next((each.format for each in self.regrids if each.format), "")

    def axes(self, given: str) -> str:
        return given + "C" if self.adds_colours and "C" not in given else given

    def dtype(self, given: np.dtype[Any]) -> np.dtype[Any]:
        return DEVELOPED_DTYPE if self.develops else given

    def region(self, axes: str, given: Region) -> Region:
        """What is made of a region of an input with these axes."""
        spans = dict(zip(axes, given, strict=True)) | ({"C": slice(0, 3)} if self.adds_colours else {})
        for regrid in self.regrids:
            spans["Y"], spans["X"] = regrid.window((spans["Y"], spans["X"]))
        return tuple(spans[letter] for letter in self.axes(axes))

    def source_region(self, axes: str, made: Mapping[str, slice]) -> Region:
        """The region of an input with these axes in which the spans of an output lie. Its C is the first."""
        spans = {**made, "C": slice(0, 1)}
        for regrid in reversed(self.regrids):
            spans["Y"], spans["X"] = regrid.source_window((spans["Y"], spans["X"]))
        return tuple(spans[letter] for letter in axes)

    def shape(self, axes: str, given: Sequence[int], origin: Pair = (0, 0)) -> tuple[int, ...]:
        starts = (dict(zip("YX", origin, strict=True)).get(letter, 0) for letter in axes)
        region = tuple(slice(start, start + length) for start, length in zip(starts, given, strict=True))
        return tuple(span.stop - span.start for span in self.region(axes, region))

    def nearest(self, array: NDArray[Any], place: Place) -> NDArray[Any]:
        for regrid in self.regrids:
            array, place = regrid.nearest(array, place), regrid.place(place, array.shape)
        return array

    def outline(self, image: Image, origin: Pair = (0, 0)) -> Image:
        """What is true of the output of this settled image, with samples that take no memory."""
        if not self:
            return image
        if self.develops and image.alpha:
            raise InvalidInputError("A raw frame has no alpha. Take that channel off before developing it.")
        axes, geometry = str(image.axes), image.geometry
        spacing = dict(zip(position_axes(axes), image.spacing or (), strict=False))
        for regrid in self.regrids:
            steps = [length / size for length, size in zip(regrid.length, regrid.size, strict=True)]
            sources = {
                letter: Source(letter, step, start + (step - 1) / 2)
                for letter, step, start in zip("YX", steps, regrid.start, strict=True)
            }
            geometry = geometry.regridded(GridChange.of(**sources)).turned(regrid.orientation, *regrid.size)
            if spacing:
                sides = [spacing["Y"] * steps[0], spacing["X"] * steps[1]]
                spacing["Y"], spacing["X"] = sides[:: -1 if TURNS[regrid.orientation][0] else 1]
        shape = self.shape(axes, image.data.shape, origin)
        made = replace(
            without_places(image),
            data=np.broadcast_to(np.zeros((), self.dtype(image.data.dtype)), shape),
            axes=self.axes(axes),
            certainty=None,
            geometry=geometry,
            spacing=tuple(spacing.values()) if spacing and image.has_own_spacing else None,
        )
        if not self.develops:
            return made
        metadata = {key: value for key, value in made.metadata.items() if key not in _OF_A_RAW_FILE}
        return replace(made, metadata=metadata, nodata=None, value_range=None)
