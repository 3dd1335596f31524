"""Peers that are not installed by default, because of their size or a licence that forbids commercial use."""

import sys
from collections.abc import Callable
from importlib import import_module

import numpy as np

from benchmarks.harness import Data
from pellucid.core.network.session import quiet_runtime
from pellucid.core.runtime.parallel import thread_count
from scenes.measures import Array

#: It is told sigma, or for bm3d a power spectrum.
Denoiser = Callable[[Array, float | Array], Array]


def _optional(package: str, function: str) -> Denoiser | None:
    vars(np).setdefault("trapz", np.trapezoid)  # bm4d still calls it by the name that NumPy has dropped.
    try:
        denoiser: Denoiser = getattr(import_module(package), function)
    except ImportError:
        print(f"{package} is left out; to compare with it: pip install {package}", file=sys.stderr)
        return None
    return denoiser


def bm3d(*, colour: bool = False) -> Denoiser | None:
    return _optional("bm3d", "bm3d_rgb" if colour else "bm3d")


def bm4d() -> Denoiser | None:
    return _optional("bm4d", "bm4d")


def ffdnet(data: Data, *, colour: bool) -> Denoiser | None:
    """The published weights, on all cores, if the data folder has them."""
    if (path := data.find(f"peers/ffdnet_{'color' if colour else 'gray'}.onnx")) is None:
        return None
    runtime = quiet_runtime()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = thread_count()
    # Its idle threads would take the cores from whatever is timed next.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    session = runtime.InferenceSession(path, options, ["CPUExecutionProvider"])

    def denoise(noisy: Array, sigma: float | Array) -> Array:
        height, width = noisy.shape[:2]
        even = np.pad(np.atleast_3d(noisy), ((0, height % 2), (0, width % 2), (0, 0)), "edge")
        given = np.ascontiguousarray(even.transpose(2, 0, 1)[None], np.float32) / 255
        (found,) = session.run(None, {"x": given, "sigma": np.array([sigma / 255], np.float32)})
        return np.asarray(255 * found[0].transpose(1, 2, 0)[:height, :width].reshape(noisy.shape))

    return denoise
