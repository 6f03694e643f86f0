"""What the junctions draw, and the heads at which the sources stand, at any time."""

from dataclasses import dataclass

import numpy as np

from wdn_opt.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Loading:
    """Pattern 0 is constant. Times are seconds since the start."""

    patterns: tuple[Floats, ...]
    step: int
    start: int
    junctions: int
    node: Ints  # by demand; a junction may have several
    base: Floats  # m3/s, with the file's multiplier
    pattern: Ints
    source_head: Floats  # by reservoir or tank, m
    source_pattern: Ints

    @property
    def cycle(self) -> int:
        return self.step * max(len(self.patterns[n]) for n in (0, *np.unique(self.pattern)))

    def factors(self, times: int | Ints) -> Floats:
        """[pattern, ...]"""
        period = (np.asarray(times) + self.start) // self.step
        return np.array([factors[period % len(factors)] for factors in self.patterns])

    def demands(self, time: int) -> Floats:
        by_demand = self.base * self.factors(time)[self.pattern]
        return np.bincount(self.node, by_demand, self.junctions).astype(float)

    def source_heads(self, time: int) -> Floats:
        """A tank stands at its first level."""
        return self.source_head * self.factors(time)[self.source_pattern]

    @property
    def by_pattern(self) -> Floats:
        """All the base demand that follows each."""
        return np.bincount(self.pattern, self.base.clip(0), len(self.patterns)).astype(float)

    def totals(self, times: Ints) -> Floats:
        """All that is drawn, without the negative demands, which are supplies."""
        return self.by_pattern @ self.factors(times).clip(0)

    def changes(self, duration: int, since: int = 0) -> Ints:
        """The times at which demands take new values, within a period or else one cycle."""
        first = self.step - (self.start + since) % self.step
        later = np.arange(first, duration + 1 if duration else self.cycle, self.step)
        return since + np.append(0, later)

    def peak_time(self, duration: int, since: int = 0) -> int:
        times = self.changes(duration, since)
        return int(times[self.totals(times).round(12).argmax()])

    def average(self, duration: int) -> float:
        return float(self.totals(self.changes(duration)).mean())
