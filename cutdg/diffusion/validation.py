"""Check the data on a sample of points, so that bad input fails before the costly stages."""

import numpy as np

from cutdg.diffusion.problem import Problem
from cutdg.mesh.mesh import Mesh

_SAMPLES = 2_000
# Irrational barycentric coordinates avoid isolated singularities, which users put at round ones.
_WITHIN = np.sqrt([2, 3, 5, 7])


def validate_data(problem: Problem, mesh: Mesh) -> None:
    """Raise `InputError` if the data are not valid well inside their material."""
    weights = _WITHIN[: mesh.background.dimension + 1]
    for material in range(len(problem.names)):
        cells = mesh.cells(mesh.materials == material)
        cells = cells[:: len(cells) // _SAMPLES + 1]
        points = weights / weights.sum() @ mesh.background.vertices(cells)
        for exact in problem.exact_jet[material : material + 1]:
            exact.all_components(points)
        for term in problem.terms:
            term.validate(material, points)
