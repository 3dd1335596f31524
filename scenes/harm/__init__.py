"""Kinds of input that `auto` has harmed, each with what must be true of its result.

row = ROWS["statement"]
print(*row.judge(row.generated(seed=0)))
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from scenes.harm import inputs, targets
from scenes.harm.specimen import Specimen
from scenes.measures import Check

__all__ = ["ROWS", "Row", "Specimen"]


@dataclass(frozen=True)
class Row:
    make: Callable[[Generator], Specimen]
    targets: Sequence[targets.Target]
    #: A pattern for the files of this kind in the benchmarks' data folder, if it has any.
    files: str = ""

    @property
    def name(self) -> str:
        return self.make.__name__

    def generated(self, seed: int = 0) -> Specimen:
        return self.make(np.random.default_rng([seed, zlib.crc32(self.name.encode())]))

    def judge(self, specimen: Specimen, **params: Any) -> list[Check]:
        """Run `auto`, and check each target."""
        image = specimen.enhanced(**params).image
        return [target(specimen, image) for target in self.targets]


_HALVED, _DOWN_A_THIRD = targets.error(1 / 2), targets.error(2 / 3)

ROWS = {
    row.name: row
    for row in (
        Row(inputs.stars, [targets.star_light(10, 40, 0.9)], "instruments/stars/*.npz"),
        Row(inputs.crowded_field, [targets.star_light(5, 20, 0.85)]),
        Row(
            inputs.radar_targets,
            [targets.halved_in_decibels, targets.none_negative],
            "failing/radar-targets.npz",
        ),
        Row(inputs.hdr_render, [targets.halved_relative_error], "failing/hdr-render.npz"),
        Row(inputs.masked_background, [targets.zeros_stay], "failing/masked-background.npz"),
        Row(inputs.statement, [_HALVED], "failing/statement.npz"),
        Row(
            inputs.structured_illumination,
            [targets.pattern_stays, _DOWN_A_THIRD],
            "failing/structured-illumination.npz",
        ),
        Row(inputs.spot_grid, [targets.star_light(5, np.inf, 0.9)]),
        Row(inputs.polarisers, [targets.sites_stay_apart]),
        Row(inputs.complex_radar, [targets.power_stays]),
        Row(inputs.two_way_scan, [_HALVED], "failing/two-way-scan.npz"),
        Row(inputs.screentone, [targets.pattern_stays, _DOWN_A_THIRD], "failing/screentone.npz"),
        Row(
            inputs.depth_dropouts,
            [targets.halved_where_measured, targets.none_hangs],
            "failing/depth-dropouts.npz",
        ),
        Row(inputs.sky_banding, [targets.follows_the_ramp], "failing/sky-banding.npz"),
        Row(inputs.hot_pixels_on_texture, [targets.hot_pixels_mended], "failing/hot-pixels-on-texture.npz"),
        Row(inputs.dark_mosaic, [targets.error()], "instruments/dark-mosaic/*.npz"),
        Row(inputs.ordered_dither, [targets.unchanged]),
        Row(inputs.spectral_cube, [targets.ahead_of_pca]),
        Row(inputs.deep_shadows, [targets.no_cast]),
        Row(inputs.wrapped_phase, [targets.no_further_round_the_circle]),
    )
}
