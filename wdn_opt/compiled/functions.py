"""Logarithm and exponential of `Lanes`, as series good to 1e-9. The C library's are scalar."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from wdn_opt.arrays import Floats
from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.lanes import Lanes, binary_exponent, floored, rounded, two_to_the

_LN2 = 0.6931471805599453
_ROOT2 = 1.4142135623730951


_TERMS = 8  # give seven digits over the ranges below


def series_for(function: Callable[[Floats], Floats], low: float, high: float) -> tuple[float, ...]:
    """The coefficients of a polynomial that is close to the function in this range."""
    fitted = Chebyshev.interpolate(function, _TERMS - 1, (low, high))
    return tuple(map(float, fitted.convert(kind=Polynomial).coef))


def series_for_power(exponent: float) -> tuple[float, ...]:
    return series_for(lambda x: (1 + x) ** exponent, 1 / _ROOT2 - 1, _ROOT2 - 1)


_TWO_TO_THE = series_for(np.exp2, -0.5, 0.5)


@inlined
def fixed_power(x: Lanes, exponent: float, series: tuple[float, ...]) -> Lanes:
    """In single precision. Its two halves do not wait for each other, as those of `power` do."""
    binary = binary_exponent(x * _ROOT2)
    of_mantissa = _polynomial(series, x * two_to_the(0.0 - binary) - 1.0)
    whole = rounded(binary * exponent)
    return of_mantissa * two_to_the(whole) * _polynomial(_TWO_TO_THE, binary * exponent - whole)


@inlined
def _polynomial(c: tuple[float, ...], x: Lanes) -> Lanes:
    """By Estrin's scheme."""
    square = x * x
    low = (c[0] + c[1] * x) + square * (c[2] + c[3] * x)
    high = (c[4] + c[5] * x) + square * (c[6] + c[7] * x)
    return low + square * square * high


@inlined
def log(x: Lanes) -> Lanes:
    exponent = binary_exponent(x * _ROOT2)
    near_one = x * two_to_the(0.0 - exponent)
    s = (near_one - 1.0) / (near_one + 1.0)
    z = s * s
    series = 2 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9 + z * (2 / 11)))))
    return exponent * _LN2 + s * series


@inlined
def exp(x: Lanes) -> Lanes:
    exponent = rounded(x * (1 / _LN2))
    r = x - exponent * _LN2
    z = r * r
    even = 1 + z * (1 / 2 + z * (1 / 24 + z * (1 / 720 + z * (1 / 40320))))
    odd = 1 + z * (1 / 6 + z * (1 / 120 + z * (1 / 5040)))
    return (even + r * odd) * two_to_the(exponent)


@part
def power(x: Lanes, exponent: float) -> Lanes:
    return exp(exponent * log(x))


@inlined
def remainder(x: Lanes, divisor: float) -> Lanes:
    return x - divisor * floored(x / divisor)
