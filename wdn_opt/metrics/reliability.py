"""Reliability and failure tolerance, from the shares of demand that arrive when pipes fail."""

import numpy as np

from wdn_opt.arrays import Floats
from wdn_opt.units import INCH


def failure_odds(diameter: Floats) -> Floats:
    """Time out of service over time in it (Cullinane, Lansey and Mays, 1992); 0 if not built."""
    inches = np.where(diameter > 0, diameter / INCH, 1.0)
    return np.where(diameter > 0, 0.00074 * inches**0.285 / (0.21218 * inches**1.462131), 0.0)


def tolerance_of(all_sound: Floats, surplus: Floats) -> Floats:
    """`surplus` sums each pipe's odds times the share above half that is delivered without it.

    Two or more failures at once are taken to deliver half, and an unconverged closure nothing.
    """
    return 0.5 + all_sound * surplus / np.maximum(1 - all_sound, 1e-300)
