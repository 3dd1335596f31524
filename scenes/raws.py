"""Photographs as a camera's raw file would hold them."""

import io
import math
from dataclasses import dataclass

import numpy as np
import tifffile

from scenes.measures import Array

X_TRANS = "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"
#: From white-balanced camera colours to linear sRGB, and what grey reads in each.
TO_SRGB = np.array([[1.6, -0.45, -0.15], [-0.2, 1.5, -0.3], [0.0, -0.5, 1.5]])
NEUTRAL = np.array([0.5, 1, 0.65])
BLACK, WHITE = 512, 16383

_XYZ_TO_SRGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
_D65, _READ_NOISE = 21, 2.5


def linear(levels: Array) -> Array:
    """From sRGB's 0 to 255, to light from 0 to 1."""
    values = levels / 255
    return np.asarray(np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4))


@dataclass(frozen=True)
class Camera:
    pattern: str = "RGGB"
    #: The electrons at white. None has no noise.
    full_well: float | None = None
    orientation: int = 1
    #: The rows and columns that no light reaches, above and to the left.
    border: tuple[int, int] = (0, 0)

    def filters(self) -> Array:
        return np.reshape([*map("RGB".index, self.pattern)], (math.isqrt(len(self.pattern)), -1))

    def frame(self, picture: Array, seed: int = 0) -> Array:
        colours = linear(picture) @ np.linalg.inv(TO_SRGB).T * NEUTRAL
        rows, columns = np.indices(picture.shape[:2])
        light = colours[
            rows, columns, self.filters()[rows % len(self.filters()), columns % len(self.filters())]
        ]
        light = np.pad(light.clip(0), [(each, 0) for each in self.border])
        if self.full_well:
            random = np.random.default_rng(seed)
            light = (
                random.poisson(light * self.full_well) + random.normal(0, _READ_NOISE, light.shape)
            ) / self.full_well
        return np.asarray(np.rint(BLACK + light * (WHITE - BLACK)).clip(0, WHITE), np.uint16)

    def dng(self, picture: Array, seed: int = 0) -> bytes:
        def ratios(numbers: Array) -> list[int]:
            return [part for number in numbers.ravel() for part in (round(number * 100_000), 100_000)]

        frame, filters = self.frame(picture, seed), self.filters()
        tags = [
            (274, "H", 1, self.orientation),
            (33421, "H", 2, filters.shape),
            (33422, "B", filters.size, filters.astype(np.uint8).tobytes()),
            (50706, "B", 4, bytes([1, 4, 0, 0])),
            (50708, "s", 0, "Simulated camera"),
            (50714, "H", 1, BLACK),
            (50717, "H", 1, WHITE),
            (50721, "2i", 9, ratios(NEUTRAL[:, None] * np.linalg.inv(TO_SRGB) @ _XYZ_TO_SRGB)),
            (50728, "2I", 3, ratios(NEUTRAL)),
            (50778, "H", 1, _D65),
            (50829, "I", 4, (*self.border, *frame.shape)),
        ]
        extra = [(*tag, True) for tag in tags]
        tifffile.imwrite(
            file := io.BytesIO(), frame, photometric="cfa", metadata=None, subfiletype=0, extratags=extra
        )
        return file.getvalue()
