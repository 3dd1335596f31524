"""The tags that put a GeoTIFF on the map."""

from collections.abc import Mapping

import numpy as np

from pellucid.formats.bitstreams.ifd import Entry, doubles
from pellucid.formats.contents import Array
from pellucid.formats.sidecars import map_geometry, transform_of
from pellucid.geometry import Geometry
from pellucid.grid_change import GridChange

Tags = Mapping[int, Entry]

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS, _RPC = 33550, 33922, 34264, 34735, 50844
_RASTER_TYPE, _IS_POINT, _LINEAR_UNITS = 1025, 2, 3076
_UNITS = {9001: "m", 9002: "ft"}
_RPC_NUMBERS = 92


def _numbers(tags: Tags, code: int) -> list[float]:
    return tags[code].numbers if code in tags else []


def _keys(tags: Tags) -> dict[float, float]:
    """Those that hold their own value."""
    listed = _numbers(tags, _KEYS)
    return {listed[at]: listed[at + 3] for at in range(4, len(listed) - 3, 4) if not listed[at + 1]}


def _middle(tags: Tags) -> float:
    """The raster coordinate of the first pixel's middle."""
    return 0 if _keys(tags).get(_RASTER_TYPE) == _IS_POINT else 0.5


def geometry_of(tags: Tags) -> Geometry:
    scale, tie, matrix = (_numbers(tags, code) for code in (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION))
    unit = _UNITS.get(int(_keys(tags).get(_LINEAR_UNITS, 0)))
    if len(scale) >= 2 and len(tie) >= 6:
        transform = (tie[3] - tie[0] * scale[0], scale[0], 0.0, tie[4] + tie[1] * scale[1], 0.0, -scale[1])
    elif len(matrix) == 16:
        transform = (matrix[3], matrix[0], matrix[1], matrix[7], matrix[4], matrix[5])
    else:
        return Geometry.of(dict(zip("XY", scale, strict=False)), unit)
    return map_geometry(transform, unit, _middle(tags))


def is_placed(tags: Tags) -> bool:
    return bool(tags.keys() & {_TIE_POINTS, _TRANSFORMATION})


def placed(tags: Tags, geometry: Geometry) -> dict[int, Entry]:
    """With the geometry's place, and with control points and RPCs that follow its change of grid."""
    found = {
        code: entry
        for code, entry in tags.items()
        if code not in (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION)
    }
    if len(coefficients := _numbers(tags, _RPC)) == _RPC_NUMBERS:
        found[_RPC] = doubles(*_moved_rpc(np.array(coefficients), geometry.change))
    if geometry.space == "map":
        x, across, by_y, y, by_x, down = transform_of(geometry, _middle(tags))
        if by_x or by_y or down > 0 or across < 0:
            return found | {_TRANSFORMATION: doubles(across, by_y, 0, x, by_x, down, 0, y, *[0] * 7, 1)}
        return found | {_PIXEL_SCALE: doubles(across, -down, 0), _TIE_POINTS: doubles(0, 0, 0, x, y, 0)}
    if _PIXEL_SCALE not in tags and len(listed := _numbers(tags, _TIE_POINTS)) >= 6:
        points, back = (
            np.reshape(listed[: len(listed) // 6 * 6], (-1, 6)),
            np.linalg.inv(geometry.change.matrix("XY")),
        )
        points[:, :2] = (points[:, :2] - _middle(tags)) @ back[:2, :2].T + back[:2, 2] + _middle(tags)
        found[_TIE_POINTS] = doubles(*points.ravel())
    elif not is_placed(tags) and len(steps := geometry.steps("YX")) == 2 and _PIXEL_SCALE in tags:
        found[_PIXEL_SCALE] = doubles(steps["X"], steps["Y"], 0)
    return found


def _moved_rpc(numbers: Array, change: GridChange) -> Array:
    """Lines and samples have their offsets at 2 and 3, scales at 7 and 8, and polynomials from 12 on."""
    moved, polynomials = numbers.copy(), numbers[12:].reshape(2, -1)
    for new, letter in enumerate("YX"):
        source, step, start = change[letter]
        old = "YX".index(source)
        moved[2 + new], moved[7 + new] = (numbers[2 + old] - start) / step, numbers[7 + old] / step
        moved[12:].reshape(2, -1)[new] = polynomials[old]
    return moved
