"""The constants that go with the weights, on simulated captures."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize

from pellucid.auto.plan import CORRELATED_PASSES
from pellucid.core.certainty import TOLERANCE
from pellucid.core.denoising.components import split_components
from pellucid.core.network import fitted
from pellucid.core.network.vote import mean_vote
from pellucid.core.noise import Table
from pellucid.core.noise_model import measure, plain
from pellucid.core.noise_model.brightness import best_law
from pellucid.core.noise_model.dependence import Backfitting, Cause, find_dependence, quick_scatter
from pellucid.core.noise_model.evidence import Evidence, white_evidence
from pellucid.core.noise_model.readings import read, survey
from pellucid.core.noise_model.residuals import Residuals, find_residuals
from pellucid.core.noise_model.spectrum import colouring
from pellucid.core.noise_model.stabiliser import Stabiliser
from pellucid.core.noise_model.tile_sampling import candidate_tiles
from pellucid.core.noise_model.untrained import white_model
from pellucid.core.noise_model.variation import PlaceGrid, plane_floors
from pellucid.core.signal import Floats, Signal
from pellucid.restore import learned, patch, together
from training.fit.constants import settle
from training.fit.material import as_signal, channels_first
from training.simulation.captures import Capture, any_capture
from training.simulation.operations import Picture, Random, grey, log_uniform
from training.simulation.scenes import SIDE, Scenes

# The share of the photographs that stay under a limit, where it is not 95%. Some have uneven noise of their
# own, and a first look has already settled most plain noise. Only a gross excess is to count.
_USUAL = {
    "PLAIN_PATCH_SCATTER": 0.9,
    "SLICE_SCATTER": 0.85,
    "PLACE_SCATTER": 0.93,
    "PLAIN_SCATTER": 0.985,
    "WHITE_DISAGREEMENT": 1,
    "LAW_MISFIT": 1,
}
# The share of the clean pictures that are left alone, and of the noisy ones that lose all their noise.
_CLEAN_SPARED, _NOISY_TREATED = 0.8, 0.8
# The share of the noisy captures whose verdict is taken at face value.
_AT_FACE_VALUE = 0.9
_NARROWEST_RAMP = 0.15
# As in training, an RMS error well under one level of 255 no longer counts.
_NEGLIGIBLE = (1 / 255) ** 2
# On real noise the filter is as good as the network, so it keeps half.
_MOST_SHARE = 1 / 2
# The share of the captures of which nine errors in ten are to lie in the interval.
_COVERED_CAPTURES = 0.8
_FAINT = 4 / 255


def fit_vote(captures: Sequence[Capture]) -> None:
    """Most clean pictures are to be left as they are, though they were chosen to be mistakable."""
    rows = []
    for capture in captures:
        signal = as_signal(channels_first(capture.given))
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
    settle(
        fitted,
        "VOTE_RAMP",
        (low, max(np.quantile(votes[is_noisy], 1 - _NOISY_TREATED), low + _NARROWEST_RAMP)),
    )
    settle(
        fitted, "MOST_UNDERSTATEMENT", np.quantile(understatements[is_noisy & (votes > low)], _AT_FACE_VALUE)
    )
    settle(fitted, "MISSED_NOISE", wrong[votes <= low].sum() / sure[votes <= low].sum())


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
        signal = as_signal(_white(random, clean))
        (first, closer), where = _looks(signal), survey(signal.shape, None)
        assert where is not None
        readings = [read(channel, where) for channel in signal.values]
        excess = plain.disagreement(
            first.variance(), float(np.mean([part.white_variance() for part in readings]))
        )
        note("WHITE_DISAGREEMENT", excess)
        note("PLAIN_SCATTER", plain.unevenness(first))
        sites = [*map(white_evidence, readings)]
        note(
            "PLAIN_PATCH_SCATTER",
            max(quick_scatter(part, PlaceGrid(signal.shape)) for part in sites if len(part)),
        )
        note("MOST_EXCESS", _excess(clean + _FAINT * random.standard_normal(clean.shape, np.float32)))
        *_, blurred = _looks(as_signal(clean + _blurred(random, signal.values - clean)))
        for residuals in (blurred, closer):
            for cause, loss in _losses(residuals.evidence(), signal, None).items():
                note(f"{cause.upper()}_SCATTER", loss)
        note("UNTRAINED_SCATTER", max(_losses(sites, signal, None).values()))
        found = find_dependence(closer.evidence(), PlaceGrid(signal.shape), None, [])
        spectra = measure.evened_spectra(closer, Stabiliser.plain(signal.channels), found.variances)
        note("WHITE_SCATTER", colouring(spectra.noise(np.ones(signal.channels))))
        if index % 2:
            note("LAW_MISFIT", _law_misfit(random, clean[:1]))
        else:
            note("SLICE_SCATTER", _slice_scatter(random, clean[:1]))
    for name, values in strays.items():
        settle(fitted, name, np.quantile(values, _USUAL.get(name, 0.95)))


def _losses(evidence: Sequence[Evidence], signal: Signal, floors: Table | None) -> dict[Cause, float]:
    fitting = Backfitting(evidence, PlaceGrid(signal.shape), floors)
    causes: list[Cause] = ["brightness", "place"] if floors is None else ["slice", "brightness", "place"]
    return {cause: loss for cause, (loss, _) in fitting.losses(fitting.fit(causes), causes).items()}


def _excess(noisy: Floats) -> float:
    signal = as_signal(noisy)
    return plain.disagreement(
        next(_looks(signal)).variance(), white_model(signal, survey(signal.shape, None)).variance
    )


def _law_misfit(random: Random, clean: Floats) -> float:
    photons, looks = log_uniform(random, 10, 200), log_uniform(random, 4, 30)
    is_counted = random.random() < 0.5
    noisy = (
        random.poisson(clean * photons) / photons
        if is_counted
        else clean * random.gamma(looks, 1 / looks, clean.shape)
    )
    *_, closer = _looks(signal := as_signal(noisy))
    profiles = find_dependence(closer.evidence(), PlaceGrid(signal.shape), None, ["brightness"]).brightness
    assert profiles is not None
    return best_law(profiles[0], None)[0]


def _slice_scatter(random: Random, clean: Floats) -> float:
    """On a stack whose slices are parts of one picture, and so differ in their detail."""
    corners = np.linspace(0, min(clean.shape[1:]) - 128, 16).astype(int)
    signal = as_signal(
        _white(random, np.stack([clean[:, at : at + 128, at : at + 128] for at in corners], 1))
    )
    floors = plane_floors(signal, least_spread=0)
    *_, closer = _looks(signal, floors)
    return _losses(closer.evidence(), signal, floors)["slice"]


def fit_blends(captures: Sequence[Capture]) -> None:
    samples: dict[str, list[NDArray[Any]]] = {}
    for capture in captures:
        components = split_components(as_signal(channels_first(capture.given)), None)
        if components.is_noise_free:
            continue
        network, network_variance = learned.denoise_known(components)
        filtered = {
            "BLEND": components.restored(*patch.filter_components(components)),
            "GUIDED_BLEND": together.guided(
                components, network, CORRELATED_PASSES if components.model.is_correlated else math.inf
            ),
        }
        for name, (values, variance) in filtered.items():
            parts = (values - channels_first(capture.truth), network - values, variance, network_variance)
            samples.setdefault(f"PLAIN_{name}" if components.model.is_plain else name, []).append(
                np.array([part[0].ravel()[::7][: SIDE**2 // 7] for part in parts], float)
            )
    for name, rows in samples.items():
        found_blend = fitted.Blend(*_blend(np.stack(rows, 1), familiar=name.startswith("PLAIN")))
        # A guided filter's only variance is that of light given back, which is too rare to fit.
        settle(fitted, name, replace(found_blend, of_filter=1) if "GUIDED" in name else found_blend)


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
    return [share, *weights * (1 if familiar else np.quantile(needed, _COVERED_CAPTURES))]


def fit_around_network(pictures: Sequence[Picture], scenes: Scenes) -> None:
    """Each fit draws from a stream of its own, so that it does not change with those before it."""
    vote, chance, _, blends = np.random.default_rng(4).spawn(4)
    photographs = [grey(picture) if index % 3 else picture for index, picture in enumerate(pictures)]
    fit_vote([any_capture(vote, scenes) for _ in range(700)])
    fit_chance(chance, [channels_first(picture) for picture in photographs])
    corners = [picture[:SIDE, :SIDE] for picture in photographs]
    white = [Capture(_white(blends, picture), picture, picture) for picture in corners]
    fit_blends([*white, *(any_capture(blends, scenes) for _ in range(90))])
