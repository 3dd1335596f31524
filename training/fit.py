"""Fit the constants around the shipped weights, on simulated captures: python -m training.fit FOLDER."""

import argparse
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage, optimize

from pellucid.core.certainty import TOLERANCE
from pellucid.core.denoising.blending import COARSE
from pellucid.core.denoising.components import split_components
from pellucid.core.filters.resample import remove_coarse
from pellucid.core.network import fitted
from pellucid.core.network.vote import mean_vote
from pellucid.core.noise import Table
from pellucid.core.noise_model import measure, plain
from pellucid.core.noise_model.brightness import best_law
from pellucid.core.noise_model.dependence import Cause, find_dependence
from pellucid.core.noise_model.evidence import white_evidence
from pellucid.core.noise_model.readings import read, survey
from pellucid.core.noise_model.residuals import Residuals, find_residuals
from pellucid.core.noise_model.spectrum import colouring
from pellucid.core.noise_model.stabiliser import Stabiliser
from pellucid.core.noise_model.tile_sampling import candidate_tiles
from pellucid.core.noise_model.untrained import white_model
from pellucid.core.noise_model.variation import PlaceGrid, plane_floors
from pellucid.core.signal import Floats, Signal
from pellucid.restore import learned, patch, steerable
from training.examples import channels_first
from training.simulation.captures import INSTRUMENTS, Capture, any_capture
from training.simulation.hard_cases import late_capture
from training.simulation.operations import Random, as_floats, grey, log_uniform
from training.simulation.scenes import SIDE, Scenes, picture_files

_PAGE = '''"""The constants that go with the weights. `python -m training.fit` writes this file."""

#: The mean vote of a picture's cells up to which it is left alone, and from which all its noise is removed.
VOTE_RAMP = {VOTE_RAMP}
#: In most noisy captures, the judged variance is at most this many times that of the residual.
MOST_UNDERSTATEMENT = {MOST_UNDERSTATEMENT}
#: The chance that a sample that looks sure is off by more than the tolerance, where no noise was found.
MISSED_NOISE = {MISSED_NOISE}

# Each of these is a relative scatter of variances. Even noise on a photograph seldom exceeds it:
# over the tiles and bands of a first look,
PLAIN_SCATTER = {PLAIN_SCATTER}
# between the network's reading and that of quiet patches,
WHITE_DISAGREEMENT = {WHITE_DISAGREEMENT}
# and over frequencies, brightness, place and slices.
WHITE_SCATTER = {WHITE_SCATTER}
BRIGHTNESS_SCATTER = {BRIGHTNESS_SCATTER}
PLACE_SCATTER = {PLACE_SCATTER}
SLICE_SCATTER = {SLICE_SCATTER}
#: In faint white noise the network reads texture too, by up to this logarithm of variances.
MOST_EXCESS = {MOST_EXCESS}
#: For the patches that look white: the scatter that is usual, and that which only uneven noise exceeds.
PLAIN_PATCH_SCATTER = {PLAIN_PATCH_SCATTER}
UNTRAINED_SCATTER = {UNTRAINED_SCATTER}
#: Likewise for counts and speckle, between the measured curve and its law.
LAW_MISFIT = {LAW_MISFIT}

#: The filters do best when told that correlated noise is this many times as large as measured.
CORRELATED_MARGIN = {CORRELATED_MARGIN}
#: The weights of `blend`, where the noise is white and even, and where it is not.
PLAIN_BLEND = {PLAIN_BLEND}
BLEND = {BLEND}
'''

# The share of the photographs that stay under a limit, where it is not 95%. Some have uneven noise of their
# own, and a first look has already settled most plain noise. Only a gross excess is to count.
_USUAL = {
    "PLAIN_PATCH_SCATTER": 0.9,
    "BRIGHTNESS_SCATTER": 0.85,
    "PLACE_SCATTER": 0.85,
    "SLICE_SCATTER": 0.85,
    "MOST_EXCESS": 1,
}
# The share of the clean pictures that are left alone, and of the noisy ones that lose all their noise.
_CLEAN_SPARED, _NOISY_TREATED = 0.75, 0.9
_NARROWEST_RAMP = 0.15
# As in training, an RMS error well under one level of 255 no longer counts.
_NEGLIGIBLE = (1 / 255) ** 2
# On real cameras' noise the filter is the better of the two, so it keeps two thirds.
_MOST_SHARE = 1 / 3
_FAINT = 4 / 255
_MARGINS = (1.0, 1.25, 1.55)


def _settle(name: str, value: Any) -> None:
    """Later fits build on it."""
    rounded = np.array([float(f"{part:.3g}") for part in np.ravel(value)])
    setattr(fitted, name, tuple(rounded.tolist()) if np.ndim(value) else float(rounded[0]))
    print(name, getattr(fitted, name), flush=True)


def _signal(channels: NDArray[Any]) -> Signal:
    axes = "ZYX"[1 - channels.ndim :]
    return Signal(np.ascontiguousarray(channels, np.float32), axes=axes, spacing=(1.0,) * len(axes))


def fit_vote(captures: Sequence[Capture]) -> None:
    """Most clean pictures are to be left as they are, though they were chosen to be mistakable."""
    rows = []
    for capture in captures:
        signal = _signal(channels_first(capture.given))
        tiles = candidate_tiles(signal, None).evenly(measure.FIRST_TILES)
        if len(tiles) and (found := find_residuals(signal, tiles)):
            errors = found.tiles.of(channels_first(capture.given - capture.truth)[:, None])[..., ::2, ::2]
            looks_sure = found.errors < (TOLERANCE / 3) ** 2
            rows.append(
                (
                    not np.array_equal(capture.given, capture.wanted),
                    mean_vote(found.votes),
                    found.understatement(np.ones(len(found.tiles), bool))[0],
                    looks_sure.mean(),
                    np.mean(looks_sure & (np.abs(errors) > TOLERANCE)),
                )
            )
    kinds, votes, understatements, sure, wrong = np.transpose(rows)
    is_noisy = kinds > 0
    low = np.quantile(votes[~is_noisy], _CLEAN_SPARED)
    _settle("VOTE_RAMP", (low, max(np.quantile(votes[is_noisy], 1 - _NOISY_TREATED), low + _NARROWEST_RAMP)))
    _settle("MOST_UNDERSTATEMENT", np.quantile(understatements[is_noisy & (votes > low)], _NOISY_TREATED))
    _settle("MISSED_NOISE", wrong[votes <= low].sum() / sure[votes <= low].sum())


def _looks(signal: Signal, floors: Table | None = None) -> Iterator[Residuals]:
    for count in (measure.FIRST_TILES, measure.CLOSER_TILES):
        residuals = find_residuals(signal, candidate_tiles(signal, floors).evenly(count))
        assert residuals is not None
        yield residuals


def _white(random: Random, clean: Floats) -> Floats:
    return clean + log_uniform(random, 6, 50) / 255 * random.standard_normal(clean.shape, np.float32)


def _blurred(random: Random, noise: Floats) -> Floats:
    """Half as strong, and correlated."""
    smooth = ndimage.gaussian_filter(noise, random.uniform(0.5, 1.2), axes=(1, 2))
    return np.asarray(smooth * (noise.std() / smooth.std() / 2))


def fit_chance(random: Random, photographs: Sequence[Floats]) -> None:
    """How far each statistic strays where there is nothing to find."""
    strays: dict[str, list[float]] = {}

    def note(name: str, value: float) -> None:
        strays.setdefault(name, []).append(abs(value))

    for index, clean in enumerate(photographs):
        signal = _signal(_white(random, clean))
        (first, closer), where = _looks(signal), survey(signal.shape, None)
        assert where is not None
        readings = [read(channel, where) for channel in signal.values]
        excess = plain.disagreement(
            first.variance(), float(np.mean([part.white_variance() for part in readings]))
        )
        note("WHITE_DISAGREEMENT", excess)
        note("PLAIN_SCATTER", plain.unevenness(first))
        note("PLAIN_PATCH_SCATTER", plain.patch_unevenness(readings, signal.shape))
        note("MOST_EXCESS", _excess(clean + _FAINT * random.standard_normal(clean.shape, np.float32)))
        causes: dict[Cause, str] = {"brightness": "BRIGHTNESS_SCATTER", "place": "PLACE_SCATTER"}
        *_, blurred = _looks(_signal(clean + _blurred(random, signal.values - clean)))
        for residuals, (cause, name) in itertools.product((blurred, closer), causes.items()):
            found = find_dependence(residuals.evidence(), PlaceGrid(signal.shape), None, [cause])
            note(name, found.scatters[cause])
        sites = [*map(white_evidence, readings)]
        note(
            "UNTRAINED_SCATTER",
            max(find_dependence(sites, PlaceGrid(signal.shape), None, list(causes)).scatters.values()),
        )
        spectra = measure.evened_spectra(closer, Stabiliser.plain(signal.channels), found.variances)
        note("WHITE_SCATTER", colouring(spectra.noise(np.ones(signal.channels))))
        if index % 2:
            note("LAW_MISFIT", _law_misfit(random, clean[:1]))
        else:
            note("SLICE_SCATTER", _slice_scatter(random, clean[:1]))
    for name, values in strays.items():
        _settle(name, np.quantile(values, _USUAL.get(name, 0.95)))


def _excess(noisy: Floats) -> float:
    signal = _signal(noisy)
    return plain.disagreement(
        next(_looks(signal)).variance(), white_model(signal, survey(signal.shape, None))[0].variance
    )


def _law_misfit(random: Random, clean: Floats) -> float:
    photons, looks = log_uniform(random, 10, 200), log_uniform(random, 4, 30)
    is_counted = random.random() < 0.5
    noisy = (
        random.poisson(clean * photons) / photons
        if is_counted
        else clean * random.gamma(looks, 1 / looks, clean.shape)
    )
    *_, closer = _looks(signal := _signal(noisy))
    profiles = find_dependence(closer.evidence(), PlaceGrid(signal.shape), None, ["brightness"]).brightness
    assert profiles is not None
    return best_law(profiles[0], None)[0]


def _slice_scatter(random: Random, clean: Floats) -> float:
    """On a stack whose slices are parts of one picture, and so differ in their detail."""
    corners = np.linspace(0, min(clean.shape[1:]) - 128, 16).astype(int)
    signal = _signal(_white(random, np.stack([clean[:, at : at + 128, at : at + 128] for at in corners], 1)))
    floors = plane_floors(signal, least_spread=0)
    *_, closer = _looks(signal, floors)
    return find_dependence(closer.evidence(), PlaceGrid(signal.shape), floors, ["slice"]).scatters["slice"]


def _filtered(signal: Signal) -> tuple[tuple[Floats, Floats], bool] | None:
    components = split_components(signal, None)
    if components.is_noise_free:
        return None
    return components.restored(*patch.filter_components(components)), components.model.is_plain


def fit_margin(captures: Sequence[Capture]) -> None:
    """The lowest point of a parabola through the mean log error."""
    losses = np.zeros(len(_MARGINS))
    fitted.CORRELATED_MARGIN = 1
    for capture in captures:
        measured = split_components(_signal(channels_first(capture.given)), None)
        for index, margin in enumerate(_MARGINS):
            components = replace(measured, noise=tuple(noise.scaled(margin) for noise in measured.noise))
            for method in (patch, steerable):
                values = components.restored(*method.filter_components(components))[0]
                losses[index] += np.log(np.mean((values - channels_first(capture.truth)) ** 2) + _NEGLIGIBLE)
    curvature, slope, _ = np.polyfit(np.log(_MARGINS), losses, 2)
    _settle("CORRELATED_MARGIN", np.clip(np.exp(-slope / (2 * curvature)), _MARGINS[0], _MARGINS[-1]))


def fit_blends(captures: Sequence[Capture]) -> None:
    samples: dict[bool, list[NDArray[Any]]] = {True: [], False: []}
    for capture in captures:
        signal = _signal(channels_first(capture.given))
        if (found := _filtered(signal)) is not None:
            (values, variance), is_plain = found
            network, network_variance = learned.denoise_known(signal, 1)
            remove_coarse(difference := network - values, COARSE)
            parts = (
                values - channels_first(capture.truth),
                difference,
                variance,
                network_variance,
            )
            samples[is_plain].append(
                np.array([part[0].ravel()[::7][: SIDE**2 // 7] for part in parts], float)
            )
    _settle("PLAIN_BLEND", _blend(np.stack(samples[True], 1), familiar=True))
    _settle("BLEND", _blend(np.stack(samples[False], 1), familiar=False))


def _blend(samples: Table, *, familiar: bool) -> list[float]:
    """The share with the least mean log error, and the most likely variance for what it leaves.

    White noise is the same in the world as here. Other simulated noise flatters the network, which was
    trained on it: so its share is capped, and the variance is raised to suit the harder captures.
    """
    errors, differences, *variances = samples

    def loss(share: float) -> float:
        return float(np.log(np.mean((errors + share * differences) ** 2, axis=1) + _NEGLIGIBLE).mean())

    share = optimize.minimize_scalar(loss, bounds=(0, 1 if familiar else _MOST_SHARE)).x
    squares, terms = (errors + share * differences) ** 2, np.array([*variances, differences**2])

    def surprise(weights: Table) -> float:
        claimed = np.tensordot(weights, terms, 1) + _NEGLIGIBLE / 12
        return float(np.mean(np.minimum(squares / claimed, 30) + np.log(claimed)))

    weights = optimize.minimize(surprise, [0.4, 0.4, 0.2], bounds=[(0, 3)] * 3).x
    needed = (
        np.quantile(squares / (np.tensordot(weights, terms, 1) + _NEGLIGIBLE / 12), 0.9, axis=1) / 1.645**2
    )
    return [share, *weights * (1 if familiar else np.quantile(needed, _NOISY_TREATED))]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.fit", description=__doc__)
    parser.add_argument("folder", type=Path, help="the pictures that the network was trained on")
    folder = parser.parse_args().folder
    if not folder.is_dir() or not (files := picture_files(folder)):
        parser.error(f"{folder} is not a folder with pictures")
    random = np.random.default_rng(1)
    scenes = Scenes(files, random, share_generated=0.3)
    pictures = [as_floats(np.asarray(Image.open(path).convert("RGB"))) for path in files[2::6]]
    photographs = [grey(picture) if index % 3 else picture for index, picture in enumerate(pictures)]

    def draw(name: str, count: int) -> list[Capture]:
        return [INSTRUMENTS[name][0](random, scenes) for _ in range(count)]

    fit_vote([late_capture(random, scenes) for _ in range(700)])
    fit_chance(random, [channels_first(picture) for picture in photographs])
    fit_margin([*draw("processed", 10), *draw("phone", 5), *draw("correlated", 6), *draw("film", 3)])
    # A stream of its own keeps this fit from changing with those before it.
    random = np.random.default_rng(2)
    corners = [picture[:SIDE, :SIDE] for picture in photographs if min(picture.shape[:2]) >= SIDE]
    white = [Capture(_white(random, picture), picture, picture) for picture in corners]
    fit_blends([*white, *(any_capture(random, scenes) for _ in range(90))])
    Path(fitted.__file__).write_text(_PAGE.format_map(vars(fitted)))


if __name__ == "__main__":
    main()
