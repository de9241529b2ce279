"""Array types. Points are always rows: shape (points, variables)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of float64; NumPy's stubs lose that through most operations
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
