"""Parts of the domain with only Neumann conditions, where u is fixed by its zero mean."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.notices import warn
from cutdg._runtime.ranks import Ranks
from cutdg.forms.parts import Parts

# Geometry and quadrature errors leave a smaller imbalance than this, even on coarse meshes.
_SUSPECT_IMBALANCE = 0.05


@dataclass(frozen=True)
class Floating:
    """Connected parts that no Dirichlet or Robin condition anchors.

    Attributes
    ----------
    integrals
        ∫ φᵢ over each owned element's physical part, (elements, size). Like the parts' labels, it
        is empty if there are none.
    """

    parts: Parts
    integrals: Floats

    @classmethod
    @cache
    def none(cls) -> "Floating":
        return cls(Parts(0, np.empty(0, dtype=int)), np.empty((0, 0)))

    @property
    def count(self) -> int:
        return self.parts.count

    def means(self, element_integrals: Floats, ranks: Ranks) -> Floats:
        """Return, on each element, a function's mean over its part; zero where anchored."""
        volumes = self.parts.totals(self.integrals.sum(axis=1), ranks)
        totals = self.parts.totals(element_integrals, ranks)
        return self.parts.spread(totals / np.where(volumes > 0, volumes, np.inf))

    def balanced(self, load: Floats, kappa: Floats, ranks: Ranks) -> Floats:
        """Shift f so that ∫ f + ∮ g vanishes on each part, as a solution requires.

        Data that truly do not balance are shifted by a constant. A small imbalance is an error of
        quadrature, and is shifted in proportion to ``kappa``: what is nothing to a good conductor
        would swamp a poor one.
        """
        net = self.parts.totals(load.sum(axis=1), ranks)
        is_suspect = np.abs(net) > _SUSPECT_IMBALANCE * self.parts.totals(
            np.abs(load).sum(axis=1), ranks
        )
        if is_suspect.any():
            warn(
                "the pure Neumann data do not balance: the source and the flux integrate to "
                f"{net[np.abs(net * is_suspect).argmax()]:.3g}, not 0; the source was shifted "
                "by a constant",
                ranks,
            )
        shift = self.integrals * np.where(self.parts.spread(is_suspect), 1, kappa)[:, None]
        totals = self.parts.totals(shift.sum(axis=1), ranks)
        return load - self.parts.spread(net / np.where(totals > 0, totals, np.inf))[:, None] * shift


def unanchored(parts: Parts, anchored: Ints, ranks: Ranks) -> Parts:
    """Return the parts that hold none of the ``anchored`` owned elements."""
    is_anchored = np.zeros(len(parts.labels))
    is_anchored[anchored] = 1
    return parts.only(parts.totals(is_anchored, ranks) == 0)
