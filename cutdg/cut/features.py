"""Grade the mesh around holes and inclusions that are smaller than its cells.

Around a wire or a grain of radius R the solution varies like log r or 1 / r, over distances like
R. Polynomials on larger cells miss that, however well the geometry is integrated.
"""

import math
from dataclasses import dataclass

import numpy as np

from cutdg.arrays import Floats, Ints, Mask
from cutdg.cut.band import Band
from cutdg.mesh.bisection import Bisection
from cutdg.mesh.mesh import Mesh
from cutdg.ranks import Ranks
from cutdg.shapes.level_set import LevelSet

# In cells, at order 1: the radius below which a wire's capacitance is more than 1.5% off.
SMALL_RADIUS = 1.25
# At order 1: a cell's size over its distance from the centre, for an error of about 1.5% at most.
# It is by dimension, and then by whether the feature is round in one direction or in two.
_GRADING = {2: (0.25, 0.25), 3: (0.32, 0.18)}
_CELLS_PER_VERTEX = {2: 2, 3: 6}
_SMALLEST_RADIUS = 2.0**-12
# In unknowns: what grading may add to any mesh, beside doubling it.
_SPARE_UNKNOWNS = 1_500_000


@dataclass(frozen=True)
class Features:
    """Points on the surfaces of small holes and inclusions, their radii, and their `_GRADING`."""

    points: Floats
    radii: Floats
    gradings: Floats


def small_features(band: Band, mesh: Mesh, ranks: Ranks) -> Features:
    """Return the features of all ranks, thinned to about one point for each radius of length."""
    cutting, crossings = band.cutting, band.crossings
    h, dimension = float(mesh.background.spacing.min()), mesh.background.dimension
    largest = SMALL_RADIUS * h / cutting.order
    found = [np.empty((0, dimension + 2))]
    is_own = mesh.owns(band.simplices.cells)
    for index in np.flatnonzero(cutting.layout.shapes):
        if (level_set := cutting.layout.level_sets[index]).is_plane:
            continue
        rows = np.flatnonzero(is_own & (crossings.cutters == index).any(axis=1))
        points, normals, bends = _closing(level_set, band.simplices.points[rows], largest)
        radii = 1 / bends[:, -1]
        gradings = np.take(_GRADING[dimension], bends[:, -2] > bends[:, -1] / 3)
        around = (points - 0.5 * radii[:, None] * normals).clip(*level_set.box.T)
        # A small body on its own has a small solution, and needs no more than its true shape.
        is_embedded = cutting.layout.materials_at(around) != cutting.layout.void
        within = (points + 0.5 * radii[:, None] * normals).clip(*level_set.box.T)
        is_embedded &= cutting.layout.materials_at(within) != cutting.layout.materials_at(around)
        found.append(np.column_stack([points, radii, gradings])[is_embedded])

    points, radii, gradings = np.split(np.concatenate(found), [dimension, dimension + 1], axis=1)
    radii = 2 ** (np.round(4 * np.log2((radii / h).clip(min=_SMALLEST_RADIUS))) / 4) * h
    lower = np.array(mesh.background.box)[:, 0]
    points = lower + np.round((points - lower) / (radii / 4)) * (radii / 4)
    table = np.unique(np.concatenate(ranks.gather(np.hstack([points, radii, gradings]))), axis=0)
    return Features(table[:, :-2], table[:, -2], table[:, -1])


def graded(
    mesh: Mesh, features: Features, order: int, void: int, ranks: Ranks
) -> tuple[Mesh, Floats]:
    """Return a finer mesh, and the centres of this rank's cells that are still too large."""
    from scipy.spatial import KDTree  # slow to load

    background, tree = mesh.background, KDTree(features.points)
    h, dimension = background.spacing.min(), background.dimension

    def too_large(rows: Ints | slice) -> Mask:
        simplices = bisection.simplices[rows]
        distances, nearest = tree.query(simplices.points.mean(axis=1))
        wanted = order * features.gradings[nearest] * (features.radii[nearest] + distances)
        return h * 0.5 ** (simplices.level / dimension) > wanted

    bisection = Bisection.of_cells(background, mesh.cells(mesh.materials != void), ranks)
    cells = ranks.sum(int(mesh.owns(bisection.simplices.cells).sum()))
    unknowns = _CELLS_PER_VERTEX[dimension] * math.comb(order + dimension, order)
    budget = _SPARE_UNKNOWNS / unknowns + cells / _CELLS_PER_VERTEX[dimension]
    coarse = too_large(slice(None))
    # One sweep at most doubles what the last one added.
    while ranks.sum(int(coarse.sum())) and 2 * len(bisection.added) < budget:
        bisection, changed = bisection.refined(np.flatnonzero(coarse))
        coarse = np.pad(coarse, (0, len(bisection.simplices) - len(coarse)))
        coarse[changed] = too_large(changed)

    simplices = bisection.simplices
    left = simplices.points[coarse & mesh.owns(simplices.cells)].mean(axis=1)
    return mesh.subdivided(simplices), left


def _closing(level_set: LevelSet, simplices: Floats, largest: float) -> tuple[Floats, ...]:
    """Return points where Γ closes around something small, normals into it, and curvatures.

    The curvatures ascend, and are positive around the feature, (n, d).
    """
    values = level_set(simplices)
    rows, low, high = np.arange(len(values)), values.argmin(axis=1), values.argmax(axis=1)
    shares = values[rows, low] / (values[rows, low] - values[rows, high])
    points = simplices[rows, low] + shares[:, None] * (simplices[rows, high] - simplices[rows, low])
    normals = _normals(level_set, points)

    # Past a small feature the sign comes back. That is cheap to ask, and rules out most points.
    steps = largest * np.array([-2.1, -1.4, -0.7, 0.7, 1.4, 2.1])
    line = (points[:, None] + steps[:, None] * normals[:, None]).clip(*level_set.box.T)
    returns = (level_set(line) * steps < 0).reshape(-1, 2, 3).any(axis=2)
    rows = np.flatnonzero(returns.any(axis=1))
    points, normals, returns = points[rows], normals[rows], returns[rows]

    step = 1e-3 * np.ptp(simplices[rows], axis=1).max(axis=1)[:, None, None]
    dimension = points.shape[1]
    tangents = np.eye(dimension) - normals[:, :, None] * normals[:, None]
    moved = (points[:, None] + step * tangents).clip(*level_set.box.T)
    turned = _normals(level_set, moved.reshape(-1, dimension)).reshape(moved.shape)
    shape = (turned - normals[:, None]) / step @ tangents
    curvatures = np.linalg.eigvalsh(shape + shape.transpose(0, 2, 1)) / 2
    # The level set is negative inside a feature around which its normals spread.
    spreading, gathering = curvatures[:, -1] * returns[:, 0], -curvatures[:, 0] * returns[:, 1]
    is_negative = (spreading > gathering)[:, None]
    inwards = np.where(is_negative, -normals, normals)
    curvatures = np.where(is_negative, curvatures, -curvatures[:, ::-1])
    is_small = np.maximum(spreading, gathering) * largest > 1
    return points[is_small], inwards[is_small], curvatures[is_small]


def _normals(level_set: LevelSet, points: Floats) -> Floats:
    gradients = level_set.gradient(points, level_set(points))
    return gradients / np.hypot.reduce(gradients, axis=1).clip(min=np.finfo(float).tiny)[:, None]
