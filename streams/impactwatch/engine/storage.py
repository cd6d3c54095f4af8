"""How state is held: growable arrays of records in memory, and MessagePack in snapshots."""

from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from impactwatch.errors import StateError

State = TypeVar("State")


def decode_snapshot(symbol: str, snapshot: bytes, kind: type[State]) -> State:
    try:
        return msgspec.msgpack.decode(snapshot, type=kind)
    except msgspec.DecodeError as error:
        raise StateError(f"the state of {symbol} cannot be read: {error}") from None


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
