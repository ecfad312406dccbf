"""Fit β to each element whose cut violates the assumptions of the paper's coercivity proof."""

from collections.abc import Sequence

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.diffusion.terms.term import Method, Term
from cutdg.fem import PAPERS_BETA, GhostPenalty, Matrix, dot, trace_constants

# With the trace constant C, the paper's penalty β/h is kept if β/h ≥ 1.25 C, and else becomes 2 C.
_ENOUGH, _MARGIN = 1.25, 2
# Under the ghost penalty `local` it is always 1.5 C, since a needlessly large penalty locks too.
_WEAK_MARGIN = 1.5


def fitted_penalties(
    method: Method, terms: Sequence[Term], ghost_penalty: GhostPenalty
) -> tuple[Floats | None, Matrix]:
    """Return the factor on each element's β, or ``None`` if all are 1, and a matrix to add.

    The matrix is tiny, and keeps the energy of the thinnest elements above rounding.
    """
    V, elements, K = method.V, method.V.mesh.elements, method.conductivity
    if not ((V.mesh.domain.safeguards or method.is_weak) and ghost_penalty.stabilises):
        return None, Matrix(V)
    is_proved = not method.is_weak and all(term.is_covered_by_proof for term in terms)
    chosen = elements.is_exposed if is_proved else elements.is_cut
    if not V.mesh.ranks.sum(chosen.any()):
        return None, Matrix(V)
    traces = [own for term in terms for own in term.traces(method)]
    found = trace_constants(
        V, chosen, ghost_penalty, traces, lambda u, v, at: dot(K.turned(u.grad, at), v.grad)
    )
    needed = found.values * elements.h / PAPERS_BETA
    if method.is_weak:
        factors = np.where(chosen, _WEAK_MARGIN * needed * max(PAPERS_BETA / method.beta, 1), 1)
    else:
        factors = np.where(_ENOUGH * needed > 1, _MARGIN * needed, 1)
    is_changed = V.mesh.ranks.sum((factors != 1).any())
    return factors if is_changed else None, found.floor.weighted(method.regions.kappa)
