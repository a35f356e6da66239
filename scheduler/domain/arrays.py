"""Array types. Two-dimensional arrays are steps × DERs unless they say otherwise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]


def frozen(values: Any) -> NDArray[Any]:
    """A read-only copy."""
    array = np.array(values, order="C")
    array.flags.writeable = False
    return array
