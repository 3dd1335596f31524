import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, sparse
from scipy.sparse.csgraph import maximum_flow

from pellucid.core.channels.minimum_cut import minimum_cut


def energy(labels, gains, penalty):
    """Equation 2.24, for labellings along the leading axes."""
    outline = sum(np.diff(labels, axis=axis).sum(axis=(-2, -1)) for axis in (-2, -1))
    return penalty * outline - (labels * gains).sum(axis=(-2, -1), dtype=float)


@settings(max_examples=60)
@given(
    shape=st.sampled_from([(1, 1), (1, 9), (7, 2), (3, 4), (3, 5)]),
    penalty=st.sampled_from([0, 0.1, 0.3, 1]),
    seed=st.integers(0, 999),
)
def test_the_energy_equals_brute_force(shape, penalty, seed):
    gains = np.random.default_rng(seed).uniform(-0.7, 0.7, shape).round(1).astype(np.float32)
    every = (
        (np.arange(1 << gains.size)[:, None] >> np.arange(gains.size) & 1).astype(bool).reshape(-1, *shape)
    )
    found = energy(minimum_cut(gains, penalty), gains, penalty)
    assert found == pytest.approx(energy(every, gains, penalty).min(), abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_energy_equals_the_greatest_flow_on_a_larger_grid(seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((60, 70)), seed / 3)
    gains, penalty = np.rint(8 * field / field.std()).astype(np.int32), 10
    nodes, source, sink = np.arange(gains.size).reshape(gains.shape), gains.size, gains.size + 1
    graph = sparse.lil_array((sink + 1, sink + 1), dtype=np.int32)
    for first, second in ((nodes[1:], nodes[:-1]), (nodes[:, 1:], nodes[:, :-1])):
        graph[first.ravel(), second.ravel()] = graph[second.ravel(), first.ravel()] = penalty
    graph[source, nodes.ravel()], graph[nodes.ravel(), sink] = gains.ravel().clip(0), (-gains).ravel().clip(0)
    flow = maximum_flow(graph.tocsr(), source, sink).flow_value
    assert (
        energy(minimum_cut(gains.astype(np.float32), penalty), gains, penalty) == flow - gains.clip(0).sum()
    )
