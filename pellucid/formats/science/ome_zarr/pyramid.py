"""The levels and attributes of an OME-Zarr image, and making them for another grid."""

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pellucid.formats.regridding import aligned
from pellucid.formats.samples import is_moved, length_of, white_of
from pellucid.formats.science.ome_zarr.coordinates import axes_of, letters_of, linear, paths_in, system_name
from pellucid.formats.science.ome_zarr.hierarchy import ome_part
from pellucid.geometry import WORLD, Axis, Geometry
from pellucid.image import Image
from pellucid.units import factor, spelt_out

_CHUNK_SIDE = 512
_NEW: dict[str, Any] = {"ome": {"version": "0.5", "multiscales": [{}]}}
_TYPES = {"T": "time", "C": "channel"}


class Level(NamedTuple):
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    shards: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Pyramid:
    """What is remembered between reading and writing."""

    zarr_format: int
    #: The group's attributes, as they are stored.
    attributes: dict[str, Any]
    levels: list[Level]

    @property
    def multiscale(self) -> Any:
        return ome_part(self.attributes)["multiscales"][0]


class _Sampling(NamedTuple):
    """A level along one axis."""

    length: int
    chunk: int
    #: Its step and its first sample, in samples of the finest level.
    stride: float = 1
    start: float = 0


def of_a_map(pyramid: Pyramid) -> Pyramid:
    """Without what tells of channels and labels, or refers to other arrays."""
    multiscale = dict(pyramid.multiscale)
    moves = multiscale.pop("coordinateTransformations", ())
    if moves := [move for move in moves if not [*paths_in(move)]]:
        multiscale["coordinateTransformations"] = moves
    own = ome_part(pyramid.attributes)
    left = {key: own[key] for key in own.keys() & {"version"}} | {"multiscales": [multiscale]}
    return replace(pyramid, attributes={"ome": left} if "ome" in pyramid.attributes else left)


def pyramid_for(image: Image, warnings: list[str]) -> tuple[Pyramid, str]:
    """A new one, and the order of its axes. It keeps all of the input's that is still true."""
    earlier: Pyramid | None = image.metadata.get("zarr")
    if earlier and not all("type" in axis for axis in axes_of(earlier.multiscale) or [{}]):
        earlier = None  # The earliest versions state no coordinates.
    before = axes_of(earlier.multiscale) if earlier else []
    named = dict(zip(letters_of(before), before, strict=True))
    is_subset = set(str(image.axes)) <= named.keys()
    order = "".join(letter for letter in (named if is_subset else "TCZYX") if letter in str(image.axes))
    attributes = copy.deepcopy(earlier.attributes if earlier else _NEW)
    ome = ome_part(attributes)
    multiscale = ome["multiscales"][0]
    has_systems = is_subset and "coordinateSystems" in multiscale
    own = _as_scales(image.geometry, order, warnings, has_systems=has_systems)
    axes = [_axis(letter, own, named.get(letter, {})) for letter in order]
    is_same_grid = is_subset and not is_moved(image)
    levels = _as_before(image, earlier, "".join(named), order) if earlier and is_same_grid else []
    levels = levels or _halved(image, order)
    moves = [_moves(own, level) for level in levels]
    if "coordinateSystems" in multiscale:
        link = _link(image, own, order, named) if has_systems else None
        _set_systems(multiscale, axes, moves, link)
    else:
        multiscale.pop("coordinateTransformations", None)  # It is a part of the geometry.
        multiscale |= {"axes": axes, "datasets": [{"coordinateTransformations": each} for each in moves]}
    _name_channels(ome, image)
    stored = [Level(*zip(*(each[:2] for each in level.values()), strict=True)) for level in levels]
    return Pyramid(earlier.zarr_format if earlier else 3, attributes, stored), order


def _as_scales(geometry: Geometry, order: str, warnings: list[str], *, has_systems: bool) -> Geometry:
    """What a scale and a translation can say. With coordinate systems, `_link` says the rest."""
    if not geometry.is_aligned:
        geometry = geometry.unplaced() if has_systems else aligned(geometry, "OME-Zarr", warnings)
    # An axis with a unit would claim that its scale of 1 is a length.
    vague = [each for each in order.replace("C", "") if geometry[each].unit and not geometry[each].step]
    if any(geometry[letter].origin for letter in vague):
        warnings.append("OME-Zarr cannot hold the position along an axis whose step is unknown: left out.")
    return geometry.with_axes(dict.fromkeys(vague, Axis()))


def _name_channels(ome: dict[str, Any], image: Image) -> None:
    if len(ome.get("omero", {}).get("channels", ())) != length_of(image, "C"):
        ome.pop("omero", None)
    if "omero" not in ome and (names := image.metadata.get("channel_names")):
        window = dict.fromkeys(("min", "start"), 0) | dict.fromkeys(("max", "end"), white_of(image))
        ome["omero"] = {"channels": [{"label": name, "color": "FFFFFF", "window": window} for name in names]}


def _axis(letter: str, geometry: Geometry, earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Each has a unit of its own."""
    found = {"name": letter.lower(), "type": _TYPES.get(letter, "space"), **earlier}
    axis = Axis() if letter == "C" else geometry[letter]
    found.pop("unit", None)
    return found | ({"unit": unit} if (unit := spelt_out(axis.unit) or axis.unit) else {})


def _halved(image: Image, order: str) -> list[dict[str, _Sampling]]:
    def along(letter: str, times: int) -> _Sampling:
        if letter not in "YX":
            return _Sampling(length_of(image, letter), 1)
        length = -(-length_of(image, letter) // times)
        return _Sampling(length, min(length, _CHUNK_SIDE), times, (times - 1) / 2)

    longest = max(length_of(image, letter) for letter in "YX")
    count = 1 + max(math.ceil(math.log2(longest / _CHUNK_SIDE)), 0)
    return [{letter: along(letter, 2**level) for letter in order} for level in range(count)]


def _as_before(image: Image, earlier: Pyramid, letters: str, order: str) -> list[dict[str, _Sampling]]:
    """Empty if the image has another size, but for its channels."""
    lengths = dict(zip(letters, earlier.levels[0].shape, strict=True))
    if any(lengths[letter] != length_of(image, letter) for letter in order if letter != "C"):
        return []
    placed = [
        linear(each.get("coordinateTransformations", ()), len(letters))
        for each in earlier.multiscale["datasets"]
    ]
    finest, first = placed[0]
    return [
        {
            letter: _Sampling(length_of(image, "C"), 1)
            if letter == "C"
            else _Sampling(
                level.shape[at],
                level.chunks[at],
                scale[at] / (finest[at] or 1),
                (shift[at] - first[at]) / (finest[at] or 1),
            )
            for at, letter in enumerate(letters)
            if letter in order
        }
        for level, (scale, shift) in zip(earlier.levels, placed, strict=True)
    ]


def _moves(geometry: Geometry, level: Mapping[str, _Sampling]) -> list[dict[str, Any]]:
    pairs = [(Axis() if letter == "C" else geometry[letter], each) for letter, each in level.items()]
    scale = [float((axis.step or 1) * each.stride) for axis, each in pairs]
    shift = [float((axis.origin or 0) + (axis.step or 1) * each.start) for axis, each in pairs]
    return [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]


def _link(image: Image, own: Geometry, order: str, earlier: Mapping[str, Any]) -> list[list[float]]:
    """The affine from the new intrinsic system, whose geometry is `own`, to the input's."""
    geometry, letters = image.geometry, [*earlier]
    found = np.zeros((len(letters), len(order) + 1))
    for row, letter in enumerate(letters):
        unit = earlier[letter].get("unit")
        for column, other in enumerate(order):
            is_turned = {letter, other} <= set(WORLD)
            share = geometry.direction(other)[WORLD.index(letter)] if is_turned else letter == other
            found[row, column] = share * (1 if other == "C" else factor(own[other].unit, unit))
        if letter != "C" and (letter not in order or own[letter].origin is None):
            found[row, -1] = geometry[letter].in_unit(unit).origin or 0
    return list((found + 0).tolist())


def _set_systems(
    multiscale: dict[str, Any], axes: list[Any], levels: list[list[Any]], link: list[list[float]] | None
) -> None:
    """From version 0.6 on. What led from the input's intrinsic system still leads to the same places."""
    ends = (multiscale["datasets"][0].get("coordinateTransformations") or [{}])[-1]
    systems = multiscale["coordinateSystems"]
    old = next((each for each in systems if each["name"] == system_name(ends.get("output"))), systems[0])

    def end(name: str) -> Any:
        return name if isinstance(ends.get("output"), str) else {"name": name}

    name, others = old["name"], multiscale.pop("coordinateTransformations", [])
    if link is None:
        systems[:], others = [old], []
    is_same = link is None or np.array_equal(link, np.eye(len(axes), len(axes) + 1))
    if is_same or (not others and _is_selection(link)):
        old["axes"] = axes
    else:
        taken = [each["name"] for each in systems]
        name = next(f"grid{count}" for count in itertools.count(1) if f"grid{count}" not in taken)
        systems.insert(0, {"name": name, "axes": axes})
        step = {"type": "affine", "affine": link}
        others = [
            step | {"input": end(name), "output": end(old["name"])},
            *(_after(step, move, old["name"], end(name)) for move in others),
        ]
    multiscale |= {"coordinateTransformations": others} if others else {}
    move = {"type": "sequence", "input": ends.get("input", {}), "output": end(name)}
    multiscale["datasets"] = [
        {"coordinateTransformations": [move | {"transformations": each}]} for each in levels
    ]


def _is_selection(link: Any) -> bool:
    """Whether the new system is the old one with some axes left out."""
    kept = np.array([row for row in link if any(row)])
    return np.array_equal(kept, np.eye(len(kept), len(kept) + 1))


def _after(first: dict[str, Any], move: dict[str, Any], old: str, start: Any) -> dict[str, Any]:
    """A transformation from the old system, as one from the new."""
    if system_name(move.get("input")) != old:
        return move
    bare = {key: value for key, value in move.items() if key not in ("input", "output")}
    steps = bare["transformations"] if bare.get("type") == "sequence" else [bare]
    return {
        "type": "sequence",
        "transformations": [first, *steps],
        "input": start,
        "output": move.get("output"),
    }
