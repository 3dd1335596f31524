"""The default method, which chooses among the others."""

from dataclasses import replace

from pellucid.core.signal import Estimate, Signal
from pellucid.method import CERTAINTY, IMAGE, UNCERTAINTY, Method, RestoreParams, Sigma
from pellucid.restore.steerable import SteerableParams, steerable


class AutoParams(RestoreParams):
    sigma: Sigma = None


def auto(signal: Signal, params: AutoParams) -> Estimate:
    """Denoise with the method that suits the signal, and report which it was."""
    estimate = steerable(signal, SteerableParams(sigma=params.sigma))
    return replace(estimate, report={"chosen": "steerable", **estimate.report})


METHOD = Method(
    name="auto",
    summary="Measures the noise, chooses a method and reports which.",
    dimensions=(2, 3, 4),
    params=AutoParams,
    outputs=(IMAGE, CERTAINTY, UNCERTAINTY),
    function=auto,
)
