"""Arrays that hold a rank's own rows, and copies of some of the other ranks'."""

import math

import numpy as np

from cutdg._runtime.arrays import Ints
from cutdg._runtime.ranks import Ranks


class Halo:
    """The exchange for arrays whose rows have some ascending ``numbers`` over all ranks.

    They include all ``owned`` ones, a (start, stop), and each rank's follow on from the last one's.
    Every rank must make each call.

    Attributes
    ----------
    size, own
        The number of rows, and where the owned ones lie among them.
    """

    def __init__(self, numbers: Ints, owned: tuple[int, int], ranks: Ranks) -> None:
        start, stop = np.searchsorted(numbers, owned).tolist()
        self.ranks, self.size, self.own = ranks, len(numbers), slice(start, stop)
        self._copies = np.concatenate([np.arange(start), np.arange(stop, len(numbers))])
        bounds = np.searchsorted(numbers[self._copies], ranks.gather(owned[0])[1:])
        wanted = np.split(numbers[self._copies], bounds)
        asked = ranks.exchange(wanted)
        self._copied = np.concatenate(asked) - owned[0] + start
        self._wanted, self._asked = (np.array(list(map(len, own))) for own in (wanted, asked))

    def fill(self, rows: np.ndarray) -> None:
        """Overwrite the copies with their owners' values."""
        if self.ranks.size > 1:
            rows[self._copies] = self._swap(rows[self._copied], self._asked, self._wanted)

    def collect(self, rows: np.ndarray) -> None:
        """Add the copies' values to their owners'."""
        if self.ranks.size > 1:
            np.add.at(rows, self._copied, self._swap(rows[self._copies], self._wanted, self._asked))

    def _swap(self, rows: np.ndarray, sending: Ints, receiving: Ints) -> np.ndarray:
        received = np.empty((receiving.sum(), *rows.shape[1:]), rows.dtype)
        width = math.prod(rows.shape[1:])
        sent = np.ascontiguousarray(rows)
        self.ranks.comm.Alltoallv([sent, sending * width], [received, receiving * width])
        return received
