"""From a raw frame to a colour picture."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import scipy
from pydantic import Field

from pellucid.core.certainty import estimate_with_error
from pellucid.core.context import Pair
from pellucid.core.filters.resample import CUBIC, resampled
from pellucid.core.runtime.parallel import parallel_map
from pellucid.core.runtime.tiling import Tile, tiles
from pellucid.core.sensor import Sensor
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.core.srgb import encoded
from pellucid.errors import InvalidInputError
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method
from pellucid.pipeline.chain import Steps, in_turn
from pellucid.pipeline.regridding import DEVELOPED
from pellucid.regrid import Regrid
from pellucid.restore.as_known import as_known
from pellucid.restore.denoised_first import DenoisedFirstParams
from pellucid.restore.libraw import require_libraw, to_srgb

_TILE, _HALO = 768, 16
# On simulated raw files this is about 1 dB ahead of removing all the noise first.
_SHARE_BEFORE = 0.6
# Demosaicing errs by about this share of the finest detail, as fitted on simulated mosaics of photographs.
_DEMOSAICING_ERROR = 0.6


class RawParams(DenoisedFirstParams):
    """For the methods that develop a raw frame."""

    raw_format: ClassVar[str] = "tiff"

    def pattern(self, hints: Mapping[str, Any]) -> str | None:
        named = {"auto": hints.get("mosaic"), "none": None, "2x2": None}
        return named.get(self.mosaic, self.mosaic)

    def is_raw(self, hints: Mapping[str, Any]) -> bool:
        return self.pattern(hints) is not None or ("sensor" in hints and "mosaic" not in hints)

    def developing_steps(self, *, denoise: bool) -> Steps:
        """Most noise goes before demosaicing spreads it. The rest is better told from detail in colour."""
        developed = METHOD, DevelopParams(**self.shared(), denoise=False)
        if not denoise or self.names_noise():
            return [*[self.as_auto()] * denoise, developed]
        first = self.as_auto(strength=_SHARE_BEFORE * min(self.strength, 1))
        return [first, developed, self.as_auto(mosaic="none", repair=False)]

    def developing(self, size: Pair, hints: Mapping[str, Any]) -> tuple[Regrid, ...]:
        if not self.is_raw(hints):
            return ()
        sensor = hints.get("sensor", Sensor())
        (top, left), (bottom, right) = sensor.active_from, sensor.active_to or size
        rows, columns = min(bottom, size[0]) - top, min(right, size[1]) - left
        square = round(rows * max(1 / sensor.aspect, 1)), round(columns * max(sensor.aspect, 1))
        has_filters = self.pattern(hints) is not None
        return (
            Regrid(
                (top, left), (rows, columns), square, sensor.orientation, True, has_filters, self.raw_format
            ),
        )


class DevelopParams(RawParams):
    denoise: bool = Field(
        True, description="Whether `auto` first restores the raw frame, with these parameters."
    )

    def plans(self) -> bool:
        return self.denoise

    def regrids(self, size: Pair, hints: Mapping[str, Any]) -> tuple[Regrid, ...]:
        if not self.is_raw(hints):
            raise InvalidInputError(
                "develop needs a raw frame, and nothing says that this is one. Give a camera's raw file or a "
                "DNG, or name the filters of a bare mosaic, as in mosaic=RGGB."
            )
        return self.developing(size, hints)


def develop(signal: Signal, params: DevelopParams) -> Estimate:
    """Denoise while the noise is still that of single sites. Then demosaic, balance, and convert to sRGB."""
    require_libraw()
    if params.denoise:
        return in_turn(signal, params.developing_steps(denoise=True))
    pattern, sensor = params.pattern(signal.hints), signal.hints.get("sensor", Sensor())
    if signal.channels not in ((1,) if pattern else (1, 3)):
        raise InvalidInputError(f"A raw frame has one channel or three colours, and not {signal.channels}.")
    (regrid,), units = params.regrids(signal.where.whole, signal.hints), signal.units
    # What lies outside the active area is no light, and must not be interpolated from.
    window = signal.where.window(signal.shape)
    active = [
        slice(max(start - own.start, 0), start + length - own.start)
        for own, start, length in zip(window, regrid.start, regrid.length, strict=True)
    ]
    values, variance = (each[..., active[0], active[1]] for each in as_known(signal))
    place = signal.where._replace(
        origin=(window[0].start + active[0].start, window[1].start + active[1].start)
    )
    greatest = units.limits[1] * units.scale + units.offset if units.step else 1
    made = np.empty((3 if pattern else signal.channels, *values.shape[1:]), np.float32)
    errors = np.empty_like(made)

    def work(item: tuple[Any, Tile]) -> None:
        index, tile = item
        at = (slice(None), *index, *tile.outer)
        origin = place.origin[0] + tile.outer[0].start, place.origin[1] + tile.outer[1].start
        stored, spread = (
            each.astype(np.float64) * units.scale for each in (values[at], np.sqrt(variance[at]))
        )
        light, higher = (
            sensor.light(each + units.offset, origin, greatest) for each in (stored, stored + spread)
        )
        picture, own = _developed(light, np.square(higher - light), pattern, origin, sensor)
        made[:, *index, *tile.core], errors[:, *index, *tile.core] = (
            picture[:, *tile.inner],
            own[:, *tile.inner],
        )

    cuts = tiles(values.shape[-2:], _TILE, _HALO)
    parallel_map(work, [(index, tile) for index in np.ndindex(signal.shape[:-2]) for tile in cuts])
    errors = regrid.nearest(errors, place)
    for axis, given in enumerate(place.window(values.shape)):
        made = resampled(made, made.ndim - 2 + axis, regrid.positions(axis, given), CUBIC)
    estimate = estimate_with_error(regrid.turned(made.clip(0, 1, out=made)), errors, DEVELOPED.step)
    return replace(estimate, report={"developed": {"pattern": pattern, "orientation": regrid.orientation}})


def _developed(
    light: Floats, variance: Floats, pattern: str | None, origin: Pair, sensor: Sensor
) -> tuple[Floats, Floats]:
    """In sRGB, with its squared error."""
    if pattern or len(light) == 3:
        light, growth = to_srgb(light, pattern, origin, sensor)
        if pattern:
            variance = scipy.ndimage.uniform_filter(variance, math.isqrt(len(pattern)), axes=(1, 2)).clip(0)
        variance = np.einsum("ck,kyx->cyx", growth, np.broadcast_to(variance, light.shape))
    light = light.clip(0, 1)
    picture, spread = encoded(light), np.sqrt(variance)
    variance = np.square((np.minimum(encoded(light + spread), 1) - encoded(light - spread)) / 2)
    if pattern:
        detail = np.square(picture[1] - scipy.ndimage.uniform_filter(picture[1], 3))
        variance += _DEMOSAICING_ERROR**2 * scipy.ndimage.uniform_filter(detail, 5).clip(0)
    return picture, variance


METHOD = Method(
    name="develop",
    summary="Denoises a raw frame, and turns it into an upright colour picture in 16-bit sRGB.",
    dimensions=(2, 3),
    params=DevelopParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=develop,
    fills_missing=True,
    keeps_noise=True,
    keeps_values=False,
    carries_error=True,
    takes_mosaic_planes=False,
    takes_clip_planes=False,
    raw_format=DevelopParams.raw_format,
    bytes_per_sample=44,
    draws_with_network=True,
    halo=Halo(plane=96),
)
