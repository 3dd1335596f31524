"""Patterns whose structure is known exactly."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

Array = NDArray[np.float64]


def across(shape: tuple[int, int], angle: float, through: tuple[float, float] | None = None) -> Array:
    """The signed distance from a line that has this normal, and passes through a point or the middle."""
    y, x = np.indices(shape) - np.reshape(through or (np.array(shape) - 1) / 2, (2, 1, 1))
    return np.asarray(y * np.sin(angle) + x * np.cos(angle))


def wave(shape: tuple[int, int], wavelength: float, angle: float) -> Array:
    return np.cos(2 * np.pi / wavelength * across(shape, angle) + 0.3)


def polar(size: int, middle: tuple[float, float]) -> tuple[Array, Array]:
    y, x = np.indices((size, size)) - np.reshape(middle, (2, 1, 1))
    return np.hypot(y, x), np.arctan2(y, x)


def disc(size: int, radius: float) -> Array:
    return np.clip(radius + 0.5 - polar(size, (size // 2, size // 2))[0], 0, 1)


def segment(shape: tuple[int, int], start: tuple[float, float], stop: tuple[float, float]) -> Array:
    """A line of height 1 and about two samples' width."""
    places = np.moveaxis(np.indices(shape), 0, -1) - np.array(start)
    span = np.subtract(stop, start)
    nearest = np.clip(places @ span / (span @ span), 0, 1)[..., None] * span
    return np.asarray(np.exp(-np.square(places - nearest).sum(axis=-1) / 2))


def missing(shape: tuple[int, ...], share: float, seed: int = 0) -> NDArray[np.bool_]:
    return np.random.default_rng(seed).random(shape) < share


def degrees_off(angles: Array | float, truth: float) -> Array:
    """The difference between undirected angles."""
    return np.asarray(np.degrees(np.abs((angles - truth + np.pi / 2) % np.pi - np.pi / 2)))


def grain(shape: tuple[int, ...], sigma: float, seed: int = 0) -> Array:
    """Band-passed noise of mean 0 and standard deviation 1."""
    field = ndimage.gaussian_laplace(np.random.default_rng(seed).standard_normal(shape), sigma)
    return np.asarray((field - field.mean()) / field.std())


def mosaic(textures: list[Array]) -> tuple[Array, NDArray[np.uint8], NDArray[np.uint8]]:
    """Four textures as quadrants, their numbers, and a training square of a ninth of each."""
    half = len(textures[0]) // 2
    truth = np.kron(np.array([[1, 2], [3, 4]], np.uint8), np.ones((half, half), np.uint8))
    inner = np.abs(np.arange(2 * half) % half - half / 2 + 0.5) < half / 6
    return (
        np.choose(truth - 1, textures),
        truth.astype(np.uint8),
        (truth * np.outer(inner, inner)).astype(np.uint8),
    )


def moving(
    picture: Array,
    size: int,
    frames: int,
    *,
    drift: tuple[float, float] = (0, 0),
    rate: complex = 0,
    centre: tuple[float, float] | None = None,
) -> tuple[Array, Array]:
    """The middle of a picture as it drifts, or zooms and turns by exp(rate) a frame, and its velocity."""
    y, x = np.indices((size, size))
    middle = (size - 1) / 2 * (1 + 1j)
    focus, shift = middle if centre is None else complex(*centre[::-1]), complex(*drift[::-1])
    places, origin = x + 1j * y - focus, focus - middle + (complex(*picture.shape[::-1]) - 1 - 1j) / 2
    coefficients, clip = ndimage.spline_filter(picture, mode="mirror"), []
    for t in np.arange(frames) - frames // 2:
        source = places * np.exp(-rate * t) - shift * t + origin
        clip.append(
            ndimage.map_coordinates(coefficients, [source.imag, source.real], mode="mirror", prefilter=False)
        )
    velocity = rate * places + shift
    return np.array(clip), np.stack([velocity.imag, velocity.real], axis=-1)


def angular_error(flow: Array, truth: Array) -> Array:
    """In degrees, between the vectors in space and time (Haglund 1992, equation 7.18)."""
    flow = flow.astype(np.float64)
    lengths = np.sqrt((np.square(flow).sum(axis=-1) + 1) * (np.square(truth).sum(axis=-1) + 1))
    return np.asarray(np.degrees(np.arccos(np.minimum(((flow * truth).sum(axis=-1) + 1) / lengths, 1))))


def area_under_roc(scores: Array, positive: NDArray[np.bool_], negative: NDArray[np.bool_]) -> float:
    ranked, chosen = np.sort(scores[negative]), scores[positive]
    below = np.searchsorted(ranked, chosen, "left") + np.searchsorted(ranked, chosen, "right")
    return float(below.mean() / (2 * len(ranked)))


def edges_and_flats(clean: Array) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The steepest twentieth of a clean picture, and the half that is farthest from any slope."""
    slope = ndimage.gaussian_gradient_magnitude(clean.astype(np.float64), 1)
    near = ndimage.maximum_filter(slope, 5)
    return slope >= np.quantile(slope, 0.95), near <= np.median(near)


def sobel(picture: Array) -> Array:
    return np.asarray(np.hypot(ndimage.sobel(picture, 0), ndimage.sobel(picture, 1)))


def line_volume() -> tuple[Array, Array, NDArray[np.bool_]]:
    """Haglund 1992, equations 7.9 to 7.11: the volume, the ideal tensors, and where they are compared.

    That is within the half height of a line, but not in the middle, where the lines meet.
    """
    golden = (1 + 5**0.5) / 2
    axes = [np.roll([golden, 0, sign / golden], turn) for turn in range(3) for sign in (1, -1)]
    corners = np.array([*axes, (1, -1, 1), (1, 1, 1), (-1, 1, 1), (-1, -1, 1)]) / 3**0.5
    cosine, sine = np.cos(np.pi / 6), np.sin(np.pi / 6)
    tilt = np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]]) @ [
        [cosine, 0, sine],
        [0, 1, 0],
        [-sine, 0, cosine],
    ]
    directions, places = corners @ tilt.T, np.moveaxis(np.indices((64,) * 3) - 31.5, 0, -1)
    squares = np.square(places).sum(axis=-1, keepdims=True)
    lines = (np.square(places @ directions.T) / squares) ** squares
    nearest = directions[lines.argmax(axis=-1)]
    ideal = (np.eye(3) - nearest[..., None] * nearest[..., None, :]) / 2**0.5
    return lines.sum(axis=-1), ideal, (lines.max(axis=-1) > 0.5) & (squares[..., 0] > 8**2)


def tensor_error(tensor: Array, ideal: Array) -> float:
    """Haglund 1992, equation 7.7."""
    unit = tensor / np.linalg.norm(tensor, axis=(-2, -1), keepdims=True)
    return float(np.sqrt(np.square(unit - ideal).sum(axis=(-2, -1)).mean()))
