"""Large arrays that are used again, since the system takes longer to provide new memory than we take to fill it."""

import contextlib
import math
from typing import Any

import numpy as np

from .tiles import ALIGNMENT, aligned_view

# New memory has this much room to spare, for a next flight that is a little longer. Pages left untouched cost nothing.
_ROOM = 1.25


class Spare:
    """Never holds more arrays than were in use at once. Several threads may share it."""

    def __init__(self) -> None:
        self._free: list[np.ndarray] = []

    def take(self, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        """As `aligned_empty`."""
        size, memory = math.prod(shape) * np.dtype(dtype).itemsize + ALIGNMENT, None
        with contextlib.suppress(IndexError):
            memory = self._free.pop()
        if memory is None or not size <= len(memory) <= 4 * size:
            memory = np.empty(math.ceil(size * _ROOM), np.uint8)
        return aligned_view(memory, shape, dtype)

    def give_back(self, array: Any) -> None:
        """An array from `take` that nothing will read again."""
        self._free.append(array.base)
