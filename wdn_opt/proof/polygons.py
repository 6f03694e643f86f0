"""Polygons that enclose the curves within a box."""

from typing import NamedTuple

import numpy as np

from wdn_opt.arrays import Bools, Floats
from wdn_opt.proof.boxes import Box
from wdn_opt.proof.curves import Curves

_STEP = 1e-6  # relative, for a slope
_TOUCHING, _CORNERS = np.array([0, 0.5, 1]), np.array([0, 0.25, 0.75, 1])  # along an interval


class Polygons(NamedTuple):
    """By [piece, corner]."""

    flow: Floats
    loss: Floats
    is_there: Bools  # by piece


class Pieces:
    """A piece is one option's curve in one direction. These are all that one box has."""

    def __init__(self, curves: Curves, box: Box) -> None:
        self._curves = curves
        most = np.minimum(curves.most_flow, np.column_stack([box.high, -box.low])[:, None])
        least = np.column_stack([box.low, -box.high]).clip(0)[:, None]
        is_there = (least <= most) & box.allowed[curves.decision, :, None]
        self.corridor, self.option, back = np.nonzero(is_there)
        self.sign, self.decision = 1.0 - 2 * back, curves.decision[self.corridor]
        self._most, self._room = curves.most_flow[is_there], curves.room[self.corridor, back]
        self.is_closed = curves.is_closed[self.corridor, self.option]
        self._convex_from = curves.convex_from[self.corridor, self.option]
        self.corners = len(_CORNERS) + 3 * bool(curves.convex_from.any())

    def polygons(self, box: Box) -> Polygons:
        """A convex curve lies below its chord, and above three tangents.

        Below the turbulent range it may not be convex, but it rises, so a rectangle holds it.
        """
        is_forward, low, high = self.sign > 0, box.low[self.corridor], box.high[self.corridor]
        least = np.where(is_forward, low, -high).clip(0)
        most = np.minimum(np.where(is_forward, high, -low), self._most)
        is_there = (least <= most) & box.allowed[self.decision, self.option]
        least, most = least * is_there, most * is_there
        first = np.clip(self._convex_from, least, most)[:, None]
        touching, flow = (first + (most[:, None] - first) * x for x in (_TOUCHING, _CORNERS))
        step = _STEP * touching + 1e-15
        found = self._loss(np.hstack([touching, touching + step, least[:, None]]))
        at, slope, lowest = found[:, :3], (found[:, 3:6] - found[:, :3]) / step, found[:, 6:]
        gap, loss = (most[:, None] - first) / 4, np.empty(flow.shape)
        loss[:, ::3] = at[:, ::2]
        loss[:, 1:3] = np.minimum(at[:, :2] + slope[:, :2] * gap, at[:, 1:] - slope[:, 1:] * gap)
        # A closed pipe leaks a little. Its polygon is a rectangle, so that no slope is steep.
        flow[self.is_closed] = np.column_stack([least, most, least, most])[self.is_closed]
        loss[self.is_closed, 2:] = self._room[self.is_closed, None]
        if self.corners > len(_CORNERS):
            flow = np.hstack([flow, least[:, None], least[:, None], first])
            loss = np.hstack([loss, lowest, at[:, :1], lowest])
        return Polygons(flow * self.sign[:, None], loss * self.sign[:, None], is_there)

    def loss_at(self, flow: Floats) -> Floats:
        """By piece: its option's, at its corridor's flow, within what the heads allow."""
        own, room = flow[self.corridor], self._curves.room[self.corridor]
        return np.clip(np.sign(own) * self._loss(abs(own)[:, None])[:, 0], -room[:, 1], room[:, 0])

    def _loss(self, flow: Floats) -> Floats:
        return self._curves.loss(self.corridor, self.option, flow)
