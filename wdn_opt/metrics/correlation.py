"""Rank correlations, plain and after allowing for a third quantity."""

import numpy as np
from scipy.stats import rankdata

from wdn_opt.arrays import Floats

_FEWEST = 4


def rank_correlation(x: Floats, y: Floats, allowing_for: Floats | None = None) -> float:
    """Spearman's coefficient, partial if a third quantity is given. NaN if it is undefined."""
    if len(x) < _FEWEST:
        return np.nan
    ranks = np.column_stack([rankdata(x), rankdata(y)])
    known = [np.ones(len(x))] + ([] if allowing_for is None else [rankdata(allowing_for)])
    explained = np.column_stack(known)
    first, second = (ranks - explained @ np.linalg.lstsq(explained, ranks)[0]).T
    spread = np.linalg.norm(first), np.linalg.norm(second)
    return float(first @ second / np.prod(spread)) if min(spread) > 1e-6 else np.nan
