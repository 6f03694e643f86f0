"""Logarithm and exponential of `Lanes`, as series good to 1e-9. The C library's are scalar."""

from wdn_opt.compiled import inlined, part
from wdn_opt.compiled.lanes import Lanes, binary_exponent, floored, rounded, two_to_the

_LN2 = 0.6931471805599453
_ROOT2 = 1.4142135623730951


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
