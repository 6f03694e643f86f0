"""A design problem, ready to solve: everything is checked, indexed and in SI units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Designs, Floats, Ints
from wdn_opt.errors import InputError, suggestion
from wdn_opt.network.edits import Conditions, with_conditions, with_pipes
from wdn_opt.network.inp import InpFile
from wdn_opt.network.model import Network
from wdn_opt.problem.config import Config
from wdn_opt.units import FACTORS


class Option(NamedTuple):
    action: str  # size, duplicate, replace, clean or none
    diameter: float | None  # of the new pipe, m; 0 for one that is left unbuilt
    roughness: float | None  # None keeps the pipe's own
    price: float  # per m


class Decision(NamedTuple):
    """One choice, made for one pipe or for a group."""

    pipes: tuple[int, ...]
    options: tuple[Option, ...]  # by rising capacity


@dataclass(frozen=True, eq=False)
class Choices:
    """Decisions as tables. One option past a decision's last is the network as drawn."""

    decisions: tuple[Decision, ...]
    sizes: Ints  # options per decision
    cost: Floats  # [decision, option]
    decision_of: Ints  # by link; -1 where nothing is decided
    twin_of: Ints  # by link: its possible parallel pipe, or -1
    diameter: Floats  # [link, option]; 0 where the link is not built
    roughness: Floats  # [link, option]
    price: Floats  # [link, option], per m, counted on the existing pipe

    def of(self, table: np.ndarray, designs: Designs) -> np.ndarray:
        """A [link, option] table's entry for each link of one design, or of several."""
        padded = np.concatenate([designs, np.zeros((*designs.shape[:-1], 1), np.uint8)], axis=-1)
        return table[np.arange(len(table)), padded[..., self.decision_of]]

    @property
    def as_drawn(self) -> Designs:
        return self.sizes.astype(np.uint8)


@dataclass(frozen=True, eq=False)
class LoadCase:
    name: str
    conditions: Conditions
    min_head: Floats  # by junction; -inf where pressure is not checked
    max_head: Floats
    required_head: Floats  # by junction, checked or not
    min_velocity: float
    max_velocity: float
    is_closed: Bools  # by link: throughout, in the file or by this case
    may_close: Bools  # no least velocity applies to such a link while it carries nothing


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    name: str
    origin: str  # the config, as errors name it
    config: Config  # with every unit stated and every price list read
    network: Network  # with a closed twin for each pipe that may be duplicated
    choices: Choices
    load_cases: tuple[LoadCase, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {len(self.choices.sizes)} decisions>"

    @cached_property
    def unit(self) -> dict[str, float]:
        """The factor to SI of each of the config's units."""
        return {q: factors[getattr(self.config.units, q)] for q, factors in FACTORS.items()}

    @cached_property
    def effort(self) -> int:
        """Roughly how much work one evaluation is."""
        return len(self.network.link_ids) * self.steps

    @cached_property
    def steps(self) -> int:
        """The regular time steps of all load cases."""
        network = self.network
        periods = (
            network.duration
            if case.conditions.extended
            else case.conditions.time * network.has_memory
            for case in self.load_cases
        )
        return sum(1 + period // network.hydraulic_step for period in periods)

    @property
    def runs_through_time(self) -> bool:
        conditions = (case.conditions for case in self.load_cases)
        return any(c.extended or (c.time and self.network.has_memory) for c in conditions)

    def load_case(self, name: str | None) -> LoadCase:
        """The load case of this name, or the first."""
        by_name = {case.name: case for case in self.load_cases}
        if name is not None and name not in by_name:
            raise InputError(f"{self.origin}: no load case '{name}'. {suggestion(name, by_name)}")
        return self.load_cases[0] if name is None else by_name[name]

    def saved_config(self) -> dict[str, Any]:
        """The config as it stands alone beside a copy of the network named network.inp."""
        keys = self.config.model_dump(mode="json", exclude_none=True, exclude={"calibration"})
        return keys | {"network": "network.inp"}

    def inp(self, design: Designs, case: LoadCase | None = None) -> InpFile:
        """The user's file with this design in it, and under one load case if given."""
        choices = self.choices
        diameter, roughness = (choices.of(t, design) for t in (choices.diameter, choices.roughness))
        inp = with_pipes(self.network, diameter, roughness)
        return with_conditions(inp, self.network, case.conditions) if case else inp
