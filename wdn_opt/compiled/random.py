"""Random numbers inside kernels, from a one-word state that the caller seeds."""

import numpy as np

from wdn_opt.arrays import Ints
from wdn_opt.compiled import inlined


def seeded_state(random: np.random.Generator) -> Ints:
    return random.integers(2**63, size=1, dtype=np.uint64)


@inlined
def uniform(state: Ints) -> float:
    """Knuth's 64-bit linear congruential generator, of which only the high half is used."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(state[0] >> np.uint64(32))) / 2.0**32


@inlined
def below(state: Ints, count: int) -> int:
    return int(uniform(state) * count)


@inlined
def up_to(state: Ints, most: int) -> int:
    """From 1 to `most`, with every order of magnitude equally likely."""
    return int((most + 1.0) ** uniform(state))
