"""The quadtree's two passes, a row at a time.

Arrays are (components, Z, Y, X); a picture has one Z. `halved` is 1 for each axis along which a father has
two children, and else 0. A support may have length 1 along all but its last axis, and then holds for all.
"""

import numpy as np
from numpy.typing import NDArray

from pellucid.core.runtime.elementary import exp, log
from pellucid.core.runtime.jit import inline, kernel
from pellucid.core.signal import Floats

Integers = NDArray[np.int64]

_FIELD = "f4[:, :, :, ::1]"
_ONE, _HALF = np.float32(1), np.float32(0.5)
_TINY = np.float32(1e-30)
# Keeps the logarithm of a link of no energy finite.
_LEAST_ACTIVITY = np.float32(1e-6)
# Below this, 1 - exp(-t) and log(1 + t) are taken as t, which float32 gives better.
_SMALL = np.float32(1e-3)


@inline
def _row(support: Floats, component: int, z: int, y: int) -> Floats:
    count, depth, height, _ = support.shape
    row: Floats = support[min(component, count - 1), min(z, depth - 1), min(y, height - 1)]
    return row


@kernel(f"UniTuple(f8, 3)({_FIELD}, {_FIELD}, i8, i8[::1], i8)")
def sibling_differences(
    values: Floats, support: Floats, component: int, halved: Integers, stride: int
) -> tuple[float, float, float]:
    """Over the pairs of siblings under every `stride`-th row of fathers, the weighted sums of their squared
    difference, of their reciprocal supports, and of 2. A sample's weight is its support squared."""
    _, depth, height, width = values.shape
    rows = (height + halved[1]) >> halved[1]
    sums = np.empty((5, width + 1))
    energy = noise = count = 0.0
    for row in range(0, ((depth + halved[0]) >> halved[0]) * rows, stride):
        top, front = (row % rows) << halved[1], (row // rows) << halved[0]
        for x in range(width + 1):
            sums[0, x] = sums[1, x] = sums[2, x] = sums[3, x] = sums[4, x] = 0
        for z in range(front, min(front + halved[0] + 1, depth)):
            for y in range(top, min(top + halved[1] + 1, height)):
                line, trust = values[component, z, y], _row(support, component, z, y)
                for x in range(width):
                    share, value = np.float64(trust[x]), np.float64(line[x])
                    weight = share * share
                    sums[0, x] += weight
                    sums[1, x] += weight * value
                    sums[2, x] += weight * value * value
                    sums[3, x] += share
                    sums[4, x] += weight * weight
                    noise -= weight * share
        for x in range(0, width, halved[2] + 1):
            other = x + 1 if halved[2] else width
            total, first = sums[0, x] + sums[0, other], sums[1, x] + sums[1, other]
            energy += total * (sums[2, x] + sums[2, other]) - first * first
            noise += total * (sums[3, x] + sums[3, other])
            count += total * total - sums[4, x] - sums[4, other]
    return energy, noise, count


@kernel(f"void({_FIELD}, {_FIELD}, f4[::1], i8[::1], i8, i8, i8, {_FIELD}, {_FIELD})")
def ascend(
    values: Floats,
    support: Floats,
    gains: Floats,
    halved: Integers,
    shift: int,
    start: int,
    stop: int,
    means: Floats,
    supports: Floats,
) -> None:
    """Rows `start` to `stop` of the fathers (3.47), or with `shift` 1 of the interstitial ones (4.1)."""
    count, depth, height, width = values.shape
    weights, moments = np.empty(width + 2, np.float32), np.empty(width + 2, np.float32)
    left = shift * halved[2]
    own_weights, own_moments = weights[left:], moments[left:]
    share = _ONE / np.float32(1 << (halved[0] + halved[1] + halved[2]))
    for row in range(start, stop):
        slab, line = divmod(row, means.shape[2])
        front, top = (slab << halved[0]) - shift * halved[0], (line << halved[1]) - shift * halved[1]
        for component in range(count):
            gain = gains[component]
            for x in range(width + 2):
                weights[x] = moments[x] = 0
            for z in range(max(front, 0), min(front + halved[0] + 1, depth)):
                for y in range(max(top, 0), min(top + halved[1] + 1, height)):
                    given, trust = values[component, z, y], _row(support, component, z, y)
                    for x in range(width):
                        weight = trust[x] * (_ONE + gain) / (_ONE + gain * trust[x])
                        own_weights[x] += weight
                        own_moments[x] += weight * given[x]
            mean, total = means[component, slab, line], supports[component, slab, line]
            if halved[2]:
                for x in range(len(mean)):
                    weight = weights[2 * x] + weights[2 * x + 1]
                    mean[x] = (moments[2 * x] + moments[2 * x + 1]) / max(weight, _TINY)
                    total[x] = weight * share
            else:
                for x in range(len(mean)):
                    mean[x] = moments[x] / max(weights[x], _TINY)
                    total[x] = weights[x] * share


@inline
def _inherit(fathers: Floats, z: int, y: int, halved: int, out: Floats) -> None:
    """Each field of one row of fathers, once for each child."""
    for field in range(len(fathers)):
        given, row = fathers[field, z, y], out[field]
        if halved:
            for x in range(len(given)):
                row[2 * x] = row[2 * x + 1] = given[x]
        else:
            for x in range(len(given)):
                row[x] = given[x]


@inline
def _surround(nodes: Floats, z: int, y: int, halved: Integers, out: Floats) -> None:
    """Each field's mean over the original nodes around a row of interstitial ones: g in 4.3."""
    count, depth, height, width = nodes.shape
    front, back = max(z - halved[0], 0), min(z, depth - 1)
    top, bottom = max(y - halved[1], 0), min(y, height - 1)
    for field in range(count):
        a, b = nodes[field, front, top], nodes[field, front, bottom]
        c, d = nodes[field, back, top], nodes[field, back, bottom]
        row, column = out[field], out[count]
        inner = column[1:]
        for x in range(width):
            inner[x] = np.float32(0.125) * (a[x] + b[x] + c[x] + d[x])
        column[0], column[width + 1] = column[1], column[width]
        before = column[1 - halved[2] :]
        for x in range(width + 1):
            row[x] = before[x] + inner[x]


@inline
def _propagate(
    links: Floats, trust: Floats, gain: np.float32, typical: np.float32, evidence: np.float32, logs: Floats
) -> None:
    """Turn the fathers' logarithms of activity into the children's (4.6)."""
    for x in range(len(logs)):
        weight = trust[x] * (_ONE + gain) / (_ONE + gain * trust[x])
        logs[x] += evidence * weight * (log(links[x] * weight / typical + _LEAST_ACTIVITY) - logs[x])


@kernel(
    f"void({_FIELD}, {_FIELD}, {_FIELD}, {_FIELD}, i8[::1], i8, f4[::1], f4[::1], f4, f4, i8, i8, "
    f"{_FIELD}, {_FIELD}, {_FIELD})"
)
def descend(
    values: Floats,
    support: Floats,
    fathers: Floats,
    others: Floats,
    halved: Integers,
    shift: int,
    gains: Floats,
    spreads: Floats,
    typical: np.float32,
    evidence: np.float32,
    start: int,
    stop: int,
    estimates: Floats,
    variances: Floats,
    activity: Floats,
) -> None:
    """Estimate rows `start` to `stop` of a level (3.77, 4.2 and 4.8).

    `fathers` and `others` hold estimates, then variances, then the logarithm of activity. With `shift` 1
    the others are the interstitial fathers, and with 0 the same as the fathers. With -1 the nodes are
    interstitial themselves, and the fathers are the original nodes of their own level.
    """
    count, _, height, width = values.shape
    first = np.empty((2 * count + 2, width + 3), np.float32)
    second = np.empty((2 * count + 2, width + 3), np.float32) if shift > 0 else first
    links, powers = np.empty(width, np.float32), np.empty(width, np.float32)
    logs, factors = np.empty(width, np.float32), np.empty(width, np.float32)
    left = halved[2] if shift > 0 else 0
    for row in range(start, stop):
        z, y = divmod(row, height)
        if shift < 0:
            _surround(fathers, z, y, halved, first)
        elif row == start or y & halved[1] == 0:
            _inherit(fathers, z >> halved[0], y >> halved[1], halved[2], first)
        if shift > 0 and (row == start or y == 0 or (y + 1) & halved[1] == 0):
            _inherit(others, (z + halved[0]) >> halved[0], (y + halved[1]) >> halved[1], halved[2], second)

        a, b = first[2 * count], second[2 * count, left:]
        for x in range(width):
            logs[x], links[x] = _HALF * (a[x] + b[x]), 0
        if evidence > 0:
            for component in range(count):
                given, a, b = values[component, z, y], first[component], second[component, left:]
                for x in range(width):
                    near, far = given[x] - a[x], given[x] - b[x]
                    links[x] += _HALF * (near * near + far * far)
            _propagate(links, _row(support, 0, z, y), gains[0], typical, evidence, logs)
        for x in range(width):
            powers[x] = exp(logs[x])
        if activity.size:
            out = activity[0, z, y]
            for x in range(width):
                out[x] = logs[x]

        for component in range(count):
            gain, spread, trust = gains[component], spreads[component], _row(support, component, z, y)
            for x in range(width):
                links[x] = log(_ONE + gain * trust[x])
            for x in range(width):
                factors[x] = exp(-powers[x] * links[x])
            given, out = values[component, z, y], estimates[component, z, y]
            a, b = first[component], second[component, left:]
            for x in range(width):
                out[x] = factors[x] * _HALF * (a[x] + b[x]) + (_ONE - factors[x]) * given[x]
            a, b, out = first[count + component], second[count + component, left:], variances[component, z, y]
            for x in range(width):
                share = max(trust[x], _TINY)
                rate = gain if links[x] < _SMALL else links[x] / share
                own = powers[x] * rate if powers[x] * links[x] < _SMALL else (_ONE - factors[x]) / share
                out[x] = min(factors[x] * factors[x] * _HALF * (a[x] + b[x]) + spread * own, _ONE / _TINY)
