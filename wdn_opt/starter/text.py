"""The text of a first config."""

import json
import math
import textwrap
from typing import Any

import numpy as np

from wdn_opt.assessment.beyond_help import pressure_table
from wdn_opt.assessment.hazards import BURSTING, SCOURING
from wdn_opt.assessment.water_age import much_older
from wdn_opt.errors import listing
from wdn_opt.problem.model import Problem
from wdn_opt.problem.remedies import any_of
from wdn_opt.results.assessment import Assessment
from wdn_opt.starter import choices
from wdn_opt.starter.equipment import Table, equipment_tables

_GROWTH = 1.25
_HEADROOM = 1.15  # on the highest pressure as drawn
_TEMPLATE = """\
# A first config for {name}. Check it with `wdn-opt check`, and run it with: wdn-opt run {config}
network = {name}
objectives = {objectives}  # cost, with any of: entropy, resilience, todini, failure_tolerance

[units]  # the network's own
diameter = "{units.diameter}"
length = "{units.length}"  # costs are per this length
pressure = "{units.pressure}"
flow = "{units.flow}"
velocity = "{units.velocity}"
volume = "{units.volume}"
power = "{units.power}"
currency = "placeholder units"

# The prices are PLACEHOLDERS: replace them with yours before you trust any cost.
# To use a spreadsheet's columns diameter and cost, replace both lists with: file = "prices.csv"
[catalogues.mains]
diameter = {sizes}
cost = {costs}
# roughness = {roughness:g}  # of new pipes; without it, each pipe keeps its own

[[decisions]]
pipes = "all"  # or IDs, such as [{pipe}]; or replace this line with: tag = "name"
{dummies}action = {action}  # size: a new pipe. replace, duplicate or both: leave it, or do that
catalogue = "mains"
{narrower}# together = true  # one choice for all these pipes
# clean = {{ cost = {clean_cost:g}, roughness = {roughness:g} }}  # one more choice
{equipment}
[limits]
min_pressure = {pressure}
pressure_nodes = "demand"  # or all
min_pressure_elsewhere = 0  # no suction where no water is drawn
{exceptions}{max_pressure}{age}
max_velocity = {max_velocity:g}  # only against extremes: utilities usually allow half of it
{tanks}
{reason}
[[load_cases]]
{case}
{energy}
# [[load_cases]]
# name = "fire"
# hydrants = {{ min_diameter = {hydrant_main} }}  # a fire at each in turn; or IDs, or "all"
# fire_flow = {fire:.3g}
# time = "peak"
# extended = true  # from the tank levels of that moment
# duration = 2  # hours
{fire_growth}# min_pressure = {fire_pressure}
# max_velocity = {fire_velocity:g}
{fire_reserve}"""
_NO_THROTTLES = "narrower = false  # or a pipe may be replaced by a smaller one, as a throttle\n"
_TANK_FAULTS = {
    "may_run_empty": "is empty at times. That is allowed here, but no verdict will be clear",
    "tank_reserve_at": "falls below the usual reserve, so it keeps a smaller one",
    "tank_drawdown_at": "ends lower than is usual, or is very shallow, so it is allowed more",
}
_WITH_TANKS_IN_A_FIRE = """\
# tank_reserve = 0  # a fire may use the reserve
# repeat = true  # on any day
"""
_OFFERS = {
    "tanks": "tanks may be enlarged",
    "pumps": "pumps may be replaced",
    "controls": "pumps may switch at other levels",
}
_EQUIPMENT = """
# Equipment. Sizes and prices are PLACEHOLDERS too. Remove any decision that is not open to you.
# For new tanks, pump schedules and valve settings, see the config reference."""
_ENERGY = """
# [energy]  # adds the cost of pumping
# price = 0.15
# years = 25
# discount_rate = 0.04
"""


class Starter:
    """`remarks` say what was chosen, and why."""

    def __init__(self, problem: Problem, *, reinforce: bool) -> None:
        self._problem, self._reinforce, network = problem, reinforce, problem.network
        is_dummy, unit = choices.dummy_pipes(network), problem.unit
        self._pipes = np.flatnonzero(network.is_pipe & ~is_dummy)
        self._dummies = [network.link_ids[link] for link in np.flatnonzero(is_dummy)]
        flow = choices.first_flows(problem)
        most = np.abs(flow[self._pipes]).max() * choices.peak_factor(network) * _GROWTH**reinforce
        most = min(most, _GROWTH * network.loading.totals(network.loading.changes(0)).max())
        self._sizes = choices.sizes(
            network.diameter[self._pipes],
            most,
            str(problem.config.units.diameter),
            unit["diameter"],
        )
        prices = (
            (20 + 700 * (size * unit["diameter"]) ** 1.5) * unit["length"] for size in self._sizes
        )
        self._costs = [float(f"{price:.3g}") for price in prices]
        self.today, self._reason = choices.load_case(network, flow)
        self._case = dict(self.today)
        self._action: Any = ["replace", "duplicate"] if reinforce else "size"
        self._pressure = choices.USUAL_PRESSURE[str(problem.config.units.pressure)]
        self._exceptions, self._ceiling = "", f"# max_pressure = {4 * self._pressure}"
        self._velocity, self._is_dummy = math.floor(SCOURING / unit["velocity"]), is_dummy
        self._tanks, self._age, self.remarks = "", "", [self._reason]
        if reinforce:
            self._case["growth"] = _GROWTH
            self.remarks.append(
                f"Each pipe may be left, renewed or duplicated, "
                f"under {_GROWTH - 1:.0%} growth in demand"
            )
        self._equipment = (
            equipment_tables(problem, has_storage=self.has_storage) if reinforce else []
        )
        if self._equipment:
            offered = [
                text for key, text in _OFFERS.items() if any(key in x for _, x in self._equipment)
            ]
            self.remarks.append(any_of(offered, "and").capitalize())
            self.remarks += ["Pumping is free until you fill in [energy]"] * bool(network.pumps)
        if self._dummies:
            self.remarks.append(
                f"Dummy or closed links are left as they are: {listing(self._dummies)}"
            )

    @property
    def has_storage(self) -> bool:
        return bool(self.today.get("extended") and self._problem.network.tanks)

    @property
    def settings(self) -> dict[str, Any]:
        """The config so far."""
        return {
            "catalogues": {"mains": {"diameter": self._sizes, "cost": self._costs}},
            "decisions": [{"pipes": "all", "except_pipes": self._dummies, "action": self._action}],
            "limits": {
                "min_pressure": self._pressure,
                "pressure_nodes": "demand",
                "min_pressure_elsewhere": 0,
            },
            "load_cases": [self._case],
        }

    @property
    def cases_to_run(self) -> list[dict[str, Any]]:
        """The config's load case, and if that has growth, also today's."""
        return [self._case, self.today] if self._reinforce else [self._case]

    def fit(self, found: Assessment, today: Assessment, *, is_whole: bool, is_late: bool) -> None:
        """To the existing network in the first of `cases_to_run`, and in the last."""
        self._fit_limits(found, today)
        if self.has_storage:
            self._fit_tanks(today)
        if not is_whole:
            self._note_haste("The limits are fitted to the existing network's first day alone")
        elif is_late and not found.is_feasible and len(found.diagnosis.tried.designs) == 1:
            self._note_haste("Whether larger pipes cure its failures was not tried")

    def limit_age(self, today: Assessment) -> None:
        """Moving a pump's levels is free, so a search would let the water grow old for no gain."""
        age, has_empty_tank = today.ages[0], "may_run_empty" in self._tanks
        if age and today.confirmed.is_solved[0] and not has_empty_tank:
            hours = math.floor(10 * much_older(age.mean)) / 10
            self.remarks.append(
                f"Water is {age.mean:.1f} hours old on average, and may get {hours:g}"
            )
            self._age = f"\n{_comment(self.remarks[-1])}\nmax_mean_age = {hours:g}"

    @property
    def wants_age(self) -> bool:
        return self._reinforce and self.has_storage

    def leave_unfitted(self) -> None:
        if self.has_storage:
            self._fit_tanks(None)
        if self._is_forced:
            self._ceiling = (
                f"max_pressure = {math.floor(BURSTING / self._problem.unit['pressure'])}"
            )
        self._note_haste("The limits are the usual ones, and are not fitted to this network")

    def _note_haste(self, left_out: str) -> None:
        self._explain(f"{left_out}, for lack of time. Raise --time-limit, or see `wdn-opt check`")

    @property
    def _is_forced(self) -> bool:
        """Whether narrow pipes can raise the pressure."""
        return bool(self._problem.network.pumps or (self._problem.network.loading.base < 0).any())

    def _fit_limits(self, found: Assessment, today: Assessment) -> None:
        limits, unit = choices.limits(found, today), self._problem.unit["velocity"]
        if self._is_forced:
            self._cap_pressure(limits.highest, limits.highest_at)
        fastest = (
            limits.fastest[slice(None) if self._reinforce else self._is_dummy].max(initial=0) / unit
        )
        if fastest > self._velocity:
            self._velocity = math.ceil(_HEADROOM * fastest)
            name = self._problem.config.units.velocity
            self.remarks.append(
                f"A pipe already runs at {fastest:.1f} {name}, so {self._velocity} is allowed"
            )
        if limits.warning:
            self._explain(limits.warning)
        self._lower_minima(limits.proven, limits.unproven)

    def _lower_minima(self, proven: dict[str, float], unproven: dict[str, float]) -> None:
        """Sizing anew, a narrower pipe somewhere may help. So only a proof will do."""
        if proven:
            self._explain(
                f"No pipe can bring junction {listing(proven)} up to the minimum, "
                "so it keeps about the pressure that it has"
            )
        if unproven and self._reinforce:
            self._explain(
                f"Junction {listing(unproven)} is below the minimum now, and with larger pipes "
                "too. "
                "That is no proof, but it keeps about the pressure that it has"
            )
        elif unproven:
            self._explain(
                f"Junction {listing(unproven)} is below the minimum even with larger pipes. That "
                "is "
                "no proof, so the minimum stays. If no design is found, use the line in comments"
            )
            self._exceptions += f"# min_pressure_at = {pressure_table(proven | unproven)}\n"
        if lowered := (proven | unproven if self._reinforce else proven):
            self._exceptions += f"min_pressure_at = {pressure_table(lowered)}\n"

    def _explain(self, remark: str) -> None:
        self.remarks.append(remark)
        self._exceptions += _comment(remark) + "\n"

    def _fit_tanks(self, today: Assessment | None) -> None:
        lines = [f"tank_reserve = {choices.TANK_RESERVE}  # of each tank's range, at every step"]
        lines += ["# max_starts = 6  # of any pump in a day"] * bool(self._problem.network.pumps)
        if "repeat" not in self.today:
            lines.append(
                f"tank_drawdown = {choices.TANK_DRAWDOWN}  # by which it may end below its start"
            )
        found = today and choices.tank_exceptions(today, is_repeated="repeat" in self.today)
        for key, tanks in found._asdict().items() if found else ():
            if tanks:
                self.remarks.append(f"At today's demand, tank {listing(tanks)} {_TANK_FAULTS[key]}")
                lines += [_comment(self.remarks[-1]), f"{key} = {_toml(tanks)}"]
        self._tanks = "\n".join(lines) + "\n"

    def _cap_pressure(self, highest: float, highest_at: dict[str, float]) -> None:
        unit, network = self._problem.config.units.pressure, self._problem.network
        bursting = math.floor(BURSTING / self._problem.unit["pressure"])
        is_real = self._reinforce or any(pump.power for pump in network.pumps)
        if not highest <= bursting and is_real:
            self.remarks.append(
                f"The pressure now reaches {highest:,.0f} {unit}. Look for a pump that runs on "
                "when its tanks are full, and set max_pressure once that is mended"
            )
            self._ceiling = f"{_comment(self.remarks[-1])}\n{self._ceiling}"
            return
        most = bursting
        if 0 < highest < bursting:
            most = min(max(4 * self._pressure, 10 * math.ceil(_HEADROOM * highest / 10)), bursting)
        self.remarks.append(
            f"Narrow pipes make pumps and inflows raise the pressure, so it is held below {most} "
            f"{unit}; it now reaches {max(highest, 0):.0f}"
        )
        self._ceiling = f"{_comment(self.remarks[-1])}\nmax_pressure = {most}"
        if outlets := {
            name: bursting for name, now in highest_at.items() if now < bursting or not is_real
        }:
            self._ceiling += f"\nmax_pressure_at = {_toml(outlets)}  # where it is forced in"

    def text(self, network_path: str, config_name: str) -> str:
        network, units, unit = self._problem.network, self._problem.config.units, self._problem.unit
        is_cost_only = self._reinforce or self.has_storage
        case = [f"{key} = {_toml(value)}" for key, value in self._case.items()]
        dummies = f"except_pipes = {_toml(self._dummies)}  # dummy or closed links\n"
        return _TEMPLATE.format(
            name=_toml(network_path),
            config=_toml(config_name),
            objectives=_toml(["cost"] if is_cost_only else ["cost", "entropy"]),
            units=units,
            sizes=f"[{', '.join(f'{size:g}' for size in self._sizes)}]",
            costs=f"[{', '.join(f'{cost:g}' for cost in self._costs)}]",
            roughness=np.median(network.roughness[self._pipes]),
            clean_cost=self._costs[0] / 2,
            pipe=_toml(network.link_ids[self._pipes[0]]),
            dummies=dummies if self._dummies else "",
            action=_toml(self._action),
            narrower=_NO_THROTTLES if self._reinforce else "",
            pressure=self._pressure,
            exceptions=self._exceptions,
            max_pressure=self._ceiling,
            age=self._age,
            max_velocity=self._velocity,
            fire_velocity=2 * self._velocity,
            reason=_comment(self._reason),
            case="\n".join(
                case if self._reinforce else [*case, "# growth = 1.5  # on the water that is drawn"]
            ),
            energy=_ENERGY if network.pumps else "",
            hydrant_main={"mm": 100, "in": 6}[str(units.diameter)],
            tanks=self._tanks,
            equipment=_EQUIPMENT + "".join(map(_table, self._equipment)) if self._equipment else "",
            fire_growth=f"# growth = {_GROWTH}\n" if self._reinforce else "",
            fire_reserve=_WITH_TANKS_IN_A_FIRE if network.tanks else "",
            fire=0.03 / unit["flow"],
            fire_pressure=round(0.7 * self._pressure),
        )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(x)}" for key, x in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def _table(table: Table) -> str:
    header, keys = table
    return "\n".join(["", header, *(f"{key} = {_toml(value)}" for key, value in keys.items()), ""])


def _comment(sentence: str) -> str:
    return textwrap.fill(f"{sentence}.", 100, initial_indent="# ", subsequent_indent="# ")
