"""The exported network against PyTorch's. These need the extra `train`: `make test-training` installs it."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="PyTorch is in the extra train.")

import onnx  # noqa: E402

from pellucid.core.network import session  # noqa: E402
from pellucid.core.network.briefing import network_inputs  # noqa: E402
from pellucid.core.network.forward import forward  # noqa: E402
from pellucid.core.network.inputs import opponent  # noqa: E402
from pellucid.core.network.prediction import plane_overview  # noqa: E402
from scenes.measures import rms  # noqa: E402
from scenes.noises import add_noise  # noqa: E402
from scenes.pictures import astronaut  # noqa: E402
from training import keeping, layers, model  # noqa: E402
from training.export import export  # noqa: E402


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    export(keeping.load(model.Network(), keeping.KEPT), folder := tmp_path_factory.mktemp("weights"))
    return folder


def constants(folder):
    graph = onnx.load(folder / session.CORE_FILE).graph
    return [onnx.numpy_helper.to_array(constant) for constant in graph.initializer]


def test_the_shipped_weights_are_the_kept_ones(exported):
    np.testing.assert_equal(constants(exported), constants(session.WEIGHTS))
    with (
        np.load(exported / session.BANDS_FILE) as own,
        np.load(session.WEIGHTS / session.BANDS_FILE) as shipped,
    ):
        np.testing.assert_equal(dict(own), dict(shipped))


def test_no_two_products_can_overflow_16_bits(exported):
    """A processor without VNNI adds them so, with saturation."""
    weights = [part for part in constants(exported) if part.dtype == np.int8 and part.ndim == 4]
    assert sum(part.size for part in weights) > 10**6
    assert 2 * 255 * max(np.abs(part.astype(int)).max() for part in weights) < 2**15


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("rounds", [True, False], ids=["as trained", "float features"])
def test_eight_bits_agree_with_float(channels, rounds, exported, monkeypatch):
    monkeypatch.setattr(session, "WEIGHTS", exported)
    if not rounds:
        for module in (layers, model):
            monkeypatch.setattr(module, "rounded", lambda features, limits: features.clamp(*limits))
    truth = np.ascontiguousarray(astronaut()[:96, :176, :channels].transpose(2, 0, 1))
    noisy = add_noise(truth, 20)
    inputs = network_inputs(noisy, plane_overview(noisy, None))
    (own,) = forward([inputs])
    colours = np.pad(inputs.colours, [(0, 3 - channels), (0, 0), (0, 0)])
    with torch.no_grad():
        found = keeping.load(model.Network(), keeping.KEPT)(
            *(torch.from_numpy(part)[None] for part in (colours, *inputs[1:]))
        )
    noise, variance, spectra, odds = (part[0].numpy() for part in found)
    added = opponent(noisy - truth)
    assert rms(own.noise - noise[:channels]) < 0.03 * rms(added)
    assert rms(own.noise - added) == pytest.approx(rms(noise[:channels] - added), rel=0.005)
    assert rms(np.log(own.variance / variance)) < 0.1
    assert rms(own.spectra - spectra) < 0.03 * rms(spectra)
    np.testing.assert_allclose(own.votes, 1 / (1 + np.exp(-odds[0])), atol=0.02)


@pytest.mark.skipif(not shutil.which("valgrind"), reason="Valgrind stands in for a processor without VNNI.")
def test_a_processor_without_vnni_gives_the_same_bytes(exported):
    """Half of the inputs are 255, so that sums would saturate if they could."""
    program = """
import hashlib, pathlib, sys, numpy
from numpy._core._multiarray_umath import __cpu_features__ as features
from pellucid.core.network import session

session.WEIGHTS, random = pathlib.Path(sys.argv[1]), numpy.random.default_rng(0)
inputs = {
    each.name: random.choice([0, 40, 255, 255], (1, 64 >> level, 64 >> level, each.shape[3])).astype("u1")
    for level, each in enumerate(session.core().get_inputs(), 1)
}
answers = session.core().run(None, inputs)
print(features["AVX512VNNI"], *(hashlib.sha256(part).hexdigest() for part in answers))
"""
    own, emulated = (
        subprocess.check_output([*emulator, sys.executable, "-c", program, exported], text=True).split()
        for emulator in ([], ["valgrind", "--quiet", "--tool=none"])
    )
    assert emulated == ["False", *own[1:]]
