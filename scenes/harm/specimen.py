"""An input with its truth, generated or stored."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

import pellucid
from scenes.measures import Array, rms


@dataclass(frozen=True)
class Specimen:
    given: Array
    truth: Array
    axes: str = "YX"
    #: Where it is scored, if not everywhere.
    valid: Array | None = None

    @classmethod
    def load(cls, path: Path) -> Self:
        """From an `.npz` file with these fields. Without `axes`, three axes are TYX."""
        with np.load(path) as stored:
            given = stored["given"]
            axes = str(stored.get("axes", "TYX"[-given.ndim :]))
            return cls(given, stored["truth"].astype(np.float64), axes, stored.get("valid"))

    def enhanced(self, **params: Any) -> pellucid.Result:
        """What `auto` makes of it, told only the axes."""
        return pellucid.enhance(self.given, axes=self.axes, **params)

    def error(self, image: Array) -> float:
        """The RMS error of the valid samples."""
        errors = image - self.truth.astype(np.float64)
        return rms(errors if self.valid is None else errors[self.valid])
