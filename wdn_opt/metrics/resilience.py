"""Todini's index (2000) and network resilience (Prasad and Park, 2004) of a block of designs."""

from wdn_opt.arrays import Floats, Ints
from wdn_opt.compiled import part
from wdn_opt.compiled.lanes import Lanes, larger, load, spread, store, where


@part
def uniformity(first_pipe: Ints, pipes: Ints, diameter: Floats, out: Floats) -> None:
    """At each junction, the mean diameter of the built pipes over the largest."""
    for node in range(len(out)):
        total = largest = count = spread(0.0)
        for entry in range(first_pipe[node], first_pipe[node + 1]):
            bore = load(diameter, pipes[entry])
            total += bore
            largest = larger(bore, largest)
            count += where(bore > 0.0, 1.0, 0.0)
        store(out, node, where(count > 0.0, total / (count * largest), 1.0))


@part
def pump_power(pumps: Ints, start: Ints, end: Ints, head: Floats, flow: Floats) -> Lanes:
    power = spread(0.0)
    for link in pumps:
        power += load(flow, link) * (load(head, end[link]) - load(head, start[link]))
    return power


@part
def resilience_indices(
    head: Floats, drawn: Floats, required: Floats, evenness: Floats, power: Lanes
) -> tuple[Lanes, Lanes]:
    """Network resilience and Todini's index. `power` starts as that of the pumps."""
    surplus = weighted = spread(0.0)
    for node in range(len(required)):
        demand, level = larger(load(drawn, node), 0.0), load(head, node)
        supply = demand - load(drawn, node)
        power += supply * level - demand * required[node]
        surplus += demand * (level - required[node])
        weighted += demand * (level - required[node]) * load(evenness, node)
    for node in range(len(required), len(head)):
        power -= load(drawn, node) * load(head, node)
    has_power = power > 1e-6
    return where(has_power, weighted / power, 0.0), where(has_power, surplus / power, 0.0)
