"""Writing the networks as the package ships them: the cores as ONNX in 8 bits, and the filters in float."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import nn

from pellucid.core.network.briefing import CONTEXT
from pellucid.core.network.coding import FILTERS, SCALES, STEPS
from pellucid.core.network.enlarger_coding import SHOWN
from pellucid.core.network.session import BANDS_FILE, CORE_FILE, ENLARGER_FILE, ENLARGER_INPUT, INPUTS
from training.enlarger.model import Enlarger
from training.layers import RECTIFIED, SIGNED, Block, Convolution, Up
from training.model import Network

# ONNX Runtime's own operators take channels last, so that nothing is transposed.
_RUNTIME = "com.microsoft"


class _Features(NamedTuple):
    """Bytes that count steps up from the lower of their limits."""

    name: str
    limits: tuple[int, int]


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []

    def run(self, layer: nn.Module, features: _Features) -> _Features:
        if isinstance(layer, Convolution):
            return self._convolved(layer, features)
        if isinstance(layer, Block):
            return self.add(features, self.run(layer.second, self.run(layer.first, features)))
        if isinstance(layer, Up):
            return self._spread(layer, features)
        for part in layer.children():
            features = self.run(part, features)
        return features

    def add(self, left: _Features, right: _Features) -> _Features:
        coding = self._coding(SIGNED)
        inputs = [left.name, *coding, right.name, *coding, *coding]
        return self._node("QLinearAdd", inputs, SIGNED, domain=_RUNTIME)

    def write(self, path: Path, inputs: dict[str, int], outputs: list[_Features]) -> None:
        """With inputs of these names and numbers of channels."""

        def of_bytes(name: str, channels: int | None = None) -> onnx.ValueInfoProto:
            return helper.make_tensor_value_info(name, onnx.TensorProto.UINT8, [None, None, None, channels])

        taken, given = [of_bytes(*each) for each in inputs.items()], [of_bytes(part.name) for part in outputs]
        model = helper.make_model(
            helper.make_graph(self.nodes, "core", taken, given, self.constants),
            opset_imports=[helper.make_opsetid("", 17), helper.make_opsetid(_RUNTIME, 1)],
            ir_version=9,
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(model.SerializeToString())

    def _convolved(self, layer: Convolution, features: _Features) -> _Features:
        whole, worth = (part.numpy() for part in layer.whole_weights())
        bias = 0 if layer.bias is None else STEPS * layer.bias.detach().numpy()
        inputs = [
            features.name,
            *self._coding(features.limits),
            *map(self._constant, (whole.astype(np.int8), worth.ravel(), np.int8(0))),
            *self._coding(layer.limits),
            self._constant(np.rint(bias / worth.ravel()).astype(np.int32)),
        ]
        shape = {"strides": layer.stride, "pads": 2 * layer.padding}
        return self._node("QLinearConv", inputs, layer.limits, domain=_RUNTIME, channels_last=1, **shape)

    def _spread(self, layer: Up, features: _Features) -> _Features:
        """The channels of a position are the rows of its block. Each row is copied whole."""
        blocks = self.run(layer.spreading, features).name
        rows = self._node("Reshape", [blocks, self._constant([0, 0, 0, layer.factor, -1])], SIGNED)
        rows = self._node("Transpose", [rows.name], SIGNED, perm=[0, 1, 3, 2, 4])
        shape = self._node("Shape", [blocks], SIGNED, end=3)
        shape = self._node("Mul", [shape.name, self._constant([1, layer.factor, layer.factor])], SIGNED)
        shape = self._node("Concat", [shape.name, self._constant([layer.outputs])], SIGNED, axis=0)
        return self._node("Reshape", [rows.name, shape.name], SIGNED)

    def _coding(self, limits: tuple[int, int]) -> list[str]:
        """The scale and the zero point."""
        return [self._constant(np.float32(1)), self._constant(np.uint8(-limits[0]))]

    def _constant(self, value: Any) -> str:
        name = f"constant {len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.array(value, order="C"), name))
        return name

    def _node(self, operator: str, inputs: list[str], limits: tuple[int, int], **options: Any) -> _Features:
        name = f"features {len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [name], **options))
        return _Features(name, limits)


def export(network: Network, folder: Path) -> None:
    """For any number of tiles of any whole number of cells."""
    graph = _Graph()
    bands, context = [_Features(name, RECTIFIED) for name in INPUTS[:SCALES]], _Features(INPUTS[-1], SIGNED)
    outputs = network.core.wired(bands, context, graph.run, graph.add)
    inputs = {**{part.name: 2 * FILTERS for part in bands}, context.name: CONTEXT}
    graph.write(folder / CORE_FILE, inputs, outputs)
    parts = [(scale.filters(), scale.joining, scale.enlarging) for scale in network.bands()]
    splitting, joining, enlarging = (torch.stack(part).detach().numpy() for part in zip(*parts, strict=True))
    np.savez(folder / BANDS_FILE, splitting=splitting, joining=joining, enlarging=enlarging)


def export_enlarger(network: Enlarger, folder: Path) -> None:
    graph, shown = _Graph(), _Features(ENLARGER_INPUT, SIGNED)
    features = network.wired(shown, graph.run, graph.add)
    graph.write(
        folder / ENLARGER_FILE, {shown.name: SHOWN}, [graph.run(last, features) for last in network.answers]
    )
