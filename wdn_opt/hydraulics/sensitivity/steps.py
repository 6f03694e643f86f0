"""A whole step in size, for which a derivative would mislead.

Seen from a pipe's ends, the rest of the network is a source of flow with a linear admittance beside
it. An option's true head loss is solved against that. The network then responds as if the
difference from the old tangent, the `push`, were taken from the pipe's start and put in at its end.
"""

from wdn_opt.arrays import Ints, Singles
from wdn_opt.compiled import kernel, part
from wdn_opt.compiled.lanes import (
    LANES,
    Lanes,
    as_double,
    as_single,
    larger,
    load,
    magnitude,
    root,
    spread,
    store,
    where,
)
from wdn_opt.hydraulics.native.friction import DARCY_WEISBACH, pipe_loss
from wdn_opt.hydraulics.native.system import CLOSED_GRADIENT, Pipes, PipeWork
from wdn_opt.hydraulics.sensitivity.tangent import IDLE_FLOW, Tangent

_ROUNDS = 3  # each cuts the error twelvefold, since losses are nearly quadratic


@kernel
def pushes(
    pipes: Pipes, corridors: Ints, t: Tangent, moments: int, offset: int, out: Singles
) -> None:
    """`out` is [corridor, option, moment]. A corridor is a pipe, and its twin or -1.

    The lanes begin at the moment `offset`. They repeat every `moments`, and each repeat takes
    another option.
    """
    options, copies = out.shape[1], LANES // moments
    by_lane, sizes = t.circuit.excess, t.sizes  # scratch space
    for number in range(len(corridors)):
        pipe, twin = corridors[number]
        for first in range(0, options, copies):
            _gather(pipes, pipe, first, moments, sizes)
            if twin >= 0:
                _gather(pipes, twin, first, moments, sizes)
            store(by_lane, 0, push(pipes, t, sizes, pipe, twin))
            for copy in range(min(copies, options - first)):
                for moment in range(min(moments, out.shape[2] - offset)):
                    out[number, first + copy, offset + moment] = by_lane[0, copy * moments + moment]


@part
def _gather(pipes: Pipes, link: int, first: int, moments: int, sizes: PipeWork) -> None:
    option, last, left = first, pipes.resistance.shape[1] - 1, moments
    for lane in range(LANES):
        sizes.resistance[link, lane] = pipes.resistance[link, option]
        if pipes.has_minor_losses:
            sizes.minor[link, lane] = pipes.minor[link, option]
        if pipes.formula == DARCY_WEISBACH:
            sizes.reynolds[link, lane] = pipes.reynolds[link, option]
            sizes.roughness[link, lane] = pipes.roughness[link, option]
        option, left = (option, left - 1) if left > 1 else (min(option + 1, last), moments)


@part
def push(pipes: Pipes, t: Tangent, sizes: PipeWork, pipe: int, twin: int) -> Lanes:
    old_drop, admittance = load(t.drop, pipe), load(t.admittance, pipe)
    old_flow = _flow(t, pipe)
    if twin >= 0:
        admittance += load(t.admittance, twin)
        old_flow += _flow(t, twin)
    rest = larger(load(t.across, pipe) - admittance, 0.0)
    source = old_flow + rest * old_drop
    supply, leaky = magnitude(source), rest + 1 / CLOSED_GRADIENT
    in_pipe = in_twin = where(magnitude(old_flow) > IDLE_FLOW, magnitude(old_flow), supply)
    head_root = spread(0.0)
    for _ in range(_ROUNDS):
        own = _conveyance(pipes, t, sizes, pipe, in_pipe)
        beside = _conveyance(pipes, t, sizes, twin, in_twin) if twin >= 0 else spread(0.0)
        both = own + beside
        head_root = 2.0 * supply / (both + root(both * both + 4.0 * leaky * supply) + 1e-30)
        in_pipe, in_twin = own * head_root, beside * head_root
    change = where(source < 0.0, -1.0, 1.0) * head_root * head_root - old_drop
    return 0.0 - (rest + admittance) * change


@part
def _flow(t: Tangent, link: int) -> Lanes:
    """With the leak through a closed link, which is all that feeds a zone that it cuts off."""
    admittance = load(t.admittance, link)
    leak = admittance * load(t.drop, link)
    return where(admittance > 1 / CLOSED_GRADIENT, load(t.flow, link), leak)


@part
def _conveyance(pipes: Pipes, t: Tangent, sizes: PipeWork, link: int, flow: Lanes) -> Lanes:
    """Flow over the root of head loss."""
    size = as_single(larger(flow, IDLE_FLOW))
    ratio, _ = pipe_loss(pipes, sizes, link, size)
    is_open = (load(sizes.resistance, link) > 0.0) & (load(t.is_shut, link) <= 0.0)
    return where(is_open, as_double(root(size / ratio)), 0.0)
