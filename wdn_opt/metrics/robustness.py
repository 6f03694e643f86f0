"""How sure a probability is that was estimated from samples."""

import numpy as np

from wdn_opt.arrays import Floats

NINETY_FIVE = 1.96  # standard errors


def interval(share: Floats, samples: int, errors: float = NINETY_FIVE) -> tuple[Floats, Floats]:
    """Wilson's (1927). It is for independent samples, so for a Latin hypercube it errs wide."""
    weight = errors**2 / samples
    middle = share + weight / 2
    reach = np.sqrt(weight * (share * (1 - share) + weight / 4))
    return ((middle - reach) / (1 + weight)).clip(0), ((middle + reach) / (1 + weight)).clip(max=1)
