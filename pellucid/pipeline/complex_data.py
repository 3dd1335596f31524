"""Complex samples as twice as many real channels: first the real parts, then the imaginary ones."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pellucid.image import Image


def as_real(image: Image) -> Image:
    """Of a settled image."""
    axes, data = str(image.axes), image.data
    if image.nodata is not None:
        data = np.where(data == image.nodata, np.nan, data)
    parts = [data.real, data.imag]
    data = np.concatenate(parts, axes.index("C")) if "C" in axes else np.stack(parts, -1)
    metadata = {**image.metadata, "hints": {"is_complex": True}}
    axes = axes if "C" in axes else axes + "C"
    return replace(image, data=data, axes=axes, nodata=None, alpha=None, metadata=metadata)


def as_complex(outputs: dict[str, NDArray[Any]], source: Image) -> dict[str, NDArray[Any]]:
    """The restored image in the source's form. Its uncertainty is that of the error's magnitude."""
    axis, outputs = str(source.axes).find("C"), dict(outputs)

    def parts(name: str) -> list[NDArray[Any]]:
        return [part.reshape(source.data.shape) for part in np.split(outputs[name], 2, axis)]

    if "image" in outputs:
        image = np.empty(source.data.shape, np.result_type(outputs["image"].dtype, np.complex64))
        image.real, image.imag = parts("image")
        if source.nodata is not None:
            np.copyto(image, source.data, "unsafe", np.isnan(image))
        outputs["image"] = image
    if "uncertainty" in outputs:
        outputs["uncertainty"] = np.hypot(*parts("uncertainty"))
    return outputs
