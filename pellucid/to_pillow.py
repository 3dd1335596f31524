"""Samples as a Pillow picture."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image as Pillow

from pellucid.axes import check_axes, guess_axes
from pellucid.errors import InvalidInputError


def to_pil(
    samples: NDArray[Any], axes: str | None, alpha: str | None, metadata: Mapping[str, Any]
) -> Pillow.Image:
    """With the same samples, or an error."""
    data = _frame(np.asarray(samples), axes)
    mode = _mode(data.shape[-1], alpha, metadata)
    if data.shape[-1] == 1 and data.dtype.kind in "biuf" and _fits(data):
        picture = Pillow.fromarray(
            data[..., 0].astype("f4") if data.dtype.kind == "f" else _narrowed(data[..., 0])
        )
    elif mode and data.dtype == np.uint8:
        picture = Pillow.frombytes(mode, data.shape[1::-1], data.tobytes())
    else:
        raise InvalidInputError(
            f"Pillow has no mode for {data.shape[-1]} channels of {data.dtype}. Use pellucid.write."
        )
    if "icc" in metadata:
        picture.info["icc_profile"] = metadata["icc"]
    return picture


def _frame(data: NDArray[Any], axes: str | None) -> NDArray[Any]:
    """As (Y, X, channels)."""
    if data.size == 0:
        raise InvalidInputError(f"The data is empty: it has shape {data.shape}.")
    axes = check_axes(axes or guess_axes(data.shape), data.shape)
    sizes = dict(zip(axes, data.shape, strict=True))
    if sizes.get("T", 1) * sizes.get("Z", 1) > 1:
        raise InvalidInputError(
            f"A Pillow picture is one frame, but the data has the axes {axes}. Choose a slice first."
        )
    ordered = data.transpose([axes.index(letter) for letter in "TZYXC" if letter in axes])
    return ordered.reshape(sizes["Y"], sizes["X"], -1)


def _fits(data: Any) -> bool:
    limits = np.iinfo(np.int32)
    return data.dtype.kind not in "iu" or bool(limits.min <= data.min() and data.max() <= limits.max)


def _narrowed(data: Any) -> Any:
    return data if data.dtype in (bool, np.uint8, np.uint16) else data.astype(np.int32)


def _mode(channels: int, alpha: str | None, metadata: Mapping[str, Any]) -> str | None:
    if own := metadata.get("pil_mode"):
        return str(own) if Pillow.getmodebands(own) == channels else None
    colour = metadata.get("colour")
    if alpha:
        is_plain = channels == 2 or (channels == 4 and colour not in ("lab", "bands"))
        return ("L" if channels == 2 else "RGB") + ("A" if alpha == "straight" else "a") if is_plain else None
    return {2: "LA", 3: "RGB", 4: "CMYK" if colour == "cmyk" else "RGBA"}.get(channels)
