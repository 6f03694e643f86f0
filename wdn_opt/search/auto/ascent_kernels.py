"""The compiled steps of `gradient_ascent`. Arrays are by ascent."""

import math

from wdn_opt.arrays import Designs, Floats, Ints
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.random import below, uniform
from wdn_opt.metrics.scores import COST, EXCESS, UNSOLVED
from wdn_opt.search.auto.neighbourhood import Neighbourhood, route
from wdn_opt.search.auto.tuning import (
    FORGETTING,
    MULTIPLIER_FLOOR,
    MULTIPLIER_RATE,
    NEAR_LIMIT,
    SPARE,
)
from wdn_opt.search.penalty import steered


@kernel
def lay_mains(n: Neighbourhood, most: int, positions: Floats) -> None:
    """From the widest pipes, lay a wide route up to twice across the network, or cut one."""
    for position in positions:
        for _ in range(min(1 + below(n.random, most), most)):
            is_main, width = uniform(n.random) < 0.5, 0.6 + 0.4 * uniform(n.random)
            longest = 1 + int(2 * len(position) ** 0.5) if is_main else 2
            start = _wide_pipe(position, n.random)
            for pipe in n.found[: route(n, start, 1 + below(n.random, longest))]:
                position[pipe] = max(position[pipe], width * (n.sizes[pipe] - 1)) * is_main


@part
def _wide_pipe(position: Floats, random: Ints) -> int:
    """With odds by the cube of its position."""
    chosen, total = 0, 0.0
    for pipe, place in enumerate(position):
        odds = (place + 0.1) ** 3
        total += odds
        chosen = pipe if uniform(random) * total < odds else chosen
    return chosen


@kernel
def nearest(position: Floats, last: Ints, out: Designs) -> None:
    """The nearest designs, the options above theirs, and those below."""
    for row in range(len(position)):
        for decision in range(len(last)):
            place = position[row, decision] = min(max(position[row, decision], 0.0), last[decision])
            option = int(place + 0.5)
            out[0, row, decision] = option
            out[1, row, decision] = min(option + 1, last[decision])
            out[2, row, decision] = max(option - 1, 0)


@kernel
def steer_multipliers(multipliers: Floats, margin: Floats, scores: Floats) -> None:
    for row in range(len(margin)):
        floor = MULTIPLIER_FLOOR * scores[row, COST] + 1e-9
        for moment in range(margin.shape[1] if scores[row, EXCESS] < UNSOLVED else 0):
            own = multipliers[row, moment]
            for limit, room in enumerate(margin[row, moment]):
                if room < SPARE or own[limit] > 0:
                    rate = MULTIPLIER_RATE * math.tanh((SPARE - room) / NEAR_LIMIT)
                    own[limit] = steered(own[limit] + floor, rate, floor) - floor


@kernel
def adam_step(
    cost: Floats,
    designs: Designs,
    gain: Floats,
    scores: Floats,
    step: int,
    speed: Floats,
    state: Floats,
) -> None:
    """`state` holds the positions, and the running means of their slopes and of the squares."""
    position, mean, square = state[0], state[1], state[2]
    start_up = 1 - (1 - FORGETTING[1]) ** (step + 1)
    for row in range(len(gain)):
        for decision in range(len(cost)):
            up, down, at = designs[1, row, decision], designs[2, row, decision], (row, decision)
            net = gain[at] - cost[decision, up] + cost[decision, down]
            slope = net / max(up - down, 1) if scores[row, EXCESS] < UNSOLVED else 0.0
            mean[at] += FORGETTING[0] * (slope - mean[at])
            square[at] += FORGETTING[1] * (slope * slope - square[at])
            position[at] += speed[row] * mean[at] / (math.sqrt(square[at] / start_up) + 1e-30)
