"""These need the extra `train`: `make test-training` installs it."""

import numpy as np
import pytest
from PIL import Image
from skimage import data

torch = pytest.importorskip("torch", reason="PyTorch is in the extra train.")

import onnx  # noqa: E402

from pellucid.core.network import enlarger, session  # noqa: E402
from pellucid.core.network.inputs import opponent  # noqa: E402
from scenes.measures import rms  # noqa: E402
from scenes.pictures import astronaut  # noqa: E402
from training import keeping, loop  # noqa: E402
from training.courses import ENLARGER  # noqa: E402
from training.simulation.scenes import Scenes  # noqa: E402


@pytest.fixture(scope="module")
def network():
    return keeping.load(ENLARGER.network(), ENLARGER.kept)


def test_the_shipped_weights_are_the_kept_ones(network, tmp_path):
    ENLARGER.export(network, tmp_path)
    own, shipped = (onnx.load(folder / session.ENLARGER_FILE).graph for folder in (tmp_path, session.WEIGHTS))
    assert own == shipped


@pytest.mark.parametrize(("channels", "factor"), [(1, 2), (3, 2), (3, 4)])
def test_the_kernels_and_eight_bits_agree_with_pytorch(network, channels, factor):
    given = np.ascontiguousarray(astronaut()[:64, 100:180, :channels].transpose(2, 0, 1))
    error = np.full(given.shape[1:], 0.5, np.float32)
    made, claimed = enlarger.forward(given, error, factor)
    seen = np.concatenate([np.pad(opponent(given), [(0, 3 - channels), (0, 0), (0, 0)]), error[None]])
    with torch.no_grad():
        colours, errors = (part[0].numpy() for part in network(torch.from_numpy(seen)[None], factor))
    detail = made - enlarger.forward(given, error, factor, trained=False)[0]
    assert rms(opponent(made) - colours[:channels]) < 0.1 * rms(detail)
    assert rms(np.log(claimed / errors[0])) < 0.05


def test_it_learns(tmp_path, monkeypatch):
    Image.fromarray(data.astronaut()).save(tmp_path / "picture.png")
    scenes = Scenes([tmp_path / "picture.png"], np.random.default_rng(0), share_generated=0)
    torch.manual_seed(0)
    cpu, schedule = torch.device("cpu"), loop.Schedule(captures=2, uses=1, steps=25)
    batch = next(loop.batches(ENLARGER.lessons, scenes, 0, 0, schedule, 0, cpu))
    monkeypatch.setattr(loop, "batches", lambda *_: iter(lambda: batch, None))
    monkeypatch.setattr(loop, "_WARM_UP_STEPS", 1)
    run = loop.Run(ENLARGER, ENLARGER.network(), schedule, tmp_path / "run.pt", cpu)
    before = ENLARGER.losses().of(run.network, batch, torch.float32)
    list(run.train(scenes))
    assert (ENLARGER.losses().of(run.network, batch, torch.float32) < before).all()
