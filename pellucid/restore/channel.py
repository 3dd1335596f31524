"""Channel smoothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Literal

import numpy as np
from pydantic import Field

from pellucid.core.channels.averaging import smooth_plain
from pellucid.core.channels.coding import FULL_STRENGTH, Code
from pellucid.core.channels.feature_map import finest_spacing, map_width, smooth_map
from pellucid.core.channels.graph_cut import MOST_CUTS, smooth_graph_cut
from pellucid.core.channels.oriented import find_orientation, smooth_oriented
from pellucid.core.channels.preparation import Prepared, prepare
from pellucid.core.channels.width_search import RiskEstimator, least_risk
from pellucid.core.filters.gaussian import smooth
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.errors import InvalidParameterError
from pellucid.method import CERTAINTY, IMAGE, Method
from pellucid.restore.denoising import ProfiledParams

# The channel spacing over the noise: best for photographs, and from 2 to 3 within 0.1 dB of that.
_SPACING_PER_SIGMA = 2.5
# In working units, in which the data's range is 1. A kind whose channels cost more has fewer at most.
_FINEST_SPACINGS = {"plain": 1 / 4096, "ccfm": 1 / 4096, "graph_cut": 2 / MOST_CUTS, "oriented": 1 / 128}
_COARSEST_SPACING = 1e9
_SPACINGS_ON_SLOPES = (1 / 1024, 1 / 256, 1 / 64, 1 / 16)
_SPACINGS_AMONG_OUTLIERS = (1 / 64, 1 / 32, 1 / 16, 1 / 10, 1 / 7, 1 / 5, 1 / 3)
# At a straight edge the blend is 2.5 * width / alpha samples wide. The least is the paper's own exponent.
_ALPHA_PER_WIDTH, _LEAST_ALPHA = 2.5, 2.0
# Below this noise, in working units, alpha grows by so much for each factor e: a rival mode of 0.7 times the
# strength then leaks a fixed multiple of the noise.
_WEAK_NOISE, _ALPHA_PER_WEAKNESS = 0.01, 3.0
# The widths that are tried, in samples. Those for `ccfm` are its whole steps.
_WIDTHS = tuple(0.25 * 2 ** (rung / 2) for rung in range(11))
_MAP_WIDTHS = (0.65, 1.3, 1.9, 2.6, 3.9, 5.2, 7.7)
# In working units: float32 cannot tell the turns of a shorter period, and no data reaches round a longer.
_PERIODS = (1e-4, 1e9)
# With fewer round a circle, opposite values would share channels.
_FEWEST_PERIODIC_CHANNELS = 4

_NOT_SMOOTHED = (
    "Nothing was smoothed: the noise is so weak that any width would add more error than it removes. "
    "To smooth all the same, set width."
)

#: From values, their code and a width to the smoothed values and their strengths.
Smoother = Callable[[Floats, Code, float], Floats]


class ChannelParams(ProfiledParams):
    kind: Literal["plain", "oriented", "graph_cut", "ccfm"] = Field(
        "plain",
        description="`plain` keeps edges; `oriented` follows ridges; `graph_cut` also keeps corners; `ccfm` "
        "is the fastest at large widths. All but `plain` are for 2-D data.",
    )
    width: float | None = Field(
        None,
        ge=0.1,
        le=32,
        description="The standard deviation of the spatial average, in samples; for `oriented`, along the "
        "ridges. Left out, it is the one with the least estimated error.",
    )
    channel_spacing: float | None = Field(
        None,
        gt=0,
        description="The distance between channels, in the input's units. Values more than about two apart "
        "are not mixed. Left out, it follows from the noise.",
    )
    synthesis: float | None = Field(
        None,
        ge=0,
        le=100,
        description="The exponent alpha by which competing values are blended at an edge: higher is sharper, "
        "and 0 takes the strongest alone. Left out, it is such that the blend is about one sample wide.",
    )
    period: float | None = Field(
        None,
        gt=0,
        description="For angles, phases and hues: the difference between values that mean the same, in the "
        "input's units, such as 360 or 6.283185.",
    )

    def dimensions(self) -> tuple[int, ...] | None:
        return None if self.kind == "plain" else (2,)

    def bytes_per_sample(self) -> int | None:
        return {"graph_cut": 160, "oriented": 80}.get(self.kind)


@dataclass(frozen=True)
class _Setting:
    code: Code
    width: float


def channel(signal: Signal, params: ChannelParams) -> Estimate:
    """Encode the values in channels, average each channel, and decode the strongest modes (Felsberg 2012)."""
    period = _working_period(signal, params)
    with progress.share(0.05):
        told = params.profiled(signal, 1)
        sigma = params.sigma if told is None else told.model.variance**0.5 * signal.units.scale
        prepared = prepare(signal, sigma, period)
    with progress.share(0.1):
        settings = [_choose(estimator, prepared, signal, params) for estimator in prepared.estimators]
    values, strength = _smooth(prepared, settings, signal, params)
    values, untouched = _in_turn(prepared.basis.channels(values), signal, period), None
    if not any(settings):
        untouched = signal.weights() > 0
        np.copyto(values, signal.values, where=untouched)
    scale = signal.units.scale
    report = {
        **prepared.report,
        "widths": [setting and setting.width for setting in settings],
        "channel_spacings": [setting and min(setting.code.spacing * scale, 1e308) for setting in settings],
        "alphas": [setting and setting.code.alpha for setting in settings],
    }
    certainty = _certainty(strength, signal, settings[0].width if settings[0] else 0)
    warnings = () if any(settings) else (_NOT_SMOOTHED,)
    return Estimate(values, certainty, report=report, warnings=warnings, untouched=untouched)


def _smoother(
    kind: str, guide: Floats, weights: Floats, spacing: tuple[float, ...], period: float
) -> Smoother:
    """`guide` is the component whose orientation all follow."""
    if kind == "oriented":
        orientation = find_orientation(guide, spacing, period)
        return lambda values, code, width: smooth_oriented(values, weights, code, orientation, width, spacing)
    if kind == "ccfm":
        return lambda values, code, width: smooth_map(values, weights, code, width)
    isotropic = smooth_graph_cut if kind == "graph_cut" else smooth_plain
    return lambda values, code, width: isotropic(values, weights, code, [width / step for step in spacing])


def _smooth(
    prepared: Prepared, settings: list[_Setting | None], signal: Signal, params: ChannelParams
) -> tuple[Floats, Floats]:
    """Each component's values, and the least of their strengths."""
    with progress.share(0.1):
        period = prepared.estimators[0].period
        smoother = _smoother(params.kind, prepared.values[0], prepared.weights, signal.spacing, period)
    parts: list[Floats] = []

    def work(index: int) -> None:
        values, setting = prepared.values[index], settings[index]
        if setting is None:
            parts.append(np.stack([values, np.full_like(values, FULL_STRENGTH)]))
        else:
            parts.append(smoother(values, setting.code, setting.width))

    progress.steps(range(len(settings)), work)
    strength = reduce(np.minimum, (part[1] for part in parts))
    return parts[0][:1] if len(parts) == 1 else np.stack([part[0] for part in parts]), strength


def _choose(
    estimator: RiskEstimator, prepared: Prepared, signal: Signal, params: ChannelParams
) -> _Setting | None:
    """The caller's width and spacing, or else those that have the least risk; None if no width helps."""
    if params.width is None and not estimator.sigma and not prepared.outliers:
        return None
    if params.channel_spacing is None:
        spacings = _spacings(estimator.sigma, params.kind, outliers=prepared.outliers > 0)
    else:
        spacings = [params.channel_spacing / signal.units.scale]
    widths = [params.width] if params.width else _MAP_WIDTHS if params.kind == "ccfm" else _WIDTHS
    setting = partial(_setting, estimator, params)
    # The cuts cost too much to repeat, and change only the corners.
    kind = "plain" if params.kind == "graph_cut" else params.kind
    with progress.uncounted():
        smoother = _smoother(
            kind, prepared.estimators[0].values, estimator.given_weights, signal.spacing, estimator.period
        )

    def risk(width: float, spacing: float) -> float:
        tried = setting(width, spacing)
        return estimator.risk(lambda values: smoother(values, tried.code, tried.width)[0])

    width, spacing, least = least_risk(risk, widths, spacings)
    return setting(width, spacing) if params.width or estimator.is_worthwhile(least) else None


def _spacings(sigma: float, kind: str, *, outliers: bool) -> list[float]:
    """The spacing that suits the noise, and the coarser ones that slopes or outliers may call for."""
    finest = max(_SPACING_PER_SIGMA * sigma, _FINEST_SPACINGS[kind])
    if outliers:
        return [0.7 * finest, finest, *(each for each in _SPACINGS_AMONG_OUTLIERS if each > 1.2 * finest)]
    return [finest, *(each for each in _SPACINGS_ON_SLOPES if each > 2 * finest)]


def _setting(estimator: RiskEstimator, params: ChannelParams, width: float, spacing: float) -> _Setting:
    """The nearest to this width and spacing that the kind and the domain allow."""
    if params.kind == "ccfm":
        width = map_width(width)
        if params.channel_spacing is None:
            spacing = max(spacing, finest_spacing(float(estimator.values.std()), width))
    spacing = min(max(spacing, _FINEST_SPACINGS[params.kind]), _COARSEST_SPACING)
    cycle = max(round(estimator.period / spacing), _FEWEST_PERIODIC_CHANNELS) if estimator.period else 0
    alpha = _alpha(width, estimator) if params.synthesis is None else params.synthesis
    return _Setting(Code(estimator.period / cycle if cycle else spacing, cycle, alpha), width)


def _alpha(width: float, estimator: RiskEstimator) -> float:
    """Such that the blend at an edge is about one sample wide, and leaks little more than the noise."""
    weakness = 0.0 if estimator.has_outliers else math.log(_WEAK_NOISE / max(estimator.sigma, 1e-6))
    return max(_ALPHA_PER_WIDTH * width, _LEAST_ALPHA + _ALPHA_PER_WEAKNESS * max(weakness, 0))


def _certainty(strength: Floats, signal: Signal, width: float) -> Floats:
    """The share of the neighbourhood that backs the result, times how much of it is known."""
    strength *= np.float32(1 / FULL_STRENGTH)
    if signal.certainty is not None:
        support = signal.certainty.copy()
        smooth(support, max(width, 1), signal.spacing)
        strength *= np.maximum(support, signal.certainty)
    return np.clip(strength, 0, 1, out=strength)


def _working_period(signal: Signal, params: ChannelParams) -> float:
    period = 0.0 if params.period is None else params.period / signal.units.scale
    if params.period is not None and period < _PERIODS[0]:
        raise InvalidParameterError(
            f"The period {params.period:g} is too short for values that spread over {signal.units.scale:g}. "
            "Give it in the input's units, such as 360 for degrees."
        )
    return period if period < _PERIODS[1] else 0.0


def _in_turn(values: Floats, signal: Signal, period: float) -> Floats:
    """Periodic values in the turn that the input uses: from 0, about 0, or else from its least value."""
    if not period:
        return values
    known, units = signal.weights() > 0, signal.units
    least = float(signal.values.min(where=known, initial=np.inf))
    most = float(signal.values.max(where=known, initial=-np.inf))
    zero, slack = units.zero, 1e-5 * period
    starts = [
        start
        for start in (zero, zero - period / 2)
        if start - slack <= least and most <= start + period + slack
    ]
    # Integers are rounded afterwards, which must not carry them past the turn's end.
    start = np.float32((starts[0] if starts else least) - units.step / 2)
    values -= np.float32(period) * np.floor((values - start) / np.float32(period))
    return values


METHOD = Method(
    name="channel",
    summary="Robust smoothing that keeps edges and drops outliers, also of angles and phases.",
    dimensions=(2, 3),
    params=ChannelParams,
    outputs=(IMAGE, CERTAINTY),
    function=channel,
    bytes_per_sample=56,
)
