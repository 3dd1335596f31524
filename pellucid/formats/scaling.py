"""Integers that stand for physical values: NIfTI's slope and DICOM's rescale."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pellucid.formats.contents import Array

# float32 has 24 bits. Up to this many steps from zero, it keeps each to within a sixteenth.
_STEPS_IN_FLOAT32 = 2**20


@dataclass(frozen=True, eq=False)
class Scaling:
    """physical = slope * stored + intercept. Either may be an array that broadcasts, for one per frame."""

    dtype: np.dtype[Any]
    slope: Any = 1.0
    intercept: Any = 0.0
    #: The least and greatest stored value, where the dtype could hold more.
    limits: tuple[int, int] | None = None

    @property
    def is_identity(self) -> bool:
        return bool(np.all(self.slope == 1) and np.all(self.intercept == 0))

    @property
    def stored_range(self) -> tuple[int, int]:
        return self.limits or (np.iinfo(self.dtype).min, np.iinfo(self.dtype).max)

    @property
    def physical_dtype(self) -> np.dtype[Any]:
        if self.is_identity or self.dtype.kind == "f":
            return self.dtype.newbyteorder("=")
        steps = max(map(abs, self.stored_range)) + np.max(np.abs(self.intercept / self.slope))
        return np.dtype(np.float32 if steps < _STEPS_IN_FLOAT32 else np.float64)

    @property
    def value_range(self) -> tuple[float, float] | None:
        if self.is_identity or self.dtype.kind == "f":
            return self.limits
        ends = [end * np.asarray(self.slope) + self.intercept for end in self.stored_range]
        return float(np.min(ends)), float(np.max(ends))

    def physical(self, stored: Array) -> Array:
        if self.is_identity:
            return stored
        values: Array = np.multiply(stored, self.slope, dtype=np.float64)
        values += self.intercept
        return values.astype(self.physical_dtype, copy=False)

    def stored(self, values: Array, reserved: tuple[int, int] | None = None) -> Array:
        """Round and clip, never wrap. Values step aside from the `reserved` range of stored ones."""
        if self.is_identity and not reserved and not self.limits and np.can_cast(values.dtype, self.dtype):
            return values.astype(self.dtype, copy=False)
        exact: Array = (values.astype(np.float64) - self.intercept) / self.slope
        if self.dtype.kind == "f":
            return exact.astype(self.dtype)
        low, high = self.stored_range
        rounded = np.rint(np.nan_to_num(exact)).clip(
            low, high if high < 2**53 else np.nextafter(float(high), 0)
        )
        if reserved is not None:
            hit = (rounded >= reserved[0]) & (rounded <= reserved[1])
            upward = ((exact[hit] >= np.mean(reserved)) & (reserved[1] < high)) | (reserved[0] <= low)
            rounded[hit] = np.where(upward, reserved[1] + 1, reserved[0] - 1)
        return np.asarray(rounded, self.dtype)
