"""Poisson counts, several times faster than NumPy draws them."""

import math

import numba
import numpy as np

from training.simulation.operations import Picture, Random, normal

# Above this rate a normal draw with the right skew is as good as an exact one.
_MANY = 8


def poisson(random: Random, rate: Picture) -> Picture:
    rates = np.ascontiguousarray(rate, np.float32).ravel()
    found = _counts(rates, random.random(rates.shape, np.float32), normal(random, rates.shape))
    return np.asarray(found).reshape(rate.shape)


@numba.njit(cache=True, fastmath=True)
def _counts(rates: Picture, uniforms: Picture, normals: Picture) -> Picture:
    found = np.empty_like(rates)
    for index, rate in enumerate(rates):
        if rate > _MANY:
            draw = normals[index]
            found[index] = max(math.floor(rate + math.sqrt(rate) * draw + (draw * draw - 1) / 6 + 0.5), 0)
            continue
        count, term = 0, math.exp(-rate)
        left = uniforms[index] - term
        while left > 0 and term > 1e-8:
            count += 1
            term *= rate / count
            left -= term
        found[index] = count
    return found
