"""Linear, edge-stopping, anisotropic and coherence-enhancing diffusion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from pellucid.core.denoising.components import Components
from pellucid.core.diffusion import flows, tuning
from pellucid.core.filters.cosine import Grid, spectra_of
from pellucid.core.filters.rings import Rings, detail_shares
from pellucid.core.noise_model.stabiliser import Stabiliser
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method
from pellucid.restore.denoising import DenoiseParams
from pellucid.restore.joint import Gapless, open_to_change

_USUAL_ITERATIONS = 6
_IGNORED = {
    "linear": ("iterations", "contrast", "diffusivity", "tensor", "relaxation"),
    "perona_malik": ("tensor", "relaxation"),
    "anisotropic": ("diffusivity",),
    "coherence": ("diffusivity",),
}


class DiffusionParams(DenoiseParams):
    kind: Literal["anisotropic", "linear", "perona_malik", "coherence"] = Field(
        "anisotropic",
        description="`anisotropic` smooths flat areas and along edges; `linear` is a Gaussian blur; "
        "`perona_malik` slows at edges; `coherence` smooths along ridges and fibres, closing gaps.",
    )
    time: float | None = Field(
        None,
        ge=0,
        le=1000,
        description="The diffusion time: the variance, in samples of the finest axis squared, of the blur "
        "where nothing holds it back. Left out, it follows from the noise.",
    )
    iterations: int = Field(
        _USUAL_ITERATIONS,
        ge=1,
        le=1000,
        description="The parts into which the time is cut, each with a new diffusivity or recomputed tensor. "
        "Further steps are taken as stability needs.",
    )
    contrast: float | None = Field(
        None,
        gt=0,
        description="The gradient, in the input's units per sample, above which there is structure to keep. "
        "Left out, it follows from the noise.",
    )
    diffusivity: Literal["rational", "exponential"] = Field(
        "rational",
        description="For `perona_malik`, with g the gradient over the contrast: 1 / (1 + g^2), or exp(-g^2), "
        "which keeps edges sharper and leaves more specks.",
    )
    tensor: Literal["fixed", "recomputed"] | None = Field(
        None,
        description="Whether the tensor is computed once or in each iteration. By default it is fixed for "
        "`anisotropic` and recomputed for `coherence`.",
    )
    relaxation: float | None = Field(
        None,
        ge=0,
        le=50,
        description="The sigma, in samples of the finest axis, over which orientation is averaged. "
        "Left out, 1 to 1.3 for `anisotropic`; 4 for `coherence`, where it should exceed the gaps.",
    )

    def keeps_ground(self) -> bool:
        return False

    def recomputes(self) -> bool:
        return self.kind == "coherence" if self.tensor is None else self.tensor == "recomputed"

    def tuned(self) -> tuning.Tuning:
        return {
            "linear": tuning.LINEAR,
            "perona_malik": tuning.PERONA_MALIK[self.diffusivity],
            "anisotropic": tuning.ANISOTROPIC["recomputed" if self.recomputes() else "fixed"],
            "coherence": tuning.COHERENCE,
        }[self.kind]

    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"The parameter {name} has no effect on {self.kind} diffusion."
            for name in _IGNORED[self.kind]
            if getattr(self, name) != type(self).model_fields[name].default
        )


@dataclass(frozen=True, eq=False)
class _Plan:
    time: float
    #: For each component: the time of a linear diffusion that follows,
    blurs: Sequence[float]
    #: and the factor that puts its gradient in units of the contrast.
    scales: NDArray[np.float64]
    #: In the caller's units.
    contrast: float


def diffusion(signal: Signal, params: DiffusionParams) -> Estimate:
    """Let the signal flow, held back across its structure (Felsberg, lecture on image enhancement)."""
    measured = params.components(signal)
    gapless = Gapless.of(_to_diffuse(measured, params))
    with progress.share(0.06):
        plan = _plan(gapless, params)
    values = _flow(gapless.values, plan, signal.spacing, params) if plan.time else gapless.values.copy()
    for index in np.flatnonzero(plan.blurs).tolist():
        values[index] = flows.linear(values[index, None], plan.blurs[index], signal.spacing)[0]
    estimate = gapless.estimate(values)
    if gapless.components.model.stabiliser.changes_values and signal.certainty is None:
        # It was the stabilised values whose mean the flow conserved.
        for after, before in zip(estimate.values, signal.values, strict=True):
            after += np.float32(before.mean(dtype=np.float64) - after.mean(dtype=np.float64))
    used = {"time": plan.time} if params.kind == "linear" else {"time": plan.time, "contrast": plan.contrast}
    return replace(estimate, report={**measured.report(), "diffusion": used}, warnings=params.warnings())


def _to_diffuse(components: Components, params: DiffusionParams) -> Components:
    """Without the corrections that would shift the mean, or bend a blur or a contrast that the caller set."""
    signal, model, values = components.signal, components.model, components.values
    stabiliser = Stabiliser.plain(signal.channels)
    if params.noise in ("poisson", "speckle") or (params.kind != "linear" and params.contrast is None):
        stabiliser = replace(model.stabiliser, clippings=stabiliser.clippings)
    elif model.stabiliser.changes_values:
        values = model.basis.components(signal.values)
    model = replace(model, stabiliser=stabiliser, has_blanks=False)
    components = replace(components, model=model).with_values(values)
    is_wanted = params.time or (params.kind == "coherence" and params.strength)
    return open_to_change(components) if is_wanted else components


def _plan(gapless: Gapless, params: DiffusionParams) -> _Plan:
    signal, tuned = gapless.components.signal, params.tuned()
    time, blurs = params.time, [0.0] * len(gapless.values)
    if time is None and gapless.components.is_noise_free:
        time = 0.0
    elif time is None and params.kind == "coherence":
        time = tuned.time * params.strength
    rings = []
    if time is None or len(gapless.values) > 1:
        rings = list(map(Rings.measure, spectra_of(gapless.values, signal.spacing), gapless.noise))
    if time is None:
        time, blurs = tuned.times(rings, signal.spacing)
    in_channels = np.mean(gapless.components.basis.inverse**2, axis=0)
    if params.contrast is not None:
        contrast = max(params.contrast / signal.units.scale, tuning.LEAST_CONTRAST)
        return _Plan(time, blurs, np.sqrt(in_channels) / contrast, params.contrast)
    contrasts = tuned.contrasts(gapless.noise, Grid.survey(signal.shape, signal.spacing))
    pooled = float(np.sqrt(np.sum(in_channels * contrasts**2))) * signal.units.scale
    return _Plan(time, blurs, np.sqrt(detail_shares(rings) if rings else 1) / contrasts, pooled)


def _flow(values: Floats, plan: _Plan, spacing: Sequence[float], params: DiffusionParams) -> Floats:
    if params.kind == "linear":
        return flows.linear(values, plan.time, spacing)
    if params.kind == "perona_malik":
        schedule = flows.Schedule(plan.time, spacing, params.iterations)
        return flows.perona_malik(values, schedule, plan.scales, params.diffusivity == "exponential")
    tuned = params.tuned()
    steering = flows.Steering(
        tuned.presmoothing,
        tuned.relaxation if params.relaxation is None else params.relaxation,
        plan.scales,
        tuning.coherence_diffusivities if params.kind == "coherence" else tuning.edge_diffusivities,
    )
    return flows.steered(
        values, plan.time, spacing, steering, params.iterations if params.recomputes() else 1
    )


METHOD = Method(
    name="diffusion",
    summary="Linear, Perona-Malik, anisotropic or coherence-enhancing diffusion, which conserves the mean.",
    dimensions=(2, 3),
    params=DiffusionParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=diffusion,
    bytes_per_sample=56,
)
