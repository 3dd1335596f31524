"""The logarithm and exponential for kernels, in arithmetic that vectorises where the library's calls do not.

numba's cache does not notice a change here: after one, delete the cached kernels that use these.
"""

import numpy as np

from pellucid.core.runtime.jit import inline

_ONE, _HALF = np.float32(1), np.float32(0.5)
_LN2 = np.float32(np.log(2))


@inline
def log(value: np.float32) -> np.float32:
    """Of a positive number, to about 1e-6."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23)
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    ratio = (mantissa - _ONE) / (mantissa + _ONE)
    square = ratio * ratio
    series = np.float32(2) + square * (np.float32(0.6665562) + square * np.float32(0.4120200))
    return np.float32(np.float32(np.int32(exponent)) * _LN2 + ratio * series)


@inline
def exp(value: np.float32) -> np.float32:
    """To about 1e-5 of the result, which saturates near 1e-17 and 1e17."""
    value = min(max(value, np.float32(-40)), np.float32(40))
    whole = np.floor(value / _LN2 + _HALF)
    rest = value - whole * _LN2
    series = np.float32(0.1666652) + rest * (np.float32(0.0418986) + rest * np.float32(0.0083691))
    power = np.int32((np.int32(whole) + np.int32(127)) << np.int32(23)).view(np.float32)
    return np.float32(power * (_ONE + rest * (_ONE + rest * (np.float32(0.4999900) + rest * series))))
