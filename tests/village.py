"""A village with a pump, a tank and a valve, and every kind of decision on them."""

from helpers import problem_of

VILLAGE = """\
[JUNCTIONS]
IN 0 0
A 5 6 day
B 12 9 day
C 0 0
D 2 3 day
[RESERVOIRS]
R 10
[TANKS]
T 40 3 0.5 6 10 0
[PIPES]
1 IN A 600 200 120
2 A B 900 150 120
3 B T 200 200 120
4 A C 300 100 120
[PUMPS]
P R IN HEAD H
[VALVES]
V C D 100 PRV 25 0
[CURVES]
H 22 45
[PATTERNS]
day 0.5 0.8 1.5 1.2
[CONTROLS]
LINK P OPEN IF NODE T BELOW 2
LINK P CLOSED IF NODE T ABOVE 5
[TIMES]
DURATION 24
HYDRAULIC TIMESTEP 1
PATTERN TIMESTEP 6
[COORDINATES]
R 0 0
IN 50 0
A 600 0
B 1400 300
C 600 -300
D 650 -300
T 1500 400
[OPTIONS]
UNITS LPS
ACCURACY 0.00001
[END]
"""
CATALOGUES = {
    "mains": {"diameter": [100, 200], "cost": [30, 60], "roughness": 130},
    "tanks": {"volume": [200, 600], "cost": [40_000, 90_000]},
    "pumps": {
        "curve": [[[30, 50]], [[0, 70], [25, 58], [45, 40], [60, 15]]],
        "cost": [20_000, 26_000],
        "efficiency": [70, 82],
    },
}
SITES = {"sites": ["A", "B"], "top_levels": [44, 47], "depths": [3, 5], "reserves": [0, 1]}
DECISIONS = {
    "enlarge": [{"tanks": "all"}],
    "build": [SITES | {"count": 2}],
    "pump": [{"pumps": "all", "action": ["replace", "duplicate"]}],
    "controls": [{"controls": "all", "step": 1}],
    "schedule": [{"schedules": "P"}],
    "valve": [{"valves": "V", "settings": [18, 25, 32]}],
}
DECISIONS["all"] = [
    {"pipes": [1, 2], "action": "duplicate", "fixed_cost": 500},
    *(DECISIONS[kind][0] | {"fixed_cost": 700} for kind in DECISIONS if kind != "schedule"),
]
DAY = {"name": "day", "extended": True, "multiplier": 1.3}
LIMITS = {"min_pressure": 20, "pressure_nodes": "demand", "tank_reserve": 0.1}


def village(folder, decisions, text=VILLAGE, **keys):
    keys = {"objectives": ["cost"], "load_cases": [DAY], "limits": LIMITS} | keys
    keys = {"catalogues": CATALOGUES, "energy": {"price": 0.1, "years": 5}} | keys
    return problem_of(folder, text, decisions=decisions, **keys)
