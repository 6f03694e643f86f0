"""Before any split: minimise and maximise each flow, among the designs that could be cheaper."""

import numpy as np

from wdn_opt import deadline
from wdn_opt.arrays import Ints
from wdn_opt.proof.boxes import Box, Continuity
from wdn_opt.proof.certificate import Certificate
from wdn_opt.proof.curves import Curves
from wdn_opt.proof.polygons import Pieces
from wdn_opt.proof.program import Program

_WORTH_SOLVING = 0.02  # of an interval: an end that some answer has come so near stays


def tightened(curves: Curves, box: Box, ceiling: float, corridors: Ints) -> Box:
    """An end that continuity has moved already is not solved for."""
    pieces, before, box, continuity = Pieces(curves, box), box, box.copy(), Continuity(curves)
    program, polygons = Program(curves, pieces, ceiling, is_capped=True), pieces.polygons(box)
    program.load(polygons)
    near = _WORTH_SOLVING * (box.high - box.low) + 1e-9
    seen = np.array([box.high, -box.low])  # by way: the least of the flow times that way
    for side, way in enumerate((1.0, -1.0)):
        for corridor in corridors.tolist():
            end, old = (way * (x.low if way > 0 else x.high)[corridor] for x in (box, before))
            if not deadline.current().left:
                return box
            if seen[side, corridor] - end <= near[corridor] or end - old > near[corridor]:
                continue
            program.aim_at(corridor, way)
            if not (answer := program.solve()):
                continue
            price = way * program.price_of_flow * (np.arange(len(box.low)) == corridor)
            found = Certificate(curves, pieces, polygons, answer.prices, price)
            least = (found.bound - answer.prices.of_cost * ceiling) / program.price_of_flow - 1e-10
            (box.low if way > 0 else box.high)[corridor] = way * max(end, least)
            flow = np.bincount(
                pieces.corridor, (answer.weights * polygons.flow).sum(axis=1), len(box.low)
            )
            seen = np.minimum(seen, [flow, -flow])
            if not continuity.narrow(box):
                return box
    return box
