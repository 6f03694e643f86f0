"""One round of simulated annealing for many chains: Metropolis's rule, with an adaptive penalty."""

import math
from typing import NamedTuple

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.blocks import copy_row
from wdn_opt.compiled.random import uniform
from wdn_opt.metrics.scores import DEFICIT, EXCESS, SHORTFALL
from wdn_opt.problem.limits import TOLERANCE
from wdn_opt.search.penalty import steered


class Chains(NamedTuple):
    """By chain. Its energy is `weights` times its scores, plus `penalty` times its violation."""

    designs: Designs
    scores: Floats
    weights: Floats
    penalty: Floats
    allowance: Floats  # m of deficit that are no violation
    temperature: Floats

    def only(self, rows: Ints) -> "Chains":
        return Chains._make(array[rows] for array in self)


@kernel
def draw_thresholds(chains: Chains, random: Ints, out: Floats) -> None:
    """[chain, child]: the energy up to which it is accepted, drawn before it is solved."""
    for chain in range(len(out)):
        now = _energy(chains, chain, chains.scores[chain])
        for child in range(out.shape[1]):
            out[chain, child] = now - chains.temperature[chain] * math.log(1 - uniform(random))


@kernel
def advance(
    chains: Chains, children: Designs, scores: Floats, thresholds: Floats, rate: float
) -> None:
    """Each chain moves to its child that is furthest below its threshold, if any is."""
    for chain in range(len(thresholds)):
        now, best, furthest = _energy(chains, chain, chains.scores[chain]), -1, 0.0
        for child, threshold in enumerate(thresholds[chain]):
            row = chain * thresholds.shape[1] + child
            energy = _energy(chains, chain, scores[row])
            if energy != now and threshold - energy > furthest:
                best, furthest = row, threshold - energy
        if best >= 0:
            copy_row(children[best], chains.designs[chain])
            copy_row(scores[best], chains.scores[chain])
        is_infeasible = _violation(chains, chain, chains.scores[chain]) > TOLERANCE
        change = rate if is_infeasible else -rate
        chains.penalty[chain] = min(steered(chains.penalty[chain], change, 1e-9), 1e3)


@part
def _energy(chains: Chains, chain: int, scores: Floats) -> float:
    energy = chains.penalty[chain] * _violation(chains, chain, scores)
    for column in range(len(scores)):
        energy += chains.weights[chain, column] * scores[column]
    return energy


@part
def _violation(chains: Chains, chain: int, scores: Floats) -> float:
    if chains.allowance[chain] > 0:
        return scores[EXCESS] + max(scores[DEFICIT] - chains.allowance[chain], 0.0)
    return scores[EXCESS] + scores[SHORTFALL]
