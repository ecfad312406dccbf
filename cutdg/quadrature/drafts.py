"""Rules whose size is known before their points are, and which are written where they stay."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from cutdg.arrays import Floats, Ints
from cutdg.kernels import kernel
from cutdg.quadrature.rule import Rule
from cutdg.threads import POINTS_PER_CHUNK, thread_map


@dataclass(frozen=True)
class Draft:
    """``write`` fills the points, weights and normals. It may give a point no weight."""

    owners: Ints
    counts: Ints
    write: Callable[[Floats, Floats, Floats], None]

    @classmethod
    def of(cls, rule: Rule) -> "Draft":
        def write(points: Floats, weights: Floats, normals: Floats) -> None:
            points[:], weights[:], normals[:] = rule.points, rule.weights, rule.normals

        return cls(rule.owners[:, 0], rule.counts, write)


def written(drafts: Sequence[Draft], dimension: int, has_normals: bool) -> Rule:
    """Return the drafts as one rule, without the points that have no weight."""
    none = np.empty(0, dtype=np.int64)
    owners = np.concatenate([none, *(draft.owners for draft in drafts)])
    counts = np.concatenate([none, *(draft.counts for draft in drafts)])
    stops = list(accumulate((int(draft.counts.sum()) for draft in drafts), initial=0))
    arrays = [
        np.empty((stops[-1], *shape)) for shape in ([dimension], [], [dimension * has_normals])
    ]

    def write(job: tuple[Draft, tuple[int, int]]) -> bool:
        points, weights, normals = (array[slice(*job[1])] for array in arrays)
        job[0].write(points, weights, normals)
        return bool(weights.all())

    jobs = list(zip(drafts, pairwise(stops), strict=True))
    if all(thread_map(write, jobs) if stops[-1] > POINTS_PER_CHUNK else list(map(write, jobs))):
        return Rule(owners[:, None], counts, *arrays)
    kept = _close_gaps(counts, *arrays)
    return Rule(owners[counts > 0, None], counts[counts > 0], *(array[:kept] for array in arrays))


@kernel
def _close_gaps(counts: Ints, points: Floats, weights: Floats, normals: Floats) -> int:
    kept = stop = 0
    for piece in range(len(counts)):
        start, stop, first = stop, stop + counts[piece], kept
        for point in range(start, stop):
            if weights[point] != 0:
                weights[kept] = weights[point]
                for axis in range(points.shape[1]):
                    points[kept, axis] = points[point, axis]
                for axis in range(normals.shape[1]):
                    normals[kept, axis] = normals[point, axis]
                kept += 1
        counts[piece] = kept - first
    return kept
