"""An array that grows in place, since a path's coefficients can be several times as large as X."""

import numpy as np

from ..design.design import Floats

_SMALL = 1 << 18  # entries
_RESERVED = 1 << 23


class Log:
    """Beyond a small size it reserves a large block, which takes no memory until it is written.

    That spares it the copies of growing, and NumPy asks for huge pages for such a block.
    """

    def __init__(self) -> None:
        self._items, self.size = np.empty(0), 0

    def extend(self, more: Floats) -> None:
        end = self.size + len(more)
        if end > max(len(self._items), _RESERVED):
            self._items.resize(end + end // 8, refcheck=False)
        elif end > len(self._items):
            self._items, old = _block_for(end), self._items
            self._items[: self.size] = old[: self.size]
        self._items[self.size : end], self.size = more, end

    def take(self) -> Floats:
        """Return the entries, and begin anew."""
        items, size = self._items, self.size
        self._items, self.size = np.empty(0), 0
        items.resize(size, refcheck=False)
        return items


def _block_for(size: int) -> Floats:
    try:
        return np.empty(2 * size if size < _SMALL else _RESERVED)
    except MemoryError:  # under a limit on the address space
        return np.empty(size + size // 8)
