"""Small pumped towns, in which a seed decides how the file states each thing."""

import numpy as np
from wntr.epanet.toolkit import ENepanet

CURVE = [[40, 52]]
NODES = ["A", "B", "C", "D", "E", "T", "U"]
HOURS = 24


def speed_lines(random, way, pump, speed):
    """By section. The key "own" holds the words on the pump's line."""
    pattern = random.choice([0, speed, speed, speed + 0.05], 6)
    level = f"LINK {pump} {{}} IF NODE T BELOW 2.5", f"LINK {pump} CLOSED IF NODE T ABOVE 5"
    rules = (
        f"RULE {pump}on\nIF TANK T LEVEL BELOW 2.5\nTHEN PUMP {pump} SETTING IS {speed}\n"
        f"RULE {pump}off\nIF TANK T LEVEL ABOVE 5\nTHEN PUMP {pump} STATUS IS CLOSED"
    )
    return {
        "default": {},
        "own line": {"own": f"SPEED {speed}"},
        "status": {"STATUS": f"{pump} {speed}"},
        "range": {"STATUS": f"{pump} {pump}9 {speed}"},
        "pattern": {
            "own": f"PATTERN s{pump}",
            "PATTERNS": f"s{pump} {' '.join(map(str, pattern))}",
        },
        "timers": {
            "STATUS": f"{pump} Closed",
            "CONTROLS": f"LINK {pump} {speed} AT TIME 4\nLINK {pump} CLOSED AT CLOCKTIME 4 PM",
        },
        "levels": {"own": f"SPEED {speed}", "CONTROLS": "\n".join(level).format("OPEN")},
        "levels with speed": {"STATUS": f"{pump} 0", "CONTROLS": "\n".join(level).format(speed)},
        "rules": {"STATUS": f"{pump} {speed}", "RULES": rules},
    }[way]


def valve_lines(way, setting):
    return {
        "own line": {"own": setting},
        "status": {"own": 5, "STATUS": f"V {setting}"},
        "closed at first": {
            "own": setting,
            "STATUS": "V Closed",
            "CONTROLS": f"LINK V {setting} AT TIME 6",
        },
        "shut by zero": {
            "own": setting,
            "CONTROLS": f"LINK V 0 AT TIME 3\nLINK V {setting} AT TIME 12",
        },
        "rules": {
            "own": setting,
            "RULES": "RULE v\nIF SYSTEM CLOCKTIME >= 8:20\nAND SYSTEM CLOCKTIME < 14:00\n"
            f"THEN VALVE V STATUS IS CLOSED\nELSE VALVE V SETTING IS {setting}",
        },
    }[way]


PUMP_WAYS = ["default", "own line", "status", "range", "pattern", "timers", "levels"]
PUMP_WAYS += ["levels with speed", "rules"]
VALVE_WAYS = ["own line", "status", "closed at first", "shut by zero", "rules"]


def town(seed):
    """Its text, and the ways in which it states its pumps P and Q, and its valve V."""
    random = np.random.default_rng(seed)
    ways = {"P": PUMP_WAYS[seed % len(PUMP_WAYS)], "Q": str(random.choice(PUMP_WAYS))}
    ways["V"] = VALVE_WAYS[seed % len(VALVE_WAYS)]
    kind, setting = [("FCV", 6), ("PRV", 24), ("TCV", 40)][random.integers(3)]
    stated = [speed_lines(random, ways[x], x, random.choice([0.85, 0.9, 1.1])) for x in "PQ"]
    stated.append(valve_lines(ways["V"], setting))
    p, q, v = (lines.get("own", "") for lines in stated)
    dead_volume = random.choice([0, 30, 900])
    sections = {
        "JUNCTIONS": "A 0 0\nB 10 14 day\nC 12 9 day\nD 5 0\nE 4 8 day",
        "RESERVOIRS": "R 5\nS 30",
        "TANKS": f"T 38 3 1 6 30 {dead_volume}\nU 39 2 0.5 7 10 0 shape",
        "PIPES": "1 A B 900 200 120\n2 B C 700 150 110\n3 B T 400 200 120\n4 C U 600 100 120\n"
        "5 D E 200 100 120\n6 S E 1500 100 120\n7 C B 900 80 100 0 Closed",
        "PUMPS": f"P R A HEAD one {p}\nQ R A HEAD several {q}",
        "VALVES": f"V C D 100 {kind} {v}",
        "CURVES": "one 40 52\nseveral 0 130\nseveral 10 55\nseveral 20 42\nseveral 30 15\n"
        "shape 0 0\nshape 3 600\nshape 8 2500\nyield 10 60\nyield 50 80",
        "PATTERNS": "day 0.5 0.7 1.5 1.2 1.4 0.8",
        "STATUS": "",
        "CONTROLS": "",
        "RULES": "RULE watch\nIF PUMP P STATUS IS CLOSED\nTHEN PIPE 7 STATUS IS OPEN\n"
        "ELSE PIPE 7 STATUS IS CLOSED" * int(random.integers(2)),
        "ENERGY": "GLOBAL PRICE 0.1\nPUMP P EFFIC yield\nPUMP P PRICE 0.2",
        "TIMES": f"DURATION {HOURS}\nPATTERN TIMESTEP 4:00",
        "OPTIONS": "UNITS LPS\nACCURACY 0.00001\nUNBALANCED CONTINUE 20",
    }
    text = "".join(
        "\n".join([f"[{name}]", *filter(None, [own, *(x.get(name) for x in stated)]), ""])
        for name, own in sections.items()
    )
    return text, ways | {"setting": setting}


def hourly_heads(path, nodes=NODES):
    """[hour, node], by EPANET's own reading of the file as it stands."""
    epanet, heads = ENepanet(), {}
    epanet.ENopen(str(path), str(path.with_suffix(".rpt")), "")
    epanet.ENopenH()
    epanet.ENinitH(0)
    while not heads or epanet.ENnextH():
        time = epanet.ENrunH()
        heads[time] = [epanet.ENgetnodevalue(epanet.ENgetnodeindex(node), 10) for node in nodes]
    epanet.ENclose()
    return np.array([own for time, own in heads.items() if not time % 3600])
