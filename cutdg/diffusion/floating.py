"""Handle *floating* components of the domain, on which u is fixed only by its zero mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.notices import warn
from cutdg._runtime.ranks import Ranks
from cutdg.diffusion.imbalance import quadrature_errors
from cutdg.diffusion.terms.term import Method, Term
from cutdg.linalg.components import Components

# The imbalance, as a fraction of the load, that rounding and the compression of quadrature rules
# may leave in balanced data.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Floating:
    """The connected components on which no term, such as a Dirichlet condition, fixes u's constant.

    Attributes
    ----------
    parts
        The components.
    integrals
        ∫ φᵢ over each owned element's physical part, (elements, size). This array and the labels of
        ``parts`` are empty if no component floats.
    """

    parts: Components
    integrals: Floats

    @classmethod
    @cache
    def none(cls) -> "Floating":
        return cls(Components(0, np.empty(0, dtype=int)), np.empty((0, 0)))

    @property
    def count(self) -> int:
        return self.parts.count

    def means(self, element_integrals: Floats, ranks: Ranks) -> Floats:
        """Return, on each element, a function's mean over its component; zero unless it floats."""
        volumes = self.parts.totals(self.integrals.sum(axis=1), ranks)
        totals = self.parts.totals(element_integrals, ranks)
        return self.parts.spread(totals / np.where(volumes > 0, volumes, np.inf))

    def shift(self, method: Method, terms: Sequence[Term], load: Floats) -> Floats:
        """Return the vector to subtract from the load so that ∫ f + ∮ g = 0 on each component.

        If the data truly do not balance, f is shifted by a constant. If quadrature explains the
        imbalance, f is shifted in proportion to κ, since a shift that is negligible in a good
        conductor could dominate the solution in a poor one.
        """
        ranks, gross = method.V.mesh.ranks, np.abs(load).sum(axis=1)
        net = self.parts.totals(load.sum(axis=1), ranks)
        allowed = _ROUNDING * self.parts.totals(gross, ranks)
        if (np.abs(net) > allowed).any():
            allowed += self.parts.totals(quadrature_errors(method, terms, gross), ranks)
        if (is_suspect := np.abs(net) > allowed).any():
            worst = np.abs(net * is_suspect).argmax()
            warn(
                "the pure Neumann data do not balance, so there is no solution: the source and the "
                f"flux integrate to {net[worst]:.3g}, not 0, and quadrature accounts for "
                f"{allowed[worst]:.1g} at most; the source was shifted by a constant",
                ranks,
            )
        kappa = method.regions.kappa
        shift = self.integrals * np.where(self.parts.spread(is_suspect), 1, kappa)[:, None]
        totals = self.parts.totals(shift.sum(axis=1), ranks)
        return self.parts.spread(net / np.where(totals > 0, totals, np.inf))[:, None] * shift


def floating_parts(parts: Components, fixed: Ints, ranks: Ranks) -> Components:
    """Return the components that contain none of the ``fixed`` owned elements."""
    is_fixed = np.zeros(len(parts.labels))
    is_fixed[fixed] = 1
    return parts.only(parts.totals(is_fixed, ranks) == 0)
