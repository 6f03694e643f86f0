"""Crossover and mutation for NSGA-II, on whole populations at once."""

from typing import Protocol

import numpy as np
from pymoo.util.misc import crossover_mask

from wdn_opt.arrays import Designs, Ints


class Operators(Protocol):
    def encode(self, designs: Designs) -> Designs: ...

    def decode(self, genes: Designs) -> Designs: ...

    def offspring(self, parents: Designs, random: np.random.Generator) -> Designs:
        """Two children for each pair in `parents`, which is shaped [2, pair, gene]."""


class OrderedOperators:
    """Swap a run of pipes between the parents, then move a few pipes, mostly by one size."""

    def __init__(self, sizes: Ints) -> None:
        self._sizes = sizes

    def encode(self, designs: Designs) -> Designs:
        return designs

    def decode(self, genes: Designs) -> Designs:
        return genes

    def offspring(self, parents: Designs, random: np.random.Generator) -> Designs:
        _, pairs, length = parents.shape
        cuts = random.integers(length + 1, size=(2, pairs, 1))
        swapped = (np.arange(length) < cuts[0]) != (np.arange(length) < cuts[1])
        children = np.concatenate(crossover_mask(parents, swapped))
        moves = 2 * len(children)
        child, gene = (
            random.integers(len(children), size=moves),
            random.integers(length, size=moves),
        )
        step = random.geometric(0.7, moves) * random.choice([-1, 1], moves)
        children[child, gene] = np.clip(children[child, gene] + step, 0, self._sizes[gene] - 1)
        return children


class BinaryOperators:
    """Tanyimboh and Czajkowska (2018): one crossover point, and each bit flipped at 1/length.

    Where the options do not fill the codes, the spare codes are spread evenly over them.
    """

    def __init__(self, sizes: Ints) -> None:
        bits = np.maximum(np.ceil(np.log2(sizes)), 1).astype(int)
        self._sizes, self._codes = sizes, 2**bits
        self._decision = np.repeat(np.arange(len(sizes)), bits)
        self._first_bit = np.cumsum(bits) - bits
        self._shift = (np.repeat(np.cumsum(bits), bits) - 1 - np.arange(bits.sum())).astype(
            np.uint8
        )

    def encode(self, designs: Designs) -> Designs:
        codes = -(-designs.astype(int) * self._codes // self._sizes)
        return (codes[:, self._decision] >> self._shift & 1).astype(np.uint8)

    def decode(self, genes: Designs) -> Designs:
        codes = np.add.reduceat(genes << self._shift, self._first_bit, axis=1, dtype=np.uint8)
        return (codes * self._sizes // self._codes).astype(np.uint8)

    def offspring(self, parents: Designs, random: np.random.Generator) -> Designs:
        _, pairs, length = parents.shape
        tail = np.arange(length) >= random.integers(1, max(length, 2), size=(pairs, 1))
        children = np.concatenate(crossover_mask(parents, tail))
        flips = random.binomial(children.size, 1 / length)
        children.reshape(-1)[random.choice(children.size, flips, replace=False)] ^= 1
        return children
