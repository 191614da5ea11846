"""NumPy's elementary functions without branches or calls, so that a loop over cells fills vector lanes.

They are good to about 1e-15. A result under 1e-307 is 0.
"""

import math

import numpy as np

from circuitsyn.fast.compiling import exact_part
from circuitsyn.fast.intrinsics import bits_of, from_bits

# ln 2 in two parts, of which the first has so few digits that its multiples are exact.
LN2_HIGH = 2977044471 / 2**32
LN2_LOW = 1.9082149292705877e-10
LOG2_E = 1 / math.log(2)
ROUNDER = 1.5 * 2.0**52  # adding it leaves a whole number in the lowest bits
LEAST_EXPONENT, MOST_EXPONENT = -707.0, math.log(np.finfo(float).max)
ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
EXP_TERMS = tuple(1 / math.factorial(n) for n in range(13))
LOG_TERMS = tuple(2 / (2 * n + 1) for n in range(10))


@exact_part
def where(condition: bool, chosen: float, otherwise: float) -> float:
    return chosen if condition else otherwise


@exact_part
def minimum(a: float, b: float) -> float:
    return a if (a < b) | (a != a) else b


@exact_part
def maximum(a: float, b: float) -> float:
    return a if (a > b) | (a != a) else b


@exact_part
def _exp_parts(x: float) -> tuple[float, float]:
    """h and p, for which e^x = 2h·(1 + p)."""
    rounded = x * LOG2_E + ROUNDER
    whole = rounded - ROUNDER
    r = (x - whole * LN2_HIGH) - whole * LN2_LOW
    c, r2 = EXP_TERMS, r * r
    r4 = r2 * r2
    low = (c[1] + c[2] * r) + r2 * (c[3] + c[4] * r)
    middle = (c[5] + c[6] * r) + r2 * (c[7] + c[8] * r)
    high = (c[9] + c[10] * r) + r2 * (c[11] + c[12] * r)
    return from_bits((bits_of(rounded) + 1022) << 52), r * (low + r4 * (middle + r4 * high))


@exact_part
def exp(x: float) -> float:
    half, p = _exp_parts(x * 1.0)
    return where(x < LEAST_EXPONENT, 0.0, where(x > MOST_EXPONENT, np.inf, half * (2 + 2 * p)))


@exact_part
def expm1(x: float) -> float:
    half, p = _exp_parts(x * 1.0)
    return where(x < LEAST_EXPONENT, -1.0, where(x > MOST_EXPONENT, np.inf, 2 * (half * p + (half - 0.5))))


@exact_part
def log(x: float) -> float:
    faint = x < 1e-300
    bits = bits_of(where(faint, x * 2.0**60, x * 1.0))
    exponent = (bits - ROOT_HALF_BITS) >> 52
    mantissa = from_bits(bits - (exponent << 52))
    whole = from_bits(exponent + bits_of(ROUNDER)) - ROUNDER - where(faint, 60.0, 0.0)
    s = (mantissa - 1) / (mantissa + 1)
    c, z = LOG_TERMS, s * s
    z2 = z * z
    low = (c[0] + c[1] * z) + z2 * (c[2] + c[3] * z)
    high = (c[4] + c[5] * z) + z2 * ((c[6] + c[7] * z) + z2 * (c[8] + c[9] * z))
    found = whole * LN2_HIGH + (s * (low + z2 * z2 * high) + whole * LN2_LOW)
    return where((x > 0) & (x < np.inf), found, where(x == 0, -np.inf, where(x > 0, np.inf, np.nan)))


@exact_part
def power(base: float, exponent: float) -> float:
    size = where(exponent == 0, 1.0, exp(exponent * log(abs(base))))
    half = exponent / 2
    sign = where(np.rint(exponent) != exponent, np.nan, where(np.rint(half) == half, 1.0, -1.0))
    return where(base < 0, sign * size, size)


@exact_part
def sinh(x: float) -> float:
    grown = expm1(abs(x))
    return where(x < 0, -0.5, 0.5) * (grown + where(grown < np.inf, grown / (grown + 1), 0.0))


@exact_part
def cosh(x: float) -> float:
    grown = exp(abs(x))
    return 0.5 * (grown + 1 / grown)


@exact_part
def tanh(x: float) -> float:
    shrunk = expm1(-2.0 * abs(x))
    return where(x < 0, shrunk, -shrunk) / (shrunk + 2)


FUNCTIONS = {f.__name__: f for f in (where, minimum, maximum, exp, log, power, sinh, cosh, tanh)}
