"""What is to be restored in parts, and how."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pellucid.axes import Spacing, position_axes, position_shape, working_axes
from pellucid.core.context import Pair, Place
from pellucid.errors import find_by_name
from pellucid.formats import Format
from pellucid.formats.lazy import LazyImage, Read, Region, sides
from pellucid.image import Image
from pellucid.method import Output
from pellucid.parts.clips import goes_by_planes
from pellucid.parts.extent import Extent
from pellucid.parts.geometry import without_channels
from pellucid.pipeline.steps import Step, by_planes, check_planes, check_steps, plane_of
from pellucid.regrid import OutputGrid
from pellucid.validation import certainty_factors, settle


@dataclass(frozen=True, eq=False)
class Layer:
    """What is filtered as one signal: all of the input, or a clip's luma or chroma."""

    samples: LazyImage
    #: Each gives weights for a region of positions. Their product is the certainty.
    factors: Sequence[Read] = ()

    @property
    def axes(self) -> str:
        return str(self.samples.image.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.samples.shape

    @property
    def may_have_gaps(self) -> bool:
        image = self.samples.image
        return bool(self.factors or image.nodata is not None or image.alpha or image.data.dtype.kind == "f")

    def place(self, origin: Pair = (0, 0)) -> Place:
        return Place(origin, plane_of(self.axes, self.shape))

    def read(self, region: Region) -> Image:
        """As a settled image."""
        factors = [factor(without_channels(region, self.axes)) for factor in self.factors]
        certainty = np.prod(factors, axis=0) if factors else None
        return replace(self.samples.image, data=self.samples.read(region), certainty=certainty)


@dataclass(frozen=True, eq=False)
class Work:
    #: Settled.
    source: LazyImage
    steps: Sequence[Step]
    layers: Sequence[Layer]
    #: Those that are wanted, with the main one first.
    outputs: Sequence[Output]

    @property
    def is_in_planes(self) -> bool:
        return len(self.layers) > 1

    @cached_property
    def grid(self) -> OutputGrid:
        return self.extent.grids(self.steps)[-1]

    @property
    def extent(self) -> Extent:
        return Extent.of(self.source.image)

    def steps_of(self, layer: int) -> Sequence[Step]:
        return by_planes(self.steps)[layer]

    @classmethod
    def of(
        cls,
        source: LazyImage,
        steps: Sequence[Step],
        target: Format | None,
        outputs: Sequence[str] | None,
        *,
        certainty: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        nodata: float | None = None,
        axes: str | None = None,
        spacing: Spacing | None = None,
    ) -> "Work":
        """`target` is the main output's format, if not the input's."""
        given = source.image
        image = settle(replace(given, certainty=None), nodata=nodata, axes=axes, spacing=spacing)
        own = certainty_factors(replace(image, certainty=given.certainty), source.shape)
        factors: list[Read] = [weights.__getitem__ for weights in own]
        for name, weights in (("certainty", certainty), ("mask", mask)):
            if weights is not None:
                factors.append(_factor(image, name, weights))
        check_steps(steps, working_axes(str(image.axes), source.shape))
        source = replace(source, image=image, is_clip=source.is_clip and image.axes == given.axes)
        layers = [Layer(source, factors)]
        if goes_by_planes(source, target, steps, is_masked=bool(factors) or nodata is not None):
            layers = [Layer(replace(plane, image=settle(plane.image))) for plane in source.planes]
        check_planes(steps, is_in_planes=len(layers) > 1)
        return cls(source, steps, layers, wanted_outputs(steps, outputs))


def _factor(image: Image, name: str, given: Any) -> Read:
    """One with a value for every position is converted region by region, since it may be vast."""
    axes, shape = str(image.axes), image.data.shape
    if getattr(given, "shape", None) != position_shape(axes, shape):
        return certainty_factors(image, shape, **{name: given})[0].__getitem__
    outline = Image(np.empty(0), position_axes(axes))
    return lambda region: certainty_factors(outline, sides(region), **{name: given[region]})[0]


def wanted_outputs(steps: Sequence[Step], names: Sequence[str] | None) -> list[Output]:
    """The main output, and those named, or with None all."""
    declared: dict[str, Output] = {}
    for step in reversed(steps):
        for output in step.method.outputs:
            declared.setdefault(output.name, output)
    named = declared.values() if names is None else [find_by_name("output", name, declared) for name in names]
    return [output for index, output in enumerate(declared.values()) if not index or output in named]
