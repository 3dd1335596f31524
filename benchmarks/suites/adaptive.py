"""`adaptive` and `scale_adaptive`, never told sigma, beside the tables of Haglund 1992."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.calibration import calibration_figure
from benchmarks.harness import Data, Figure
from benchmarks.volumes import volume_growth
from pellucid import api
from pellucid.core.filters.packing import unpack
from pellucid.core.tensor.orientation import continued_tensor
from pellucid.core.tensor.quadrature import Lognormal
from scenes import phantoms
from scenes.measures import Array, psnr
from scenes.noises import add_noise

# From the input's SNR in dB to the output's, or to the tensor's error.
_TABLE_6_1 = {20: 22.7, 10: 12.5, 5: 8.2, 0: 5.5, -5: 4.0, -10: 2.3}
_TABLE_6_2 = {20: 20.0, 10: 15.8, 5: 13.5, 0: 11.2, -5: 8.9, -10: 6.0}
_TABLE_7_1 = {np.inf: 0.04, 20: 0.06, 10: 0.11, 0: 0.32}
_TABLE_9_2 = {10: 18.5, 0: 9.8}
_BOAT = 9
# A spherical volume whose corners lie well under the filters' band, to show what that costs.
_WIDE_OCTAVES = 3.5


def _row(numbers: Sequence[float], form: str) -> str:
    return ", ".join(f"{number:{form}}" for number in numbers)


def _snr_figure(case: str, method: str, clean: Array, table: dict[int, float], binding: bool) -> Figure:
    found = [phantoms.snr(api.enhance(phantoms.at_snr(clean, db), method).image, clean) for db in table]
    case, paper = f"`{method}`, {case}, from {_row(list(table), 'd')} dB", _row(list(table.values()), ".1f")
    if not binding:
        return Figure(case, _row(found, ".1f"), f"Haglund, on other data: {paper}")
    met = all(own >= least for own, least in zip(found, table.values(), strict=True))
    return Figure(case, _row(found, ".2f"), target=f"at least {paper}", met=met)


def _tensor_errors(volume: Array) -> list[float]:
    tensors = (
        continued_tensor(phantoms.at_snr(volume, db)[None], (1, 1, 1), Lognormal()) for db in _TABLE_7_1
    )
    return [phantoms.spherical_error(unpack(tensor)) for tensor in tensors]


def _spheres() -> Iterator[Figure]:
    volume, wide = phantoms.spherical_volume(), phantoms.spherical_volume(_WIDE_OCTAVES)
    errors, limits = _tensor_errors(volume), list(_TABLE_7_1.values())
    yield Figure(
        "unrelaxed tensor's error, spherical volume, at no noise, 20, 10, 0 dB",
        _row(errors, ".3f"),
        f"over {_WIDE_OCTAVES} octaves instead of 2: {_row(_tensor_errors(wide), '.3f')}",
        f"at most {_row(limits, '.2f')}",
        all(error <= limit for error, limit in zip(errors, limits, strict=True)),
    )
    yield _snr_figure("spherical volume", "adaptive", volume, _TABLE_9_2, binding=True)
    yield _snr_figure(f"spheres over {_WIDE_OCTAVES} octaves", "adaptive", wide, _TABLE_9_2, binding=False)


def _four_dimensions() -> Figure:
    clean = phantoms.beating_shells()
    noisy = phantoms.at_snr(clean, 0)
    joint, apart = (api.enhance(noisy, "adaptive", axes="TZYX", independent=axes).image for axes in ("", "T"))
    scores = [phantoms.snr(image, clean) for image in (joint, apart)]
    own, other = (np.square(image - clean).mean(axis=(1, 2, 3)) for image in (joint, apart))
    return Figure(
        "`adaptive`, 4-D phantom at 0 dB",
        f"{scores[0]:.1f} dB; ahead on {np.sum(own < other)} of {len(clean)} volumes",
        f"3-D, volume by volume, {scores[1]:.1f} dB",
        "ahead of that",
        scores[0] > scores[1],
    )


def _photographs(data: Data, method: str) -> Iterator[Figure]:
    for name in ("set12", "kodak"):
        pictures = data.pictures(name)
        results = [api.enhance(image, method) for image in pictures.noisy(25)]
        score, case = (
            pictures.score([result.image for result in results]),
            f"`{method}`, {pictures.name}, sigma 25",
        )
        if (method, pictures.name) == ("adaptive", "set12"):
            yield Figure(case, f"{score:.2f} dB", target="at least 27.0", met=score >= 27)
        else:
            yield Figure(case, f"{score:.2f} dB")
        yield calibration_figure(case, results, pictures.images)
    clip = data.clip()
    score = psnr(api.enhance(add_noise(clip.images[0], 20), method, axes="TYX").image, clip.images[0])
    yield Figure(f"`{method}`, {clip.name}, sigma 20", f"{score:.2f} dB")


def run(data: Data) -> Iterator[Figure]:
    pictures = data.pictures("set12")
    name, scene = ("boat", pictures.images[_BOAT]) if pictures.standard else ("camera", pictures.images[0])
    yield _snr_figure(name, "scale_adaptive", scene, _TABLE_6_2, binding=pictures.standard)
    yield _snr_figure("zone plate", "scale_adaptive", phantoms.zone_plate(), _TABLE_6_1, binding=False)
    yield from _spheres()
    yield _four_dimensions()
    for method in ("adaptive", "scale_adaptive"):
        yield from _photographs(data, method)
    yield from volume_growth("adaptive")
