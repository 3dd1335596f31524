"""The 8-bit cores, loaded into ONNX Runtime."""

import os
from functools import cache
from pathlib import Path
from typing import Any

from pellucid.core.network.coding import SCALES

WEIGHTS = Path(__file__).with_name("weights")
CORE_FILE, BANDS_FILE = "core.onnx", "bands.npz"
INPUTS = (*(f"bands {scale}" for scale in range(SCALES)), "context")
ENLARGER_FILE, ENLARGER_INPUT = "enlarger.onnx", "differences"


def quiet_runtime() -> Any:
    """The module onnxruntime. Its official builds send telemetry, unless told not to before the import."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    return onnxruntime


def core(name: str = CORE_FILE) -> Any:
    """Each call of its `run` computes on the calling thread alone, so threads change nothing."""
    return _load(WEIGHTS / name, os.getpid())


@cache
def _load(weights: Path, process: int) -> Any:
    """Keyed by process too, because a forked child must not share its parent's locks."""
    onnxruntime = quiet_runtime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    # It would keep a plan for every size of tile that it ever met.
    options.enable_mem_pattern = False
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(weights.read_bytes(), options, ["CPUExecutionProvider"])
