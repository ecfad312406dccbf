"""Find bad data on a sample of points, before the heavy stages would."""

import numpy as np

from cutdg.mesh.mesh import Mesh, any_corner
from cutdg.problem.problem import Problem

_SAMPLES = 2_000
# An irrational position within a cube misses the isolated singularities that users place.
_WITHIN = np.sqrt([0.2, 0.3, 0.1])


def screen_data(problem: Problem, mesh: Mesh) -> None:
    """Raise `InputError` if κ, f or u is not valid well inside its subdomain."""
    background = mesh.background
    for side, sign in zip(problem.sides, (-1, 1), strict=False):
        cubes = mesh.cubes(~any_corner(sign * mesh.values <= 0))
        cubes = cubes[:: len(cubes) // _SAMPLES + 1]
        indices = background.cube_indices(cubes * background.shapes)
        points = background.position(indices + _WITHIN[: background.dimension])
        points = points[sign * problem.domain.level_set(points) > 0]
        for field in filter(None, (side.kappa, side.exact, side.source)):
            field.all_components(points)
