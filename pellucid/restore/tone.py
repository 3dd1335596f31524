"""Exposure, levels, white balance and local contrast."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from pellucid.core.certainty import estimate_with_error
from pellucid.core.noise_model.stabiliser import known_places
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Signal
from pellucid.core.tone import settings
from pellucid.core.tone.rendering import cell_for, render
from pellucid.core.tone.settings import Tones
from pellucid.errors import InvalidInputError
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Halo, Method, RestoreParams
from pellucid.restore.as_known import as_known, unchanged

_SURVEYED = 1 << 16
# In working units. It keeps squares within float32.
_LEAST_SPAN = 1e-9
# In a drawing or a screenshot, over this share of the samples equal the one so far to their left.
_FLAT_SHARE, _FLAT_REACH = 0.5, 4
# Floats are taken to be white at the first of these that they barely pass, and else at their greatest value.
_USUAL_WHITES, _OVERSHOOT = (1, 255), 1.5

Gain = Annotated[float, Field(ge=1e-3, le=1e3)]
Share = Annotated[float, Field(ge=0, le=1)]


class ToneParams(RestoreParams):
    exposure: Annotated[float, Field(ge=-settings.MOST_EXPOSURE, le=settings.MOST_EXPOSURE)] | bool = Field(
        True,
        description="In stops: 1 doubles the light, with a shoulder that keeps the highlights. True lifts a "
        "dark picture automatically, and false changes nothing.",
    )
    levels: tuple[Share, Share] | bool = Field(
        True,
        description="The values that become black and white, as shares of white after the exposure, as in "
        "[0.1, 0.9]. True stretches a faded picture automatically, and false changes nothing.",
    )
    white_balance: tuple[Gain, Gain, Gain] | bool = Field(
        True,
        description="Factors on the light in red, green and blue. True removes a colour cast automatically, "
        "and false changes nothing.",
    )
    local_contrast: Annotated[float, Field(ge=-1, le=2)] | bool = Field(
        True,
        description="How much stronger faint texture becomes: 1 doubles it, and edges stay as they are. True "
        "adds a little, and false none.",
    )
    strength: float = Field(
        1.0, ge=0, le=10, description="A factor on the settings that are automatic. 0 turns them off."
    )

    @model_validator(mode="before")
    @classmethod
    def _none_is_automatic(cls, given: Any) -> Any:
        left_out = [name for name in Tones._fields if str(given.get(name)) in ("None", "auto")]
        return {name: value for name, value in given.items() if name not in left_out}

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if isinstance(self.levels, tuple) and self.levels[1] - self.levels[0] < 1e-4:
            raise ValueError("the first of the levels must be below the second")
        return self

    def plans(self) -> bool:
        return any(getattr(self, name) is True for name in Tones._fields)


def tone(signal: Signal, params: ToneParams) -> Estimate:
    """One setting serves all frames and slices, so a clip does not flicker."""
    if isinstance(params.white_balance, tuple) and signal.channels != 3:
        raise InvalidInputError(
            f"white_balance is for three colours, but the data has {signal.channels} channels."
        )
    black, white = signal.settled("ends", lambda: _ends(signal))
    found = signal.settled("tones", lambda: _chosen(signal, params, black, white)._asdict())
    tones = Tones(**found)
    stated = {name: [*own] if isinstance(own, tuple) else own for name, own in found.items()}
    told = {name: False if found[name] == getattr(Tones(), name) else own for name, own in stated.items()}
    plan = [METHOD.as_step(ToneParams(**params.shared(), **told))]
    report = {"tone": stated, **({"plan": plan} if params.plans() else {})}
    if tones == Tones():
        return replace(unchanged(signal), report=report)

    values, variance = as_known(signal)
    span, cell = np.float32(white - black), cell_for(signal.where.whole)
    made, errors = np.empty_like(values), np.empty_like(values)

    def work(index: Any) -> None:
        at = (slice(None), *index)
        plane, own = (
            np.subtract(values[at], np.float32(black), order="C"),
            np.divide(variance[at], span**2, order="C"),
        )
        plane /= span
        render(plane, own, tones, cell)
        plane *= span
        np.add(plane, np.float32(black), out=made[at])
        np.multiply(own, span**2, out=errors[at])

    progress.steps([*np.ndindex(signal.shape[:-2])], work)
    return replace(estimate_with_error(made, errors, signal.units.step), report=report)


def _ends(signal: Signal) -> tuple[float, float]:
    """Black and white, in working units. Black is 0, unless the data lies well below that."""
    units = signal.units
    sample = signal.values.reshape(signal.channels, -1)[:, known_places(signal, _SURVEYED)]
    least, most = (float(each) for each in np.percentile(sample, [0.1, 99.9]))
    black = least if least < units.zero - (most - least) / 2 else units.zero
    if units.step:
        return black, units.limits[1] if units.limits[1] * units.scale < 2**17 else max(most, black + 1)
    fitting = (
        each / units.scale + units.zero
        for each in _USUAL_WHITES
        if most <= units.zero + _OVERSHOOT * each / units.scale
    )
    return black, black + min(max(next(fitting, most) - black, _LEAST_SPAN), 1 / _LEAST_SPAN)


def is_dark(signal: Signal) -> bool:
    return settings.darkness(_as_displayed(signal, *_ends(signal))) > 0.5


def _as_displayed(signal: Signal, black: float, white: float) -> settings.Sample:
    """Each is the mean of a few samples, so that noise does not pass for the darkest and brightest parts."""
    flat, places = signal.values.reshape(signal.channels, -1), known_places(signal, _SURVEYED // 2)
    near = places + np.add.outer(signal.shape[-1] * np.arange(-1, 2), np.arange(-1, 2)).reshape(-1, 1)
    near = near.clip(0, flat.shape[1] - 1)
    near = near if signal.certainty is None else np.where(signal.certainty.ravel()[near] > 0, near, places)
    return np.asarray(((flat[:, near].mean(axis=1, dtype=np.float64) - black) / (white - black)).clip(0, 1))


def _chosen(signal: Signal, params: ToneParams, black: float, white: float) -> Tones:
    """Each automatic setting is chosen on what those before it have made of the sample."""
    flat, places = signal.values.reshape(signal.channels, -1), known_places(signal, _SURVEYED)
    sample = _as_displayed(signal, black, white)
    is_drawn = (
        np.mean((flat[:, places] == flat[:, np.maximum(places - _FLAT_REACH, 0)]).all(axis=0)) > _FLAT_SHARE
    )
    has_light = np.percentile(sample, 99.9) > 0.5
    strength = 0 if (is_drawn and has_light) or not np.ptp(sample, axis=1).any() else params.strength
    dark, none = settings.darkness(sample), Tones()

    def setting(name: str, automatic: Any) -> Any:
        if not isinstance(given := getattr(params, name), bool):
            return given
        if not (given and strength):
            return getattr(none, name)
        found = np.round(automatic(), 4).tolist()
        return tuple(found) if isinstance(found, list) else found

    gains = setting(
        "white_balance", lambda: settings.white_balance(sample, strength) if len(sample) == 3 else (1, 1, 1)
    )
    sample = settings.as_rendered(sample, gains)
    stops = setting(
        "exposure", lambda: settings.exposure(sample, dark, strength, is_stretched=params.levels is True)
    )
    low, high = setting(
        "levels",
        lambda: settings.levels(
            settings.exposed(sample, stops), dark, strength, is_lifted=params.exposure is True
        ),
    )
    return Tones(
        gains,
        stops,
        (low, high),
        setting("local_contrast", lambda: min(settings.local_contrast(stops, strength), 2)),
    )


METHOD = Method(
    name="tone",
    summary="Sets exposure, levels, white balance and local contrast, each automatically unless it is given.",
    dimensions=(2, 3, 4),
    params=ToneParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=tone,
    keeps_noise=True,
    keeps_values=False,
    carries_error=True,
    takes_mosaic_planes=False,
    takes_clip_planes=False,
    bytes_per_sample=40,
    halo=Halo(plane=96, stack=0),
)
