"""Pump schedules against proven optima."""

from common import kept, markdown_table, publish, third_party

import wdn_opt

OPTIMA = {1: 390_025, 2: 360_683, 3: 357_554}  # cents a day, by the starts allowed
SECONDS, SEEDS = 30, (1, 2, 3)


@kept
def row(starts: int) -> list[object]:
    settings = {"decisions": [{"schedules": "all", "max_starts": starts}]}
    problem = wdn_opt.load_problem(
        third_party("research", "anytown-modified.toml"), settings=settings
    )
    runs = (wdn_opt.run(problem, seed=seed, time_limit=SECONDS) for seed in SEEDS)
    gaps = ", ".join(f"{run.front.cost[0] / OPTIMA[starts] - 1:.2%}" for run in runs)
    return [starts, f"{OPTIMA[starts]:,}", gaps]


if __name__ == "__main__":
    wdn_opt.run(third_party("research", "anytown-modified.toml"), evaluations=300)  # it compiles
    publish(
        "Pump schedules on the modified Anytown",
        f"Each run has {SECONDS} s. The optima are those of github.com/michaelsouza/epanet-bb.",
        markdown_table(
            ["Starts a day", "Optimum (cents a day)", "Above it, by seed"],
            [row(starts) for starts in OPTIMA],
        ),
    )
