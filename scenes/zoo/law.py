"""The law of the zoo: `auto` does no harm, and knows how wrong it may be. A warning excuses nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pellucid import Result
from scenes.measures import NINETY_PERCENT, Array, Check, rms, wrapped
from scenes.zoo.scene import Case, Sources

_CLEAN_DECIBELS = 40
_LEAST_COVERAGE, _USUAL_COVERAGE, _USUAL_SHARE = 0.55, 0.75, 0.9
#: A source's peak in sigmas of the noise round it, and the share of its light that must stay.
_SOURCE_CLASSES = {"light of faint sources": (5, 20, 0.85), "light of bright sources": (20, np.inf, 0.9)}
_FEWEST_SOURCES = 5
#: Of white: what float32 may lose on the way in and out.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Verdict:
    """True if the case keeps the law."""

    name: str
    is_clean: bool
    checks: Sequence[Check]

    def __bool__(self) -> bool:
        return all(self.checks)

    def __getitem__(self, name: str) -> float:
        return {check.name: check.value for check in self.checks}[name]

    def __str__(self) -> str:
        shown = (str(check) if check else f"{check} (must be {check.target})" for check in self.checks)
        return f"{self.name}: {'; '.join(shown)}"


def judge(case: Case, result: Result) -> Verdict:
    errors = _errors(case, result.image)
    checks = [*_distance(case, errors), *_invariants(case, result.image)]
    if case.scene.sources is not None:
        checks += _light(case, case.scene.sources, errors)
    covered = np.abs(errors) <= NINETY_PERCENT * result.outputs["uncertainty"] + _ROUNDING * case.white
    if case.scene.ground is not None:
        covered = covered[~case.scene.ground]
    checks.append(Check("covered", float(covered.mean()), _LEAST_COVERAGE))
    return Verdict(case.name, case.is_clean, checks)


def usual_coverage(verdicts: Sequence[Verdict]) -> Check:
    """Clean cases are left out, since one that comes back unchanged is covered for nothing."""
    met = [verdict["covered"] >= _USUAL_COVERAGE for verdict in verdicts if not verdict.is_clean]
    return Check(
        f"share of noisy cases with {_USUAL_COVERAGE:.0%} covered", float(np.mean(met)), _USUAL_SHARE
    )


def light_kept(before: Array, after: Array, light: Array, centres: Array) -> float:
    """The mean share of its light that a source keeps, within two samples of its centre in the plane.

    `before` and `after` are the errors of the input and the result, and `light` is the sources' true light.
    The share is relative to the input's, so that neither the noise's luck nor clipping counts.
    """
    true, *errors = (
        _at(ndimage.uniform_filter(part, 5, axes=(-2, -1)), centres) for part in (light, before, after)
    )
    given, kept = (1 + np.mean(error / true) for error in errors)
    return float(kept / given)


def _at(values: Array, centres: Array) -> Array:
    return np.asarray(values[tuple(np.rint(centres).astype(int).T)])


def _errors(case: Case, estimate: Array) -> Array:
    errors = estimate.astype(np.float64) - case.truth
    return wrapped(errors) if case.scene.wraps else errors


def _distance(case: Case, errors: Array) -> Iterator[Check]:
    if case.is_clean:
        # The whole range would excuse anything beside a lamp or a star.
        peak = min(float(np.ptp(case.truth)), case.white)
        yield Check("dB", -20 * np.log10(rms(errors) / peak) if errors.any() else np.inf, _CLEAN_DECIBELS)
        return
    before, most = _errors(case, case.given), 1 + _ROUNDING
    yield Check("error over the input's", rms(errors) / rms(before), most=most)
    if case.scene.spans_decades:
        yield Check(
            "relative error over the input's", rms(errors / case.truth) / rms(before / case.truth), most=most
        )


def _invariants(case: Case, image: Array) -> Iterator[Check]:
    if case.scene.ground is not None:
        yield Check("samples of the ground changed", int(np.count_nonzero(image[case.scene.ground])), most=0)
    if case.given.min() >= 0 and case.given.dtype.kind == "f":
        yield Check("negative samples", int(np.count_nonzero(image < 0)), most=0)


def _light(case: Case, sources: Sources, errors: Array) -> Iterator[Check]:
    before, light = _errors(case, case.given), case.white * sources.light
    variance = _at(ndimage.uniform_filter(np.square(before), 15, axes=(-2, -1)), sources.centres)
    peaks = _at(light, sources.centres) / np.sqrt(np.maximum(variance, (_ROUNDING * case.white) ** 2))
    for name, (low, high, least) in _SOURCE_CLASSES.items():
        centres = sources.centres[(peaks >= low) & (peaks < high)]
        if len(centres) >= _FEWEST_SOURCES:
            yield Check(name, light_kept(before, errors, light, centres), least)
