"""Cut meshes, spaces and forms, for equations of your own. ``docs/forms.md`` is the guide.

>>> from cutdg.fem import CutMesh, Space, dot, sipg
>>> V = Space(CutMesh(box=[[-1, 1], [-1, 1]], cells=16, order=2, level_set="hypot(x, y) - 0.7"))
>>> A = V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cells") + V.ghost_penalty()
>>> A += V.matrix(sipg, "faces") + V.matrix(sipg, "boundary")
>>> uh = V.solve(A, V.vector(lambda v, at: 4 * v.value, "cells"))
>>> print(f"{uh([0, 0]):.4f}")  # u = 0.7² − x² − y²
0.4900
"""

from cutdg.fem.assembly.at import At
from cutdg.fem.assembly.couplings import first, jump, mean, projection, second
from cutdg.fem.assembly.symbols import dot, inner, outer, sym, trace
from cutdg.fem.cut_mesh import CutMesh
from cutdg.fem.evaluation.extremes import extremes
from cutdg.fem.matrix import Matrix
from cutdg.fem.penalties import PAPERS_BETA, GhostPenalty, sipg
from cutdg.fem.region import Region
from cutdg.fem.solution import Solution, animate
from cutdg.fem.solver import Solver, eigenpairs
from cutdg.fem.space import Space
from cutdg.fem.theory import consistency_error, extension_constants
from cutdg.fem.trace_inverse import trace_constants

__all__ = [
    "PAPERS_BETA",
    "At",
    "CutMesh",
    "GhostPenalty",
    "Matrix",
    "Region",
    "Solution",
    "Solver",
    "Space",
    "animate",
    "consistency_error",
    "dot",
    "eigenpairs",
    "extension_constants",
    "extremes",
    "first",
    "inner",
    "jump",
    "mean",
    "outer",
    "projection",
    "second",
    "sipg",
    "sym",
    "trace",
    "trace_constants",
]
