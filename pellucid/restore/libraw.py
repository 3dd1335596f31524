"""From a raw frame's light to linear sRGB, by LibRaw. It is handed each tile as a small DNG."""

import ctypes
import io
import math
from typing import Any

import numpy as np
import tifffile

from pellucid.core.context import Pair
from pellucid.core.sensor import Sensor
from pellucid.core.signal import Floats
from pellucid.errors import InvalidInputError, MissingExtraError

_FILTERS, _WHITE = "RGBCMYW", 65535
_CFA, _LINEAR_RAW = 32803, 34892
_PATTERN_SIZE, _PATTERN, _VERSION, _CAMERA, _WHITE_LEVEL = 33421, 33422, 50706, 50708, 50717
_BYTE, _TEXT, _SHORT = 1, 2, 3
# LibRaw interpolates more crudely along the borders, and refuses a small frame. So each gets a margin.
_MARGIN, _LEAST_X_TRANS = 24, 512


def require_libraw() -> Any:
    try:
        import rawpy
    except ImportError:
        raise MissingExtraError("Developing needs LibRaw: pip install 'pellucid[raw]'.") from None
    return rawpy


def to_srgb(light: Floats, pattern: str | None, origin: Pair, sensor: Sensor) -> tuple[Floats, Floats]:
    """Channels (channels, Y, X) from 0 to 1 as three, and the factors that take variances there."""
    rawpy, period = require_libraw(), math.isqrt(len(pattern)) if pattern else 1
    # Its own threads would race, and not survive a fork. This holds for one thread.
    if rawpy.flags["OPENMP"]:
        ctypes.CDLL(rawpy._rawpy.__file__).omp_set_num_threads(1)
    margin = -(-_MARGIN // period) * period
    rows, columns = light.shape[1:]
    least = _LEAST_X_TRANS if period > 2 else 0
    stored = np.rint(_WHITE * light.clip(0, 1)).astype(np.uint16)
    for axis in (1, 2):
        places = np.arange(-margin, max(stored.shape[axis] + margin, least))
        beyond = (
            np.maximum(places - stored.shape[axis] + period, 0) // period + np.minimum(places, 0) // period
        )
        stored = stored.take(places - period * beyond, axis, mode="clip")
    with rawpy.imread(_as_dng(stored, pattern, origin, sensor)) as raw:
        try:
            made = raw.postprocess(
                demosaic_algorithm=rawpy.DemosaicAlgorithm.DHT,
                use_camera_wb=any(code in (50728, 50729) for code, *_ in sensor.colour_tags),
                no_auto_bright=True,
                adjust_maximum_thr=0,
                gamma=(1, 1),
                output_bps=16,
            )
        except rawpy.LibRawError:
            raise InvalidInputError(f"LibRaw cannot develop a frame with the filters {pattern}.") from None
        matrix = raw.color_matrix[:, :3] if raw.color_matrix.any() else np.eye(3)
    gains = np.divide(max(sensor.neutral), sensor.neutral[:3])
    colours = made[margin : margin + rows, margin : margin + columns].transpose(2, 0, 1)
    return np.multiply(colours, np.float32(1 / _WHITE), order="C"), np.square(
        matrix * gains, dtype=np.float32
    )


def _as_dng(stored: Any, pattern: str | None, origin: Pair, sensor: Sensor) -> io.BytesIO:
    tags: dict[int, tuple[int, int, Any]] = {
        _VERSION: (_BYTE, 4, bytes([1, 4, 0, 0])),
        _CAMERA: (_TEXT, 0, "Unknown camera"),
        _WHITE_LEVEL: (_SHORT, len(stored), [_WHITE] * len(stored)),
    }
    if pattern:
        period = math.isqrt(len(pattern))
        filters = np.reshape([*map(_FILTERS.index, pattern)], (period, period))
        rolled = np.roll(filters, np.negative(origin), (0, 1)).astype(np.uint8)
        tags |= {_PATTERN_SIZE: (_SHORT, 2, filters.shape), _PATTERN: (_BYTE, filters.size, rolled.tobytes())}
    tags |= {code: (kind, count, data) for code, kind, count, data in sensor.colour_tags}
    tifffile.imwrite(
        file := io.BytesIO(),
        stored[0] if pattern else np.moveaxis(stored, 0, -1),
        photometric=_CFA if pattern else _LINEAR_RAW,
        planarconfig=None if pattern else "contig",
        byteorder="<",
        metadata=None,
        subfiletype=0,
        extratags=[(code, *tag, True) for code, tag in tags.items()],
    )
    file.seek(0)
    return file
