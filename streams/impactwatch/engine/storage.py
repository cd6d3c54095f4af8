"""Growable arrays of records, which is how compiled code holds many symbols at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def grown(array: NDArray[Any], length: int) -> NDArray[Any]:
    """The array, or a copy padded with zeros, with room for at least `length` elements."""
    if length <= len(array):
        return array
    larger = np.zeros(max(length, len(array) * 3 // 2), array.dtype)
    as_bytes(larger)[: array.nbytes] = as_bytes(array)
    return larger


def as_bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    """A flat view. NumPy copies records field by field, which is slow for ours."""
    return array.view(np.uint8)
