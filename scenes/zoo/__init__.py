"""A zoo of hard scenes, each under the noises that suit it, and the law that `auto` keeps on all of them.

for each in cases(seed=0, pattern="star_field/*"):
    print(judge(each, each.enhanced()))
"""

import zlib
from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase

import numpy as np
from numpy.random import Generator

from scenes.zoo import graphics, media, patterns, points, scanners, stacks, surfaces, traces
from scenes.zoo.law import Verdict, judge, usual_coverage
from scenes.zoo.noises import CLEAN, NOISES
from scenes.zoo.scene import Case, Scene

__all__ = [
    "KINDS",
    "LATE_KINDS",
    "LATE_NAMES",
    "NAMES",
    "Case",
    "Verdict",
    "case",
    "cases",
    "judge",
    "usual_coverage",
]

_COUNTED = ("clean", "faint", "strong", "shot", "sensor", "correlated", "heavy_tailed")
_SCANNED = ("clean", "clean_8_bits", "faint", "strong", "8_bits", "correlated", "heavy_tailed")
_PHOTOGRAPHED = ("clean_8_bits", "faint", "strong", "8_bits", "shot", "correlated", "uneven")
_COMPUTED = ("clean", "clean_8_bits", "faint", "strong", "8_bits")
_MEASURED = ("clean", "faint", "strong", "correlated", "heavy_tailed", "uneven")
_STACKED = ("clean", "faint", "strong", "shot", "few_photons")

_Table = dict[Callable[[Generator], Scene], tuple[str, ...]]
_NOISES_OF: _Table = {
    points.star_field: (*_COUNTED, "few_photons"),
    points.crowded_field: _COUNTED,
    points.spot_grid: (*_COUNTED, "8_bits"),
    points.diffraction: ("clean", "faint", "shot", "few_photons", "sensor"),
    points.galaxy: _COUNTED,
    graphics.page: (*_SCANNED, "faint_8_bits"),
    graphics.halftone: _SCANNED,
    graphics.ordered_dither: ("clean", "clean_8_bits", "faint", "8_bits"),
    graphics.codes: (*_SCANNED, "speckle"),
    graphics.line_art: _SCANNED,
    graphics.chart: (*_COMPUTED, "correlated"),
    graphics.binary_mask: _COMPUTED,
    graphics.labels: ("clean", "clean_8_bits", "faint"),
    patterns.lattice: (*_COUNTED, "few_photons", "streaked"),
    patterns.weave: _PHOTOGRAPHED,
    patterns.fringes: (*_COUNTED, "speckle", "single_look"),
    patterns.siemens_star: (*_PHOTOGRAPHED, "streaked"),
    patterns.polarisers: ("clean", "faint", "strong", "shot", "sensor", "8_bits"),
    patterns.wood: _PHOTOGRAPHED,
    patterns.wrapped_phase: ("clean", "faint", "strong", "correlated", "uneven"),
    surfaces.dead_leaves: (*_PHOTOGRAPHED, "sensor", "heavy_tailed"),
    surfaces.cells: (*_COUNTED, "few_photons", "streaked"),
    surfaces.masked_organ: (*_MEASURED, "shot", "speckle"),
    surfaces.depth: ("clean", "faint", "correlated", "heavy_tailed", "uneven"),
    surfaces.terrain: (*_MEASURED, "streaked"),
    surfaces.sky_gradient: ("clean", "clean_8_bits", "faint_8_bits", "8_bits", "strong", "correlated"),
    surfaces.lit_room: ("clean", "shot", "sensor", "speckle", "single_look"),
    surfaces.radar: ("clean", "speckle", "single_look"),
    stacks.panned_clip: ("clean_8_bits", "faint", "strong", "8_bits", "correlated"),
    stacks.flashes: _STACKED,
    stacks.beads: _STACKED,
    stacks.structured_illumination: _STACKED,
    stacks.spectral_cube: ("clean", "faint", "strong", "shot"),
}
#: Written after `auto` was designed, and blind to it: they show how it fares on what it was not made for.
_NOISES_OF_LATE: _Table = {
    traces.spectrogram: ("clean", "faint", "rician", "speckle", "single_look"),
    traces.seismic_section: (*_MEASURED, "striped"),
    traces.echelle: (*_COUNTED, "few_photons"),
    traces.kymograph: (*_STACKED, "sensor", "streaked"),
    scanners.sinogram: ("clean", "faint", "transmitted", "correlated", "striped"),
    scanners.k_space: ("clean", "faint", "strong", "heavy_tailed"),
    scanners.ultrasound: ("clean_8_bits", "8_bits", "log_speckle", "compounded_log_speckle"),
    scanners.thermogram: ("clean", "faint", "strong", "correlated", "heavy_tailed", "striped"),
    media.hatched_map: _SCANNED,
    media.pixel_art: (*_COMPUTED, "faint_8_bits"),
    media.interlaced_broadcast: ("clean_8_bits", "faint_8_bits", "8_bits", "strong", "streaked"),
}


def _names(table: _Table) -> tuple[str, ...]:
    return tuple(f"{draw.__name__}/{noise}" for draw, noises in table.items() for noise in noises)


KINDS, LATE_KINDS = ({draw.__name__: draw for draw in table} for table in (_NOISES_OF, _NOISES_OF_LATE))
NAMES, LATE_NAMES = _names(_NOISES_OF), _names(_NOISES_OF_LATE)


def case(name: str, seed: int = 0) -> Case:
    """Any kind under any noise, as in "star_field/shot". It depends only on its name and the seed."""
    kind, noise = name.split("/")
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    scene = (KINDS | LATE_KINDS)[kind](random)
    given, white = NOISES[noise](scene, random)
    if scene.ground is not None:
        given[scene.ground] = 0
    return Case(
        name, given, given.astype(np.float64) if noise in CLEAN else white * scene.values, white, scene
    )


def cases(seed: int = 0, pattern: str = "*") -> Iterator[Case]:
    """Those, late or not, whose names match a pattern, such as "*/clean"."""
    return (case(name, seed) for name in NAMES + LATE_NAMES if fnmatchcase(name, pattern))
