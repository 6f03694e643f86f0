"""Names for the array types that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]  # for estimates, of which there are many
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
# One row per design, one column per decision; each entry is the number of an option.
Designs = NDArray[np.uint8]
