"""Labels on a map, wherever there is room for them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wdn_opt.arrays import Floats

_CHARACTER = 0.6  # its width, in heights
_SIDES = ((1, 1), (-1, 1), (1, -1), (-1, -1))


class Labeller:
    """Works in points, so the axes must have their final size and limits."""

    def __init__(self, axes: Axes) -> None:
        self._axes, self._scale = axes, 72 / axes.figure.dpi
        self._frame = np.array(axes.get_window_extent().extents) * self._scale
        self._taken = np.zeros((0, 4))

    def keep_clear(self, points: Floats, radius: float) -> None:
        centres = self._axes.transData.transform(points.reshape(-1, 2)) * self._scale
        self._taken = np.vstack([self._taken, np.hstack([centres - radius, centres + radius])])

    def keep_box_clear(self, inset: Axes) -> None:
        box = np.array(inset.get_window_extent().extents) * self._scale
        self._taken = np.vstack([self._taken, box])

    def place(
        self,
        labels: Iterable[tuple[Floats, str]],
        size: float,
        gaps: tuple[float, ...],
        **style: Any,
    ) -> None:
        """Each label takes the first free corner. One that lies far off gets a leader line."""
        for point, text in labels:
            centre = self._axes.transData.transform(point) * self._scale
            extent = np.array([len(text) * _CHARACTER * size + 2, size + 3])
            offsets = (np.array(side) * gap for gap in gaps for side in _SIDES)
            offset = next(
                (o for o in offsets if self._claim(centre + o, extent * np.sign(o))), None
            )
            if offset is not None:
                leader = {"arrowstyle": "-", "lw": 0.4, "shrinkA": 0, "shrinkB": 0, "color": "#444"}
                self._axes.annotate(
                    text,
                    tuple(point),
                    tuple(offset),
                    textcoords="offset points",
                    ha="left" if offset[0] > 0 else "right",
                    va="bottom" if offset[1] > 0 else "top",
                    fontsize=size,
                    arrowprops=leader if abs(offset[0]) > 5 else None,
                    zorder=9,
                    **style,
                ).set_in_layout(False)

    def _claim(self, corner: Floats, extent: Floats) -> bool:
        low, high = np.sort([corner, corner + extent], axis=0)
        is_inside = (low >= self._frame[:2]).all() and (high <= self._frame[2:]).all()
        if (
            not is_inside
            or ((low < self._taken[:, 2:]) & (high > self._taken[:, :2])).all(axis=1).any()
        ):
            return False
        self._taken = np.vstack([self._taken, [*low, *high]])
        return True
