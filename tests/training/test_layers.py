"""These need the extra `train`: `make test-training` installs it."""

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="PyTorch is in the extra train.")

from scenes.noises import add_noise  # noqa: E402
from scenes.pictures import astronaut  # noqa: E402
from training import examples, keeping, layers  # noqa: E402
from training.model import Network  # noqa: E402


@pytest.mark.parametrize("limits", [layers.SIGNED, layers.RECTIFIED])
def test_features_near_the_limits_get_the_gradient_of_a_penalty(limits):
    start = 200 * torch.randn(2, 3, 6, 6, generator=torch.Generator().manual_seed(0))
    own, other = (start.clone().requires_grad_() for _ in range(2))
    layers.rounded(layers.kept_in_range(own * 1, limits), limits).sum().backward()
    sample = other[..., ::3, ::3]
    beyond = (sample - 0.75 * limits[1]).relu() + (-96 - sample).relu()
    (other.clamp(*limits).sum() + 0.03 * (beyond / 32).square().mean()).backward()
    torch.testing.assert_close(own.grad, other.grad, atol=1e-7, rtol=1e-5)


def test_no_layer_of_the_kept_network_is_saturated_or_silent():
    network, shares = keeping.load(Network(), keeping.KEPT), {}
    for name, layer in network.core.named_modules():
        if isinstance(layer, layers.Convolution):

            def note(layer, _, features, name=name):
                is_clipped = (features == layer.limits[1]) | (features == layers.SIGNED[0])
                shares[name] = is_clipped.float().mean().item(), features.ne(0).float().mean().item()

            layer.register_forward_hook(note)
    truth = astronaut()[:224, :224] / np.float32(255)
    capture = examples.Capture(add_noise(truth, 0.05), truth, truth)
    with torch.no_grad():
        network(*(part[None] for part in examples.example(np.random.default_rng(3), capture)[:4]))
    assert len(shares) > 40
    assert {name: pair for name, pair in shares.items() if pair[0] > 0.1 or pair[1] < 0.005} == {}
