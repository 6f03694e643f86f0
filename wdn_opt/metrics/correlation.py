"""Rank correlations, plain and after allowing for a third quantity."""

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyvander

from wdn_opt.arrays import Floats

_TREND_DEGREE = 2


def rank_correlation(x: Floats, y: Floats, allowing_for: Floats | None = None) -> float:
    """Spearman's coefficient, or NaN if it is undefined.

    With a third quantity, it is that of what a quadratic trend in the third leaves unexplained.
    A partial rank correlation would not do: along a front, an objective's ranks are the cost's.
    """
    values, degree = np.column_stack([x, y]), 0 if allowing_for is None else _TREND_DEGREE
    if len(values) < degree + 3:
        return np.nan
    if allowing_for is not None:
        third = np.asarray(allowing_for)
        trend = polyvander((third - third.mean()) / (third.std() or 1), degree)
        values = values - trend @ np.linalg.lstsq(trend, values)[0]
    if not np.ptp(values, axis=0).min() > 1e-9:
        return np.nan
    return float(pd.DataFrame(values).corr("spearman").iloc[0, 1])  # scipy.stats is slow to import
