"""Labels on a map, wherever there is room for them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from wdn_opt.arrays import Floats
from wdn_opt.output.style import width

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
        """Each label takes the first free corner. A leader line would look like a pipe."""
        for point, text in labels:
            centre = self._axes.transData.transform(point) * self._scale
            extent = np.array([width(text) * _CHARACTER * size + 2, size + 3])
            offsets = (np.array(side) * gap for gap in gaps for side in _SIDES)
            offset = next(
                (o for o in offsets if self._claim(centre + o, extent * np.sign(o))), None
            )
            if offset is not None:
                self._axes.annotate(
                    text,
                    tuple(point),
                    tuple(offset),
                    textcoords="offset points",
                    ha="left" if offset[0] > 0 else "right",
                    va="bottom" if offset[1] > 0 else "top",
                    fontsize=size,
                    zorder=9,
                    **style,
                ).set_in_layout(False)

    def number(self, places: Floats, text: str, size: float, **style: Any) -> None:
        """Beside the first of these places that has room; or else on the first, regardless."""
        radius = size * (0.75 + 0.2 * len(text))
        offsets = [np.array(side) * radius * gap for gap in (0.9, 1.6) for side in _SIDES]
        tries = ((point, offset) for offset in offsets for point in places)
        point, offset = next(
            (
                (point, offset)
                for point, offset in tries
                if self._claim(
                    self._axes.transData.transform(point) * self._scale + offset - radius,
                    np.full(2, 2 * radius),
                )
            ),
            (places[0], offsets[0]),
        )
        centred: dict[str, Any] = {
            "textcoords": "offset points",
            "ha": "center",
            "va": "center",
            "zorder": 11,
        }
        self._axes.annotate(
            text, tuple(point), tuple(offset), size=size, **centred | style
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
