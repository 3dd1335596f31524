"""The repairs that `auto` makes before it denoises."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pellucid.core.certainty import PLAINLY_VISIBLE, estimate_with_error
from pellucid.core.filters.resample import enlarge
from pellucid.core.noise_model import rician
from pellucid.core.noise_model.impulses import USUAL_THRESHOLD
from pellucid.core.noise_model.tile_sampling import as_planes
from pellucid.core.repairs import diagnosis
from pellucid.core.repairs.diagnosis import Sample
from pellucid.core.runtime import progress
from pellucid.core.signal import Estimate, Floats, Signal
from pellucid.restore import defects, deinterlace, destripe

_COMBED = (
    "The picture shows the comb of interlacing, which a single frame cannot confirm, so it was left in. To "
    "remove it, use the method deinterlace."
)
_BLOCKY = (
    "The clip is coarsely compressed. Its blocks were smoothed, but the detail is lost: a copy at a higher "
    "bit rate is the only remedy."
)
_RICIAN = (
    "The background has the noise of a magnitude image, as in MRI, which makes dark parts read too high. To "
    "remove that floor, set noise to rician."
)
#: The RMS error that a video codec leaves: as a factor and a power of its quantiser's step, in 8-bit levels,
#: and as a factor on the steps that show between its blocks. `python -m training.fit` fits both.
CODEC_ERROR = (0.421, 0.752)
BLOCK_ERROR = 1.41
# From this step on, which is H.264's QP 28 for a key frame, the loss is plain to see.
_COARSE_STEP = 16
# The sigma of the white noise that stands for the artefacts, as a share of that error.
_ARTEFACT_SHARE = 0.8


@dataclass(eq=False)
class Treatment:
    """A signal on its way through the repairs."""

    signal: Signal
    #: For the report: what was found, and what was done.
    faults: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    #: The variance of the error that no denoiser will see. It broadcasts to the values.
    error: Floats | None = None
    #: In working units: the least noise to remove, where a codec's artefacts stand in for it.
    least_sigma: float = 0.0

    def note(self, fault: str, action: str | None, **details: Any) -> None:
        self.faults.append({"fault": fault, "action": action, **details})

    def add_error(self, variance: Floats) -> None:
        self.error = variance if self.error is None else self.error + variance

    def finished(self, estimate: Estimate, given: Signal) -> Estimate:
        """The denoiser's estimate of the repaired signal, as one of the signal that was `given`."""
        if estimate.untouched is not None and self.signal is not given:
            same = (self.signal.values == given.values) & (self.signal.weights() > 0)
            estimate = replace(estimate, untouched=estimate.untouched & same)
        if self.error is not None and estimate.uncertainty is not None:
            whole = estimate_with_error(estimate.values, np.square(estimate.uncertainty) + self.error, 0)
            certainty = np.minimum(estimate.certainty, whole.certainty)
            estimate = replace(estimate, certainty=certainty, uncertainty=whole.uncertainty)
        report = {**estimate.report, "faults": self.faults}
        return replace(estimate, report=report, warnings=(*self.warnings, *estimate.warnings))


@progress.share(0.05)
def repair(signal: Signal) -> Treatment:
    """Each fault would hide the next, or be smeared by its repair."""
    treatment, sample = Treatment(signal), Sample.of(signal)
    for mend in (_impulses, _patterns, _interlacing, _blocking) if sample else ():
        before = treatment.signal
        assert sample is not None
        with progress.share(0.25):
            mend(treatment, sample)
        sample = sample if treatment.signal is before else Sample.of(treatment.signal)
    return treatment


def _impulses(treatment: Treatment, sample: Sample) -> None:
    if diagnosis.has_impulses(sample):
        mended = defects.defects(treatment.signal, defects.DefectsParams(threshold=USUAL_THRESHOLD))
        _take(treatment, mended)
        treatment.note("impulses", "defects", samples=mended.report["defects"])


def _patterns(treatment: Treatment, sample: Sample) -> None:
    signal = treatment.signal
    # Many scanners leave a fainter wave, which nobody sees.
    if destripe.has_waves(signal, PLAINLY_VISIBLE):
        values, variance = signal.values.copy(), np.zeros_like(signal.values)
        treatment.note("interference", "destripe", waves=destripe.remove_waves(signal, values, variance))
        treatment.signal = signal = replace(signal, values=values)
        treatment.add_error(variance)
        sample = Sample.of(signal) or sample
    if directions := signal.settled("striped", lambda: diagnosis.striped_directions(sample)):
        direction: Any = directions[0] if len(directions) == 1 else "both"
        mended = destripe.destripe(signal, destripe.DestripeParams(direction=direction, waves=False))
        if any(any(sigmas) for found in mended.report["stripes"].values() for sigmas in found.values()):
            _take(treatment, mended)
            treatment.note("stripes", "destripe", direction=direction)


def _interlacing(treatment: Treatment, sample: Sample) -> None:
    signal = treatment.signal
    if signal.axes == "TYX" and signal.settled_for_all(
        "combed", lambda: diagnosis.is_combed(sample, moving=True)
    ):
        mended = deinterlace.deinterlace(signal, deinterlace.DeinterlaceParams(layout="woven"))
        _take(treatment, mended)
        treatment.note("interlacing", "deinterlace", field_order=mended.report["field_order"])
    elif signal.axes == "YX" and diagnosis.is_combed(sample, moving=False):
        blocks = diagnosis.combs(as_planes(signal.values, 2)[:, 0])
        margins = [(0, 0), (0, 2), (0, 1)]
        treatment.add_error(enlarge(np.pad(blocks, margins, "edge"), (1, 8, 8), signal.values.shape))
        treatment.warnings.append(_COMBED)
        treatment.note("interlacing", None)


def _blocking(treatment: Treatment, sample: Sample) -> None:
    """A still picture's blocks are a JPEG's, which `deblock` knows far more about."""
    signal = treatment.signal
    if signal.axes != "TYX" or signal.certainty is not None:
        return
    step, level = signal.hints.get("quantiser", (0, 0))
    if step >= _COARSE_STEP:
        error = CODEC_ERROR[0] * step ** CODEC_ERROR[1] * level / signal.units.scale
    elif not (error := BLOCK_ERROR * diagnosis.block_steps(signal)):
        return
    treatment.least_sigma = _ARTEFACT_SHARE * error
    treatment.add_error(np.asarray(error**2, np.float32))
    treatment.warnings.append(_BLOCKY)
    treatment.note("blocking", "smoothed", error=error * signal.units.scale)


def note_rician_floor(treatment: Treatment, means: Floats) -> None:
    """Whether the floor is a fault depends on what is measured, so it is only told of and counted."""
    if sigma := rician.background_sigma(treatment.signal):
        above = means - np.float32(treatment.signal.units.zero)
        treatment.add_error(np.square(above - rician.amplitudes_for(above, sigma)))
        treatment.warnings.append(_RICIAN)
        treatment.note("rician floor", None, sigma=sigma * treatment.signal.units.scale)


def _take(treatment: Treatment, mended: Estimate) -> None:
    """What was missing stays so, for the denoiser to fill."""
    assert mended.uncertainty is not None
    known = treatment.signal.weights() > 0
    treatment.signal = replace(
        treatment.signal, values=mended.values * known, hints=treatment.signal.lasting_hints()
    )
    treatment.add_error(np.square(mended.uncertainty) * known)
