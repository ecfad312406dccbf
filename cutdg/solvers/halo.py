"""Vectors that hold a rank's own entries, and copies of some of the other ranks'."""

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.ranks import Ranks


class Halo:
    """The exchange for a vector with some ascending ``numbers``, which include all ``owned`` ones.

    Attributes
    ----------
    size, own
        Its length, and where the owned entries lie in it. Each entry has ``width`` values.
    """

    def __init__(self, numbers: Ints, owned: tuple[int, int], ranks: Ranks, width: int = 1) -> None:
        start, stop = np.searchsorted(numbers, owned).tolist()
        self.ranks, self.size = ranks, len(numbers) * width
        self.own = slice(start * width, stop * width)
        others = np.concatenate([np.arange(start), np.arange(stop, len(numbers))])
        bounds = np.searchsorted(numbers[others], ranks.gather(owned[0])[1:])
        wanted = np.split(numbers[others], bounds)
        asked = ranks.exchange(wanted)
        self._received, self._sent = (
            (entries[:, None] * width + np.arange(width)).ravel()
            for entries in (others, np.concatenate(asked) - owned[0] + start)
        )
        self._receiving, self._sending = ([width * len(p) for p in ps] for ps in (wanted, asked))

    def fill(self, vector: Floats) -> None:
        """Overwrite the copies with their owners' values."""
        if self.ranks.size > 1:
            vector[self._received] = self._swap(vector[self._sent], self._sending, self._receiving)

    def collect(self, vector: Floats) -> None:
        """Add the copies' values to their owners'."""
        if self.ranks.size > 1:
            parts = self._swap(vector[self._received], self._receiving, self._sending)
            np.add.at(vector, self._sent, parts)

    def _swap(self, values: Floats, sending: list[int], receiving: list[int]) -> Floats:
        received = np.empty(sum(receiving))
        self.ranks.comm.Alltoallv([values, sending], [received, receiving])
        return received
