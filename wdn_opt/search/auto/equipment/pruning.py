"""The last stage: remove or shrink each purchase of the cheapest design, until nothing gains."""

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Designs, Ints
from wdn_opt.evaluation.feasibility import is_feasible
from wdn_opt.metrics.scores import COST
from wdn_opt.problem.decisions import nearest_to_existing
from wdn_opt.problem.model import Choices
from wdn_opt.search.auto.equipment.changes import Changes
from wdn_opt.search.ledger import EVERY_TRY, Ledger

_AT_ONCE = 64  # cuts: a few blocks for each thread, after which the gains are joined
Cut = tuple[slice, Ints]  # some decisions, and their cheaper options


def prune(ledger: Ledger, changes: Changes) -> None:
    """It goes round all cuts, and ends after a whole round without a gain."""
    archive = ledger.archive
    has_gained = bool((is_feasible(archive.scores)).any())
    while has_gained:
        best = archive.designs[_cheapest_row(ledger)]
        cuts = _cuts(ledger.problem.choices, changes, best)
        for first in range(0, len(cuts), _AT_ONCE):
            if not ledger.remaining or deadline.current().is_overdue:
                return
            _try(ledger, cuts[first : first + _AT_ONCE])
        has_gained = not np.array_equal(archive.designs[_cheapest_row(ledger)], best)
    if archive.points.shape == (1, 1):
        _restore_operation(ledger)


def _restore_operation(ledger: Ledger) -> None:
    """Undo each change to a control, a schedule or a valve that no limit or bill needs."""
    problem, archive = ledger.problem, ledger.archive
    existing = nearest_to_existing(problem)
    for item, own in problem.choices.equipment.columns:
        if not ledger.remaining or deadline.current().is_overdue:
            return
        if not item.is_purchase and (archive.designs[0, own] != existing[own]).any():
            design = _applied([(own, existing[own])], archive.designs[0])
            scores = ledger.make_sure(design)
            ledger.charge(1)
            if is_feasible(scores[0]) and scores[0, COST] <= archive.scores[0, COST]:
                archive.hold_only(design, scores)


def _cheapest_row(ledger: Ledger) -> int:
    """Of the feasible designs in the archive."""
    return int((is_feasible(ledger.archive.scores)).argmax())


def _cuts(choices: Choices, changes: Changes, design: Designs) -> list[Cut]:
    """Each pipe at its next cheaper option and its cheapest, and each item's cheaper neighbours."""
    cuts: list[Cut] = []
    for decision, option in enumerate(design[choices.of_pipes]):
        prices = choices.cost[decision, : choices.sizes[decision]]
        cheaper = [n for n in np.argsort(prices, kind="stable") if prices[n] < prices[option]]
        options = {*cheaper[:1], *cheaper[-1:], *({option - 1} & {*cheaper} if option else ())}
        cuts += [(slice(decision, decision + 1), np.array([n])) for n in sorted(options)]
    capital = choices.capital(design)
    for number, (item, own) in enumerate(choices.equipment.columns):
        rows = np.vstack([item.without(design[own]), *changes.neighbours(design, number)])
        near: list[Cut] = [(own, row) for row in np.unique(rows, axis=0)]
        is_cheaper = choices.capital(_applied(near, design)) < capital
        cuts = [cut for cut, is_cut in zip(near, is_cheaper) if is_cut] + cuts
    return cuts


def _try(ledger: Ledger, cuts: list[Cut]) -> None:
    """Each cut alone. Then those that held, more and more of them together."""
    row = _cheapest_row(ledger)
    design, cost = ledger.archive.designs[row], ledger.archive.scores[row, COST]
    designs = _applied(cuts, design)
    scores = ledger.score(designs, tries=EVERY_TRY)
    held = np.flatnonzero((is_feasible(scores)) & (scores[:, COST] < cost))
    joined = [design]
    for row in held[np.argsort(scores[held, COST], kind="stable")]:
        joined.append(np.where(joined[-1] == design, designs[row], joined[-1]))
    if len(joined) > 2:
        ledger.score(np.array(joined[2:]), tries=EVERY_TRY)


def _applied(cuts: list[Cut], design: Designs) -> Designs:
    designs = np.tile(design, (len(cuts), 1))
    for row, (own, options) in zip(designs, cuts):
        row[own] = options
    return designs
