"""The tank levels at which pumps start and stop, and other such levels for the expensive hours.

Its two controls stay, as the bounds that hold at any hour. Between them, one rule starts a pump
sooner while power is cheap, and another stops it sooner while power is expensive.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from wdn_opt.arrays import Bools, Designs, Ints
from wdn_opt.errors import InputError
from wdn_opt.network.edits import unused_id
from wdn_opt.network.fittings import Fittings
from wdn_opt.network.inp import Line, new_line, speed_of
from wdn_opt.network.model import Network
from wdn_opt.problem.config.decisions import MAX_OPTIONS, ControlKeys
from wdn_opt.problem.equipment.draft import Draft
from wdn_opt.problem.equipment.model import STEPS, Item, Label, Part, Row, stepped
from wdn_opt.problem.equipment.tariff import expensive_hours, premises

_SIDES = "BELOW", "ABOVE"
_NEVER = -1e6, 1e6  # levels, for a rule on each side that no design has yet put to use
# Shares of the range, in the order of the parts, as an operator might set them for a first try:
# keep the tank nearly full while power is cheap, and hold it above a third at other times.
_BY_HAND = 0.35, 0.95, 0.8, 0.5
_GRID = 8  # levels across the range, from which a band is set anew
_LEVELS = 20  # steps in a tank's range, where the config gives none


class ControlLevels(Item):
    """A lower level and a higher one; and if there are `rules`, the same again for them."""

    kind, action = "control", "set"

    def __init__(
        self,
        name: str,
        parts: Sequence[Part],
        controls: Sequence[list[int]],
        rules: Sequence[str],
        band: float,
    ) -> None:
        """`band` is the least gap between two levels that hold at one time."""
        self.id, self.parts = name, tuple(parts)
        self._controls, self._rules = controls, rules
        lows, highs = (np.array(part.values) for part in parts[:2])
        gap = max(band - 1e-9, 1e-9)
        self._highest_low = np.append(lows.searchsorted(highs - gap) - 1, len(lows))
        self._lowest_high = np.append(highs.searchsorted(lows + gap), len(highs))
        if self._lowest_high[0] == len(highs):
            raise InputError(
                f"min_band: the levels of {name} can be at most {highs[-1] - lows[0]:g} apart. "
                "Lower it."
            )

    def bind(self, network: Network) -> None:
        self._link = network.link_index[self.id]
        self._places = list(map(network.candidates.rules.index, self._rules))

    def settle(self, options: Designs) -> None:
        low, high, *inner = options.T
        high[:] = np.maximum(high, self._lowest_high[0])
        low[:] = np.minimum(low, self._highest_low[high])
        if inner:
            inner[0][:] = inner[0].clip(low, self._highest_low[high])
            inner[1][:] = inner[1].clip(self._lowest_high[low], high)

    def neighbours(self, options: Ints) -> Iterator[Ints]:
        """One level moves, or the whole band. Or all are set anew, since timing is erratic."""
        yield from super().neighbours(options)
        yield stepped(options, dict.fromkeys(range(len(options)), STEPS))
        grid = np.meshgrid(*(np.linspace(0, len(x.labels) - 1, _GRID) for x in self.parts[:2]))
        low, high = np.reshape(grid, (2, -1)).round().astype(int)
        yield stepped(options, {0: low - options[0], 1: high - options[1]})[low < high]

    def fit(self, options: Designs, out: Fittings) -> None:
        for side, controls in enumerate(self._controls):
            out.level[:, controls] = self.parts[side].at(options[:, side])[:, None]
        for side, place in enumerate(self._places):
            outer, inner = options[:, side], options[:, 2 + side]
            out.rule_level[:, place] = np.where(inner == outer, np.nan, self.parts[side].at(inner))

    def is_idle(self, fittings: Fittings) -> Bools:
        return fittings.is_absent[:, self._link]

    def row(self, options: Sequence[int], fittings: Fittings) -> Row | None:
        return None if fittings.is_absent[self._link] else super().row(options, fittings)


def control_levels(draft: Draft, keys: ControlKeys) -> Iterator[Item]:
    network, lines = draft.network, draft.inp.rows("CONTROLS")
    pumps = [network.link_ids[pump.link] for pump in network.pumps]
    others = {n for n, x in enumerate(lines) if x.fields[1] in set(network.link_ids) - set(pumps)}
    named = {
        name for own in draft.config.decisions_of(ControlKeys).values() for name in own.controls
    }
    valves = sorted(named.intersection(lines[n].fields[1] for n in others))
    others -= {n for n in others if lines[n].fields[1] in valves}
    known = pumps if keys.controls == ["all"] else [*pumps, *valves]
    pairs = {name: level_controls(network, name) for name in known}
    why = "has no pair of controls on one tank's level, or rules too", "Draw those two controls"
    unfit = {name for name, pair in pairs.items() if not pair} | ruled_links(network)

    def like(own: Line, name: str, followers: set[int]) -> list[int]:
        """A bypass or a valve that switches at the very same level goes on doing so."""
        mine = (n for n, line in enumerate(lines) if line.fields[1] == name or n in followers)
        return [n for n in mine if trigger(lines[n]) == trigger(own)]

    for name in draft.chosen("controls", keys.controls, known, unfit, why):
        pair = pairs[name]
        parts = _level_parts(network, pair, keys.step)
        for link, followers in zip(draft.with_duplicate(name), (others, set())):
            controls = [like(line, link, followers) for line in pair]
            others = others.difference(*controls)
            sides = zip(pair, ([lines[n] for n in own] for own in controls))
            rules = [_added_rule(draft, *side) for side in sides if keys.by_tariff]
            yield ControlLevels(
                link, _by_tariff(parts) if rules else parts, controls, rules, keys.min_band or 0
            )


def ruled_links(network: Network) -> set[str]:
    return {network.link_ids[link] for link in np.flatnonzero(network.is_ruled)}


def _by_tariff(parts: list[Part]) -> list[Part]:
    """The levels of the two controls, and then those of the two rules."""

    def named(part: Part, peak_word: str, share: float) -> Part:
        labels = [
            Label(f"dear {x}", f"high-tariff {Label(x).readable}") if x.startswith(peak_word) else x
            for x in part.labels
        ]
        return part._replace(labels=labels, generous=round(share * (len(labels) - 1)))

    words = "start", "start", "stop", "stop"
    shares = (
        _BY_HAND if parts[0].labels[0].startswith("start") else 1 - np.take(_BY_HAND, [1, 0, 3, 2])
    )
    return list(map(named, parts * 2, words, shares))


def _added_rule(draft: Draft, own: Line, controls: list[Line]) -> str:
    """It does what these controls do, in its own hours."""
    network, stops = draft.network, _stops(own)
    taken = {x.fields[1] for x in draft.inp.rows("RULES") if x.words[0] == "RULE"}
    name = unused_id(own.fields[1], "_dear" if stops else "_cheap", taken)
    side, hours = own.words[6], expensive_hours(network, own.fields[1])
    level = "TANK", own.fields[5], "LEVEL", side, _NEVER[_SIDES.index(side)]
    actions = [new_line("AND", "LINK", x.fields[1], *_action(draft, x)) for x in controls]
    actions[0] = actions[0].with_field(0, "THEN")
    when = premises(draft.config, network, hours if stops else ~hours)
    draft.add("RULES", [new_line("RULE", name), new_line("IF", *level), *when, *actions])
    draft.candidates = draft.candidates._replace(rules=(*draft.candidates.rules, name))
    return name


def _action(draft: Draft, control: Line) -> tuple[str, str, str | float]:
    """A pump is given a speed. To open it would end a step at every try while it is stalled."""
    link, word = control.fields[1], control.words[2]
    is_word = word.startswith(("OPEN", "CLOS"))
    if not any(line.fields[0] == link for line in draft.inp.rows("PUMPS")):
        return "STATUS" if is_word else "SETTING", "IS", word
    stated = [line.words[1] for line in draft.inp.rows("STATUS") if line.fields[0] == link]
    if stated and stated[-1].startswith("CLOS"):  # in EPANET 2.2 that leaves its speed at 1
        draft.add("STATUS", [new_line(link, 0)])
    return "SETTING", "IS", 1 - _stops(control) if is_word else word


def level_controls(network: Network, pump: str) -> list[Line]:
    """The one below and the one above, if it has just those two on the level of one tank."""
    own = [line for line in network.inp.rows("CONTROLS") if line.fields[1] == pump]
    own = [line for line in own if trigger(line) and line.fields[5] in network.tank_ids]
    own.sort(key=lambda line: float(line.fields[7]))
    is_pair = (
        tuple(line.words[6] for line in own) == _SIDES and len({x.fields[5] for x in own}) == 1
    )
    return own if is_pair and float(own[0].fields[7]) < float(own[1].fields[7]) else []


def trigger(line: Line) -> tuple[str, str, float] | None:
    return (line.fields[5], line.words[6], float(line.fields[7])) if line.words[3] == "IF" else None


def _level_parts(network: Network, pair: list[Line], step: float | None) -> list[Part]:
    """In steps from each drawn level, within the tank's range."""
    tank = network.tanks[network.tank_ids.index(pair[0].fields[5])]
    low, high = (
        np.array([tank.empty, tank.full]) - network.elevation[tank.node]
    ) / network.length_unit
    step, parts = step or float(f"{(high - low) / _LEVELS:.1g}"), []
    if (high - low) / step > MAX_OPTIONS:
        raise InputError(
            f"step: {step:g} makes more than {MAX_OPTIONS} levels in tank {pair[0].fields[5]}, "
            f"whose range is {high - low:g} {network.height_unit}. Take a longer step."
        )
    for line in pair:
        drawn, word = float(line.fields[7]), "stop" if _stops(line) else "start"
        steps = np.arange(np.ceil((low - drawn) / step - 1e-9), (high - drawn) / step + 1e-9)
        levels = sorted({drawn, *(drawn + step * steps).round(9).tolist()})
        parts.append(Part.free(word, levels, levels.index(drawn), network.height_unit))
        low = max(low, levels[0] + 1e-6)  # the higher level must have one below it
    return parts


def _stops(control: Line) -> bool:
    return not speed_of(control.words[2])
