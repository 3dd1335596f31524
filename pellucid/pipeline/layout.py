"""Between the caller's axis order and the one that methods see: channels first, then T, Z, Y, X."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from pellucid.axes import POSITION_AXES, position_axes, position_shape, working_axes


@dataclass(frozen=True)
class Layout:
    """The axes and shape of the caller's array. Samples and maps convert to views."""

    axes: str
    shape: tuple[int, ...]

    @property
    def working_axes(self) -> str:
        return working_axes(self.axes, self.shape)

    @property
    def positions(self) -> tuple[int, ...]:
        """The shape of a map, in the caller's order."""
        return position_shape(self.axes, self.shape)

    def samples_inward(self, array: NDArray[Any]) -> NDArray[Any]:
        """View an array shaped like the caller's as (channels, *working positions)."""
        if "C" not in self.axes:
            return self.map_inward(array)[None]
        return _rearrange(array, self.axes, "C" + self.working_axes)

    def map_inward(self, array: NDArray[Any]) -> NDArray[Any]:
        """View a map in the caller's order as one in working order."""
        return _rearrange(array, position_axes(self.axes), self.working_axes)

    def map_outward(self, array: NDArray[Any]) -> NDArray[Any]:
        """View a map in working order as one in the caller's order. Trailing components stay last."""
        letters = position_axes(self.axes)
        ordered = [letter for letter in POSITION_AXES if letter in letters]
        whole = array[tuple(slice(None) if letter in self.working_axes else None for letter in ordered)]
        return whole.transpose(*map(ordered.index, letters), *range(len(letters), whole.ndim))

    def components_outward(self, array: NDArray[Any], axis: int, letters: str) -> NDArray[Any]:
        """Put the components for these letters, which come first along `axis`, in the caller's order."""
        order = [letters.index(letter) for letter in self.axes if letter in letters]
        return (
            array
            if order == sorted(order)
            else array.take([*order, *range(len(order), array.shape[axis])], axis)
        )


def _rearrange(array: NDArray[Any], axes: str, wanted: str) -> NDArray[Any]:
    kept = [letter for letter in axes if letter in wanted]
    squeezed = array[tuple(slice(None) if letter in wanted else 0 for letter in axes)]
    return squeezed.transpose(*map(kept.index, wanted))
