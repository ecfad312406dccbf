"""The functions on which the forms of diffusion and of elasticity vanish."""

from itertools import combinations

import numpy as np

from cutdg._runtime.arrays import Floats


def rigid_motions(points: Floats, components: int) -> Floats:
    """Return the rigid motions' values (motions, ..., components) at ``points`` (..., d).

    A constant in each component comes first. Rotations follow if there are d components.
    """
    dimension = points.shape[-1]
    planes = list(combinations(range(dimension), 2)) if components == dimension else []
    motions = np.zeros((components + len(planes), *points.shape[:-1], components))
    for component in range(components):
        motions[component, ..., component] = 1
    for rotation, (i, j) in zip(motions[components:], planes, strict=True):
        rotation[..., i], rotation[..., j] = -points[..., j], points[..., i]
    return motions
