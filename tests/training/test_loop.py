"""These need the extra `train`, which `make test` does not install."""

import numpy as np
import pytest
from PIL import Image
from skimage import data

torch = pytest.importorskip("torch", reason="PyTorch is in the extra train.")

from pellucid.core.network.inputs import CONTEXT  # noqa: E402
from pellucid.core.network.session import FILES, quiet_runtime  # noqa: E402
from training import examples, loop, winograd  # noqa: E402
from training.export import export  # noqa: E402
from training.model import Network  # noqa: E402
from training.simulation.scenes import Scenes  # noqa: E402


def test_winograd_s_convolution_and_its_gradients_are_pytorch_s():
    torch.manual_seed(0)
    features, weights = (
        torch.randn(2, 16, 8, 12, requires_grad=True),
        torch.randn(32, 16, 3, 3, requires_grad=True),
    )
    pull = torch.randn(2, 32, 8, 12)
    fast, plain = (
        winograd.convolve(features, weights),
        torch.nn.functional.conv2d(features, weights, padding=1),
    )
    torch.testing.assert_close(fast, plain, atol=1e-3, rtol=0)
    for own, expected in zip(
        *(torch.autograd.grad(out, (features, weights), pull) for out in (fast, plain)), strict=True
    ):
        torch.testing.assert_close(own, expected, atol=1e-3, rtol=0)


def test_a_resumed_run_ends_with_the_same_weights(tmp_path, monkeypatch):
    for module in (examples, loop):
        monkeypatch.setattr(module, "ROUND", 2)
    monkeypatch.setattr(loop, "_ROUNDS_BETWEEN_CHECKPOINTS", 1)
    Image.fromarray(data.astronaut()).save(tmp_path / "picture.png")
    scenes = Scenes([tmp_path / "picture.png"], np.random.default_rng(0), share_generated=0)

    def stop():
        raise InterruptedError

    whole = loop.Run(0, 4, tmp_path / "whole.pt")
    whole.train(scenes, lambda: None)
    with pytest.raises(InterruptedError):
        # Until its rates begin to fall, a run does not depend on its length.
        loop.Run(0, 8, tmp_path / "resumed.pt").train(scenes, stop)
    resumed = loop.Run(0, 4, tmp_path / "resumed.pt")
    assert resumed.step == 2
    resumed.train(scenes, lambda: None)
    torch.testing.assert_close(resumed.network.state_dict(), whole.network.state_dict(), atol=0, rtol=0)
    with pytest.raises(ValueError, match="--steps 4"):
        loop.Run(0, 6, tmp_path / "resumed.pt")


@pytest.mark.parametrize("channels", FILES)
def test_the_exported_network_is_the_trained_one_at_another_size(channels, tmp_path):
    torch.manual_seed(0)
    network, detail, context = Network(), torch.randn(2, 3, 32, 80), torch.rand(2, CONTEXT, 2, 5)
    detail[:, channels:] = 0
    export(network, tmp_path)
    session = quiet_runtime().InferenceSession(tmp_path / FILES[channels])
    found = session.run(None, {"detail": detail[:, :channels].numpy(), "context": context.numpy()})
    for own, expected in zip(found, network(detail, context), strict=True):
        np.testing.assert_allclose(own, expected.detach()[:, : own.shape[1]], atol=5e-3, rtol=5e-3)
