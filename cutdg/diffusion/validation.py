"""Find bad data on a sample of points, before the heavy stages would."""

import numpy as np

from cutdg.diffusion.problem import Problem
from cutdg.mesh.mesh import Mesh

_SAMPLES = 2_000
# An irrational position within a cell misses the isolated singularities that users place.
_WITHIN = np.sqrt([2, 3, 5, 7])


def validate_data(problem: Problem, mesh: Mesh) -> None:
    """Raise `InputError` if κ, f or u is not valid well inside its material."""
    weights = _WITHIN[: mesh.background.dimension + 1]
    for material, side in enumerate(problem.sides):
        cells = mesh.cells(mesh.materials == material)
        cells = cells[:: len(cells) // _SAMPLES + 1]
        points = weights / weights.sum() @ mesh.background.vertices(cells)
        for field in filter(None, (side.kappa, side.exact, side.source)):
            field.all_components(points)
        side.conductivity.require_definite(points)
