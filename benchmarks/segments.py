"""Isolation valves: checking a town, very large networks, and a design. About two minutes."""

import time

import numpy as np
from common import load, markdown_table, peak_megabytes, publish, seconds, third_party

import wdn_opt
from wdn_opt.network.reader import parse_network
from wdn_opt.network.segments import CutOff, Segments


def tracing_seconds(pipes: int) -> float:
    """On a grid of streets with a third of them missing, and valves at half the pipes' ends."""
    random, side = np.random.default_rng(0), round((pipes / 1.35) ** 0.5)
    ends = [(n, n + 1) for n in range(side**2) if (n + 1) % side]
    ends += [(n, n + side) for n in range(side**2 - side) if not n % side or random.random() < 0.35]
    lines = ["[JUNCTIONS]", *(f"{n} 0 0.01" for n in range(side**2)), "[RESERVOIRS]", "R 50"]
    lines += [
        "[PIPES]",
        "in R 0 9 300 130",
        *(f"{k} {a} {b} 99 200 130" for k, (a, b) in enumerate(ends)),
    ]
    network = parse_network("\n".join([*lines, "[OPTIONS]", "UNITS LPS"]).encode(), "grid")
    has_valve = random.random((len(network.link_ids), 2)) < 0.5

    def trace() -> None:
        segments = Segments(network, has_valve, ~network.is_pipe)
        CutOff(segments, network.is_pipe).demand(np.ones(network.junctions))

    return seconds(trace, 2)


if __name__ == "__main__":
    town = {"network": str(third_party("networks", "valved", "ky8_v.inp"))}
    code = f"wdn_opt.check({town | {'isolation_valves': {'type': 'TCV'}}}).record()"
    peak_megabytes(code)  # so that no time goes on compiling
    began, peak = time.perf_counter(), peak_megabytes(code)
    rows = [
        (
            "`check` of ky8_v, as a new process",
            f"{time.perf_counter() - began:.1f} s and {peak:.0f} MB",
        )
    ]
    small, large = map(tracing_seconds, (10_000, 100_000))
    rows += [
        (
            "Segments of 100,000 pipes, and what each cuts off",
            f"{large:.1f} s, which is {large / small:.0f} times that of 10,000",
        )
    ]
    keys = {
        "limits": {"min_pressure": 20},
        "isolation_valves": {"open_at_each_junction": 1},
        "load_cases": [{"multiplier": 0.5, "outages": "segments"}],
    }
    began, run = time.perf_counter(), wdn_opt.run(load("modena", "cost"), settings=keys)
    found = f"{run.front.cost[0]:,.0f} in {time.perf_counter() - began:.0f} s: {run.outcome}"
    rows += [
        (
            "Modena at half its demand and 20 m, with any segment out",
            found,
        )
    ]
    publish("Isolation valves", markdown_table(("Measure", "Measured"), rows))
