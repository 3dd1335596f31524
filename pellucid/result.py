"""What a method hands back to its caller."""

import base64
import html
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pellucid.errors import InvalidParameterError, describe_unknown
from pellucid.image import Image
from pellucid.regrid import OF_A_RAW_FRAME, OutputGrid
from pellucid.summary import summarise

if TYPE_CHECKING:
    import PIL.Image

# In pixels, of each picture in a notebook.
_SHOWN_SIDE = 512


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The arrays that a method made, and its report.

    Attributes
    ----------
    outputs
        Every array, by name.
    report
        JSON-able: the method and parameters used, axes, the noise found, warnings and seconds.
    source
        The input with its axes settled; `write` takes the metadata from it.
    kinds
        What each output's numbers are, such as "angle" or "vector", which decides how it is shown.
    """

    outputs: Mapping[str, NDArray[Any]]
    report: Mapping[str, Any]
    source: Image | None = field(default=None, kw_only=True)
    kinds: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    # Makes a PNG of at most this side. The entry points supply it, since drawing needs the formats.
    _draw: "Callable[[Result, int], bytes] | None" = field(default=None, kw_only=True)

    @property
    def outline(self) -> Image | None:
        """`source` on the outputs' grid. Where that grid is another, its samples are blank."""
        return self.source and OutputGrid.of_report(self.report).outline(self.source)

    @property
    def image(self) -> NDArray[Any]:
        """The restored data. Unless enlarged or developed, it has the input's shape, dtype and units."""
        if "image" not in self.outputs:
            raise InvalidParameterError(describe_unknown("output", "image", self.outputs))
        return self.outputs["image"]

    @property
    def certainty(self) -> NDArray[np.float32]:
        """One value in [0, 1] for each position: higher is more likely right, 0 is nothing known."""
        return self.outputs["certainty"]

    @property
    def uncertainty(self) -> NDArray[np.float32] | None:
        """The expected RMS error of each sample of `image`, or None where there is no error model."""
        return self.outputs.get("uncertainty")

    def to_pil(self) -> "PIL.Image.Image":
        """`image` as a Pillow picture. Raises as `Image.to_pil` does."""
        return restored_image(self).to_pil()

    def __repr__(self) -> str:
        shapes = (
            f"{name} {'x'.join(map(str, each.shape))} {each.dtype}" for name, each in self.outputs.items()
        )
        warnings = (f"Warning: {text}" for text in self.report.get("warnings", ()))
        return "\n".join(filter(None, [f"Result: {', '.join(shapes)}", summarise(self.report), *warnings]))

    def _repr_html_(self) -> str | None:
        """For notebooks: before, after and certainty, or an analysis's main output, over the summary."""
        if self.source is None or self._draw is None:
            return None
        picture = base64.b64encode(self._draw(self, _SHOWN_SIDE)).decode()
        image = f'<img src="data:image/png;base64,{picture}" alt="The middle slice of the result">'
        return f'{image}<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>'


def restored_image(result: Result) -> Image:
    """`image`, with what the input's file said about it. Its gaps are filled, and its warnings told."""
    source = result.outline or Image(result.image, result.report.get("axes"))
    # The coding that a JPEG or a clip had is no longer in the samples.
    metadata = {key: value for key, value in source.metadata.items() if key not in ("warnings", "hints")}
    if hints := {
        name: hint for name, hint in source.metadata.get("hints", {}).items() if name in OF_A_RAW_FRAME
    }:
        metadata["hints"] = hints
    limits = source.value_range if result.image.dtype == source.data.dtype else None
    return replace(source, data=result.image, certainty=None, metadata=metadata, value_range=limits)
