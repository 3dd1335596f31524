"""These need the extra `train`: `make test-training` installs it."""

import json

import numpy as np
import pytest
from PIL import Image
from skimage import data

torch = pytest.importorskip("torch", reason="PyTorch is in the extra train.")

from pellucid.core.network import session  # noqa: E402
from training import __main__ as command  # noqa: E402
from training import batching, examples, keeping, loop  # noqa: E402
from training.courses import DENOISER  # noqa: E402
from training.model import Network  # noqa: E402
from training.simulation.scenes import Scenes  # noqa: E402

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    Image.fromarray(data.astronaut()).save(folder / "picture.png")
    return folder


@pytest.fixture(scope="module")
def scenes(folder):
    return Scenes([folder / "picture.png"], np.random.default_rng(0), share_generated=0)


def new_run(checkpoint, **schedule):
    torch.manual_seed(0)
    return loop.Run(DENOISER, Network(), loop.Schedule(captures=1, **schedule), checkpoint, CPU)


def test_a_resumed_run_ends_with_the_same_weights(tmp_path, monkeypatch, scenes):
    monkeypatch.setattr(loop, "_SECONDS_BETWEEN_CHECKPOINTS", 0)
    monkeypatch.setattr(batching, "_STEPS_APART", 2)
    whole = new_run(tmp_path / "whole.pt", steps=4, uses=2)
    assert len(list(whole.train(scenes))) == 4
    stopped = new_run(tmp_path / "resumed.pt", steps=4, uses=2).train(scenes)
    next(stopped), next(stopped)
    resumed = new_run(tmp_path / "resumed.pt", steps=4, uses=2)
    assert resumed.progress.steps == 2
    list(resumed.train(scenes))
    torch.testing.assert_close(resumed.averaged.state_dict(), whole.averaged.state_dict(), atol=0, rtol=0)
    with pytest.raises(ValueError, match="'steps': 4"):
        new_run(tmp_path / "resumed.pt", steps=6)


def test_a_run_gives_the_mean_of_its_steps_weighted_by_their_number(tmp_path, monkeypatch, scenes):
    monkeypatch.setattr(loop, "_SECONDS_BETWEEN_CHECKPOINTS", 0)
    monkeypatch.setattr(loop, "_WARM_UP_STEPS", 1)
    run = new_run(tmp_path / "run.pt", steps=3)
    first, second, third = (
        torch.cat([weights.flatten() for weights in run.network.parameters()]) for _ in run.train(scenes)
    )
    averaged = torch.cat([weights.flatten() for weights in run.averaged.parameters()])
    assert (third - first).abs().max() > 1e-3
    torch.testing.assert_close(averaged, (first + 2 * second + 3 * third) / 6)


@pytest.mark.filterwarnings("ignore:This DataLoader will create", "ignore:This process .* is multi-threaded")
def test_workers_make_the_same_batches(scenes):
    alone, shared = (
        batching.batches(DENOISER.lessons, scenes, 1, 3, batching.Batching(4, 1), workers, CPU)
        for workers in (0, 2)
    )
    for own, other in zip([next(alone) for _ in range(6)], shared, strict=False):
        torch.testing.assert_close(other, own, atol=0, rtol=0)


def test_a_turned_example_is_that_of_the_turned_capture(scenes):
    random = np.random.default_rng(0)
    capture = examples.any_capture(random, scenes)
    turned = capture.through(lambda part: part[::-1].swapaxes(0, 1))
    own, other = (examples.example(np.random.default_rng(3), each) for each in (capture, turned))
    assert own.is_blind.all()
    for part, expected in zip(batching._turned(own, 6), other, strict=True):
        torch.testing.assert_close(
            part.float(), expected.float(), atol=1 if part is own.context else 2e-3, rtol=0.05
        )


def test_a_step_with_a_gradient_that_is_not_finite_changes_nothing(tmp_path, monkeypatch, scenes):
    def spoilt(*arguments):
        for batch in batching.batches(*arguments):
            examples.Example(*batch).noise[0, 0, 5, 5] = torch.nan
            yield batch

    monkeypatch.setattr(loop, "batches", spoilt)
    run = new_run(tmp_path / "run.pt", steps=2)
    before = {name: weights.clone() for name, weights in run.network.state_dict().items()}
    list(run.train(scenes))
    assert (run.progress.steps, run.progress.skipped) == (2, 2)
    torch.testing.assert_close(run.network.state_dict(), before, atol=0, rtol=0)


def test_it_learns(tmp_path, monkeypatch, scenes):
    batch = examples.Example(
        *next(batching.batches(DENOISER.lessons, scenes, 0, 4, batching.Batching(1, 1), 0, CPU))
    )
    monkeypatch.setattr(loop, "batches", lambda *_: iter(lambda: batch, None))
    monkeypatch.setattr(loop, "_WARM_UP_STEPS", 1)
    run = new_run(tmp_path / "run.pt", steps=25)

    def error():
        found = run.network(batch.colours, batch.unit, batch.context, batch.spectra)
        return (found.noise - batch.noise).square().mean().item()

    before = error()
    list(run.train(scenes))
    assert error() < 0.8 * before


def test_a_run_starts_from_the_kept_weights_and_adds_to_their_record(tmp_path, monkeypatch, folder, scenes):
    monkeypatch.setattr(command, "Scenes", lambda *_: scenes)
    kept, output = tmp_path / "kept", tmp_path / "shipped"
    keeping.keep(start := keeping.load(Network(), keeping.KEPT), earlier := keeping.runs(keeping.KEPT), kept)
    places = {"--kept": kept, "--output": output, "--checkpoint": tmp_path / "run.pt"}
    command.main([str(folder), "--steps", "2", "--captures", "1", *(f"{k}={v}" for k, v in places.items())])
    *old, new = json.loads((kept / keeping.RECORD_FILE).read_text())
    assert old == earlier
    assert (new["steps"], new["seed"], new["pictures"]["count"]) == (2, len(earlier), 1)
    before, after = (
        torch.nn.utils.parameters_to_vector(each.parameters())
        for each in (start, keeping.load(Network(), kept))
    )
    assert 0 < (after - before).norm() < 0.01 * before.norm()
    assert {path.name for path in output.iterdir()} == {session.CORE_FILE, session.BANDS_FILE}
