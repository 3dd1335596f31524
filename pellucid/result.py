"""What a method hands back to its caller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.errors import InvalidParameterError, describe_unknown
from pellucid.image import Image


@dataclass(frozen=True, eq=False)
class Result:
    """The arrays that a method made, and its report.

    Attributes
    ----------
    outputs
        Every array, by name.
    report
        JSON-able: the method and parameters used, axes, the noise found, warnings and seconds.
    source
        The input with its axes settled; `write` takes the metadata from it.
    kinds
        What each output's numbers are, such as "angle" or "vector", which decides how it is shown.
    """

    outputs: Mapping[str, NDArray[Any]]
    report: Mapping[str, Any]
    source: Image | None = field(default=None, kw_only=True, repr=False)
    kinds: Mapping[str, str] = field(default_factory=dict, kw_only=True, repr=False)

    @property
    def image(self) -> NDArray[Any]:
        """The restored data, with the input's shape, dtype and units."""
        if "image" not in self.outputs:
            raise InvalidParameterError(describe_unknown("output", "image", self.outputs))
        return self.outputs["image"]

    @property
    def certainty(self) -> NDArray[np.float32]:
        """One value in [0, 1] for each position: higher is more likely right, 0 is nothing known."""
        return self.outputs["certainty"]

    @property
    def uncertainty(self) -> NDArray[np.float32] | None:
        """The expected RMS error of each sample of `image`, or None where there is no error model."""
        return self.outputs.get("uncertainty")
