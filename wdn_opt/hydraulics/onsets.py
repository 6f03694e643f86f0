"""The states in which the ordinary period leaves a design, kept for all that begins from them."""

import threading
from collections.abc import Callable

import numpy as np

from wdn_opt.arrays import Designs, Floats
from wdn_opt.problem.model import NONE, Incidents, Problem

_MOST_BYTES = 100e6  # enough for a search's batch on a town, and little beside the rest


class Onsets:
    """A state is a row of numbers that only its engine understands. Any thread may ask.

    `run_up` gives them by [design, onset], for a load case.
    """

    def __init__(self, problem: Problem, run_up: Callable[[Designs, int], Floats]) -> None:
        self._problem, self._run_up, self._lock = problem, run_up, threading.Lock()
        self._known: dict[tuple[int, bytes], Floats] = {}

    def of(self, designs: Designs, case: int, incidents: Incidents) -> Floats:
        """[design, state], each at its incident's time. Empty if the case starts at time zero."""
        if not self._problem.has_onset[case]:
            return np.zeros((0, 0))
        keys = [(case, design.tobytes()) for design in designs]
        found = {key: states for key in keys if (states := self._known.get(key)) is not None}
        if missing := {key: row for row, key in enumerate(keys) if key not in found}:
            new = designs[list(missing.values())]
            found |= zip(missing, states := self._run_up(new, case))
            self.keep(new, case, states)
        times = incidents.time if len(incidents.time) else np.full(len(keys), NONE)
        places = self._problem.timings[case].onsets.searchsorted(times)
        return np.array([found[key][place] for key, place in zip(keys, places)])

    def keep(self, designs: Designs, case: int, states: Floats) -> None:
        with self._lock:
            self._known |= zip(((case, design.tobytes()) for design in designs), states)
            while len(self._known) * states[0].nbytes > _MOST_BYTES:
                del self._known[next(iter(self._known))]
