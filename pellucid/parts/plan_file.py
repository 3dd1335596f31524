"""A plan as JSON, for the workers that share a job. Nothing is ever unpickled."""

import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from pellucid.core.colour import Basis
from pellucid.core.network.identity import weights_hash
from pellucid.core.network.inputs import Overview
from pellucid.core.noise import Noise
from pellucid.core.noise_model.brightness import Curve
from pellucid.core.noise_model.clipping import Clipping
from pellucid.core.noise_model.model import NoiseModel
from pellucid.core.noise_model.planned import PlannedNoise
from pellucid.core.noise_model.stabiliser import Stabiliser
from pellucid.core.noise_model.variation import Variation
from pellucid.core.repairs.jpeg.coding import Coding, Plane
from pellucid.core.repairs.stripes import Pattern
from pellucid.core.signal import Units
from pellucid.parts.geometry import Grid
from pellucid.parts.plan import LayerPlan, Plan
from pellucid.version import VERSION

# The fields of the first four are part of the stored format. Those of findings may change with any release,
# because a job whose plan another one made is planned again.
_CLASSES = {
    each.__name__: each
    for each in (
        *(Plan, LayerPlan, Grid, Units),
        *(Coding, Plane, Pattern, Overview),
        *(PlannedNoise, NoiseModel, Stabiliser, Curve, Clipping, Variation, Basis, Noise),
    )
}


def planned_by() -> str:
    """Tells apart all code and weights whose findings may differ."""
    return f"{VERSION} {weights_hash()}"


def dump_plan(plan: Plan) -> bytes:
    return json.dumps(_plain(plan)).encode()


def load_plan(text: bytes) -> Plan:
    plan: Plan = json.loads(text, object_hook=_revived)
    return plan


def load_grids(text: bytes) -> Plan:
    """Without the findings, so that a finished job opens whatever becomes of their classes."""
    stored = json.loads(text) | {"findings": None}
    for layer in stored["layers"]["items"]:
        layer.pop("findings", None)  # Where format 2 has them.
    return load_plan(json.dumps(stored).encode())


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        name = _CLASSES[type(value).__name__].__name__
        return {"$": name} | {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray):
        return {"$": "array", "dtype": value.dtype.name, "items": value.tolist()}
    if isinstance(value, np.generic):
        return {"$": "scalar", "dtype": value.dtype.name, "items": value.item()}
    if isinstance(value, tuple):
        return {"$": "tuple", "items": [*map(_plain, value)]}
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return [*map(_plain, value)] if isinstance(value, list) else value


def _revived(stored: dict[str, Any]) -> Any:
    match stored.pop("$", None):
        case None:
            return stored
        case "array":
            return np.array(stored["items"], stored["dtype"])
        case "scalar":
            return np.array(stored["items"], stored["dtype"])[()]
        case "tuple":
            return tuple(stored["items"])
        case name:
            return _CLASSES[name](**stored)
