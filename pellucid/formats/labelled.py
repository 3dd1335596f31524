"""xarray's arrays, whose dimensions have names."""

from numbers import Real
from typing import Any

import numpy as np

from pellucid.errors import InvalidInputError
from pellucid.formats.contents import present
from pellucid.image import Image

_NAMES = {
    "T": "t time times frame frames date step",
    "Z": "z depth slice slices plane planes pln level lev altitude",
    "Y": "y row rows lat latitude northing height",
    "X": "x col cols column columns lon long longitude easting width",
    "C": "c ch channel channels band bands wavelength color colour rgb s variable",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}


def is_labelled(given: object) -> bool:
    return all(hasattr(given, name) for name in ("dims", "attrs", "transpose"))


def from_labelled(array: Any) -> Image:
    """Without a Y and an X among the names, the axes are left to be guessed."""
    if hasattr(array, "data_vars"):
        raise InvalidInputError(
            "An xarray Dataset may hold several arrays. Choose one, or call to_dataarray()."
        )
    named = [_LETTERS.get(str(name).lower(), "") for name in array.dims]
    letters = [letter * (letter not in named[:index]) for index, letter in enumerate(named)]
    marks = (array.attrs.get(name) for name in ("_FillValue", "nodata"))
    nodata = next((float(mark) for mark in marks if isinstance(mark, Real)), None)
    if not {"Y", "X"} <= set(letters) or len(letters) > len(_NAMES):
        return Image(np.asarray(array), nodata=nodata)
    free, warnings = [letter for letter in "ZTC" if letter not in letters], []
    for index in reversed(range(len(letters))):
        if not letters[index]:
            letters[index] = free.pop(0)
            warnings.append(
                f"The dimension {str(array.dims[index])[:40]!r} was taken as {letters[index]}. "
                "Name the `axes` if that is wrong."
            )
    return Image(np.asarray(array), "".join(letters), metadata=present(axis_warnings=warnings), nodata=nodata)


def aligned(weights: Any, data: Any) -> Any:
    """A mask or certainty with its dimensions in the data's order, if both have names."""
    if is_labelled(weights) and is_labelled(data) and set(weights.dims) <= set(data.dims):
        return weights.transpose(*(name for name in data.dims if name in weights.dims))
    return weights
