"""A pipe and its parallel twin as one corridor, with a head loss for each option."""

import numpy as np

from wdn_opt.arrays import Floats, Ints
from wdn_opt.network.headloss import flow_exponent, head_loss
from wdn_opt.problem.model import Problem

UNBUILT_DIAMETER = 0.002  # m: a pipe that carries next to nothing, with finite losses


def corridor_flows(problem: Problem, flow: Floats) -> Floats:
    """Link flows with each twin's flow moved onto the pipe beside it."""
    twin_of = problem.choices.twin_of
    pipes = np.flatnonzero(twin_of >= 0)
    merged = flow.copy()
    merged[..., pipes] += flow[..., twin_of[pipes]]
    merged[..., twin_of[pipes]] = 0
    return merged


def option_losses(problem: Problem, case: int, pipes: Ints, flow: Floats) -> tuple[Floats, Floats]:
    """[pipe, option]: the head loss and the highest velocity when corridors carry these flows."""
    network, choices = problem.network, problem.choices
    carried = np.abs(flow)[:, None]

    def alone(links: Ints, flow: Floats) -> Floats:
        diameter = np.maximum(choices.diameter[links], UNBUILT_DIAMETER)
        return head_loss(network, links[:, None], flow, diameter, choices.roughness[links])

    loss = alone(pipes, carried)
    velocity = carried / (np.pi / 4 * np.maximum(choices.diameter[pipes], UNBUILT_DIAMETER) ** 2)
    if len(paired := np.flatnonzero(choices.twin_of[pipes] >= 0)):
        twins, power = choices.twin_of[pipes[paired]], flow_exponent(network)
        is_open = ~problem.load_cases[case].is_closed[pipes[paired], None]
        own = loss[paired] ** (-1 / power) * np.where(is_open, 1, 1e-9)
        beside = alone(twins, carried[paired]) ** (-1 / power) * (choices.diameter[twins] > 0)
        loss[paired] = (own + beside) ** -power
        in_twin = beside / (own + beside)
        area = np.pi / 4 * np.maximum(choices.diameter[twins], 1e-6) ** 2
        velocity[paired] = np.maximum(
            velocity[paired] * (1 - in_twin), carried[paired] * in_twin / area
        )
    return loss, velocity
