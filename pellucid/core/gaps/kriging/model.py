"""Which variogram suits the data, found by predicting known samples from the others."""

from dataclasses import dataclass

import numpy as np

from pellucid.core.filters.sampling import spread_out
from pellucid.core.gaps.kriging.neighbours import Indices, Neighbours, nearest, search_order
from pellucid.core.gaps.kriging.predictor import Prediction, Samples, predict
from pellucid.core.gaps.kriging.steering import Metric
from pellucid.core.signal import Floats

_MOST_TRIALS = 768
_FEWEST_TRIALS = 48
_TRIAL_NEIGHBOURS = 16
# Another model has to be this much better than the usual one, or chance would decide.
_MARGIN = 0.98


@dataclass(frozen=True)
class Model:
    #: The variogram rises as the distance to the power 2 - 2 ^ (1 - roots): 1, 1.5, 1.75 and so on.
    roots: int = 2
    #: The least eigenvalue of the metric, over the mean one.
    roundness: float = 0.005
    #: The noise of every sample, in units of the variogram at distance 1.
    noise: float = 0.0
    #: The nugget of a sample that comes from the coarser grid.
    anchor: float = 1.5

    def predict(
        self, samples: Samples, targets: Indices, found: Neighbours, steering: Metric | None
    ) -> tuple[Prediction, Floats]:
        """The prediction, and the energy of the gradient there."""
        if steering is None:
            metric = np.diag(np.square(samples.spacing, dtype=np.float32))[..., None].repeat(len(targets), -1)
            energy = np.zeros(len(targets), np.float32)
        else:
            metric, energy = steering.metric(targets, samples.spacing, self.roundness)
        return predict(samples, targets, found, metric, self.noise, self.roots), energy


PHOTOGRAPH = Model()
_MODELS = (
    PHOTOGRAPH,
    Model(roots=1),
    Model(roots=1, noise=1.0),
    Model(roots=1, roundness=0.1, noise=5.0),
    # All but a thin-plate spline, for smooth surfaces.
    Model(roots=5, roundness=3.0, anchor=0.01),
)


def choose_model(samples: Samples, weights: Floats, targets: Indices, steering: Metric) -> Model:
    """The model that best predicts the known samples beside the targets, each left out in turn."""
    some = targets[spread_out(len(targets), _MOST_TRIALS)]
    beside = nearest(samples.nugget, samples.spacing, some, 1, but_itself=True)[: len(some), 0]
    trials = np.unique((some + search_order(weights.shape, samples.spacing)[1][beside])[beside >= 0])
    trials = trials[weights.reshape(-1)[trials] == 1]
    if len(trials) < _FEWEST_TRIALS:
        return PHOTOGRAPH
    found = nearest(samples.nugget, samples.spacing, trials, _TRIAL_NEIGHBOURS, but_itself=True)
    truth = samples.values.reshape(len(samples.values), -1)[:, trials]
    errors = [
        np.mean((model.predict(samples, trials, found, steering)[0].values - truth) ** 2) for model in _MODELS
    ]
    errors[0] *= _MARGIN
    return _MODELS[int(np.argmin(errors))]
