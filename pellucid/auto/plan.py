"""From findings and parameters to a step. It is a pure function: the machine and its load play no part."""

from dataclasses import dataclass
from typing import Any

from pellucid.auto.findings import Findings
from pellucid.auto.params import AutoParams
from pellucid.restore.denoise import ALL_PASSES
from pellucid.restore.effort import ALLOWANCE, STEERABLE_WORK, Choice, choose

# On photographs with noise added before compression, `deblock` gains more than a denoiser up to the first
# JPEG quality, and up to the second unless noise of this many 8-bit levels has survived.
_WORST_QUALITY, _POOR_QUALITY, _MOST_SURVIVING_NOISE = 25, 60, 5.5
#: In a camera's correlated noise, groups add about 0.2 dB to the network, and no more after so many passes.
#: They get the time that the network takes for 1.2 megapixels. In white noise they add 0.5 dB or more.
CORRELATED_PASSES, CORRELATED_ALLOWANCE = 3, 1_200_000


@dataclass(frozen=True)
class Denoising:
    method: str
    params: dict[str, Any]
    #: For the report: the method that does most, and why.
    chosen: str
    reason: str


def plan_denoising(found: Findings, params: AutoParams) -> Denoising:
    if found.jpeg is not None and _is_harmful(*found.jpeg, found.sigma):
        asked = {"strength": params.strength, "effort": params.effort}
        return Denoising("deblock", asked, "deblock", f"compressed at about JPEG quality {found.jpeg[0]}")
    passes, reason = _passes(found, params)
    has_network = found.network_work is not None and params.effort != "fast"
    chosen = "patch" if passes else "learned" if has_network else "steerable"
    if not found.sigma and has_network:
        chosen, reason = "learned", "no noise was found"
    elif found.sigma and found.profile.few_counts and params.trained:
        chosen, reason = "learned", "the counts are too few for a filter"
    asked = {
        "strength": params.strength,
        "trained": params.trained,
        "network": has_network,
    }
    fixed = {
        "adapt": found.may_differ_in_parts,
        "profile": found.profile,
        "passes": round(min(passes, ALL_PASSES), 4),
    }
    return Denoising("denoise", asked | fixed, chosen, reason)


def _is_harmful(quality: int, level: float, sigma: float) -> bool:
    """Whether a JPEG's artefacts are worse than its noise."""
    return quality <= _WORST_QUALITY or (quality <= _POOR_QUALITY and sigma <= _MOST_SURVIVING_NOISE * level)


def _passes(found: Findings, params: AutoParams) -> Choice:
    size, work = (found.samples, found.dimensions), found.network_work or 0
    if not (work and found.is_seen_whole):
        return choose(*size, params.effort, work + STEERABLE_WORK, ALLOWANCE)
    if all(part.kind == "white" for part in found.profile.components):
        return choose(*size, params.effort, work, ALLOWANCE)
    choice = choose(*size, params.effort, work, CORRELATED_ALLOWANCE)
    return choice._replace(passes=min(choice.passes, CORRELATED_PASSES))
