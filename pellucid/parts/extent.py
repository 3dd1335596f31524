"""How large an input is, and how large some steps make it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pellucid.axes import guess_axes
from pellucid.core.sensor import Sensor
from pellucid.errors import TooLargeError
from pellucid.formats import Header
from pellucid.formats.contents import describe_shape
from pellucid.formats.table import RAW_FORMATS
from pellucid.image import Image
from pellucid.pipeline.steps import Step, grids_of, plane_of
from pellucid.regrid import OutputGrid


class Growth(NamedTuple):
    """Numbers of samples, over the input's."""

    #: Those that a step works on, and those that it makes of them at the end.
    worked: float = 1
    made: float = 0


class Extent(NamedTuple):
    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    hints: Mapping[str, Any]

    @classmethod
    def of(cls, given: Header | Image) -> "Extent":
        """A header does not tell a raw frame's filters, nor its borders."""
        if isinstance(given, Image):
            return cls(
                given.axes or guess_axes(given.data.shape),
                given.data.shape,
                given.data.dtype,
                given.metadata.get("hints", {}),
            )
        hints = {"sensor": Sensor()} | ({} if "C" in given.axes else {"mosaic": "RGGB"})
        return cls(given.axes, given.shape, given.dtype, hints if given.format in RAW_FORMATS else {})

    def grids(self, steps: Sequence[Step]) -> list[OutputGrid]:
        return grids_of(steps, plane_of(self.axes, self.shape), self.hints)

    def output_shape(self, steps: Sequence[Step]) -> tuple[int, ...]:
        return self.grids(steps)[-1].shape(self.axes, self.shape)

    def growths(self, steps: Sequence[Step]) -> list[Growth]:
        def over_input(grid: OutputGrid) -> float:
            return math.prod(grid.shape(self.axes, self.shape)) / math.prod(self.shape)

        grids, found = self.grids(steps), []
        for before, grid in zip([OutputGrid(), *grids], grids, strict=False):
            enlarges = grid != before and not grid.regrids[-1].develops
            worked = OutputGrid(grid.regrids[:-1]) if enlarges else grid
            found.append(Growth(over_input(worked), over_input(grid) * enlarges))
        return found

    def check_output(self, steps: Sequence[Step], most: int) -> None:
        shape = self.output_shape(steps)
        if shape != self.shape and (samples := math.prod(shape)) > most:
            raise TooLargeError(
                f"The output would have {describe_shape(shape)} = {samples:,} samples, but the limit is "
                f"{most:,}. Ask for a smaller one. For files, max_samples lifts the limit, or for the "
                "command and the service PELLUCID_MAX_SAMPLES."
            )
