"""Writing the network as ONNX."""

import io
import warnings
from pathlib import Path

import onnx
import torch
from onnx import numpy_helper

from pellucid.core.network.cells import CELL
from pellucid.core.network.inputs import CONTEXT
from pellucid.core.network.session import FILES
from training.model import Network

_INPUTS, _OUTPUTS = ["detail", "context"], ["noise", "variance", "spectra", "odds"]
_LEAST_HALVED = 1000


def export(network: Network, folder: Path) -> None:
    """For tiles of any whole number of cells. Grey has a file of its own, which skips the work on colour."""
    folder.mkdir(parents=True, exist_ok=True)
    for channels, name in FILES.items():
        (folder / name).write_bytes(_traced(network, channels))


def _traced(network: Network, channels: int) -> bytes:
    traced = io.BytesIO()
    with torch.no_grad(), warnings.catch_warnings():
        # The newer exporter writes the source's paths into the file.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network,
            (torch.ones(1, channels, 4 * CELL, 4 * CELL), torch.ones(1, CONTEXT, 4, 4)),
            traced,
            input_names=_INPUTS,
            output_names=_OUTPUTS,
            dynamic_axes={
                name: {0: "tiles", 2: f"{name} rows", 3: f"{name} columns"} for name in _INPUTS + _OUTPUTS
            },
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(traced.getvalue())
    _store_as_half(model.graph)
    return bytes(model.SerializeToString())


def _store_as_half(graph: onnx.GraphProto) -> None:
    """Halves the file. The weights are float32 again once it is loaded."""
    for weights in graph.initializer:
        if (values := numpy_helper.to_array(weights)).size >= _LEAST_HALVED:
            name = weights.name
            weights.CopyFrom(numpy_helper.from_array(values.astype("float16"), f"{name} stored"))
            graph.node.insert(
                0, onnx.helper.make_node("Cast", [weights.name], [name], to=onnx.TensorProto.FLOAT)
            )
