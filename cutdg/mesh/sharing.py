"""Partition cells among ranks, into equally costly segments of a Hilbert curve, with halos."""

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg.mesh.domain import Domain
from cutdg.mesh.unstructured import Unstructured
from cutdg.shapes.layout import UNDECIDED


def costs(materials: Ints, domain: Domain) -> Ints:
    """Return the cells' relative costs. One near Γ was measured at 3, 6 and 9 at orders 1 to 3."""
    is_active = (materials != domain.layout.void) | bool(domain.margin)  # the domain will move
    return np.where(materials == UNDECIDED, 3 * domain.order * min(domain.sides, 2), is_active)


def stretches(costs: Ints, count: int) -> Ints:
    """Return the ``count`` + 1 bounds between runs of about equal cost."""
    middles = costs.cumsum() - costs / 2
    inner = np.searchsorted(middles, np.linspace(0, costs.sum(), count + 1)[1:-1])
    return np.concatenate([[0], inner, [len(costs)]])


def hilbert_order(points: Floats) -> Ints:
    """Return the order in which a Hilbert curve passes some points (n, d).

    The method is J. Skilling's, "Programming the Hilbert curve" (2004).
    """
    dimension = points.shape[1]
    bits = 62 // dimension
    shares = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    axes = np.ascontiguousarray((shares.T * (2**bits - 1)).astype(np.int32))
    for bit in range(bits - 1, 0, -1):
        # Reflect or swap the lower bits, which turns this bit's subcube to the standard position.
        below = np.int32((1 << bit) - 1)
        for axis in axes:
            reflected = below * (axis >> bit & 1)
            swapped = (axes[0] ^ axis) & (below ^ reflected)
            axes[0] ^= reflected ^ swapped
            axis ^= swapped
    positions = np.zeros(len(points), dtype=np.int64)
    for bit in reversed(range(bits)):
        for axis in axes:  # interleave the bits, and undo their Gray code
            positions = positions << 1 | (positions ^ axis >> bit) & 1
    return np.argsort(positions, kind="stable")


def surroundings(mesh: Unstructured, cells: Ints, layers: int, steps: int) -> Mask:
    """Mark ``cells``, ``layers`` of vertex neighbours, and then ``steps`` of face neighbours."""
    is_near = np.zeros(len(mesh), dtype=bool)
    is_near[cells] = True
    names, vertices = np.unique(mesh.keys, return_inverse=True)
    for _ in range(layers):
        is_touched = np.zeros(len(names), dtype=bool)
        is_touched[vertices[is_near]] = True
        is_near[:] = is_touched[vertices].any(axis=1)
    for _ in range(steps):
        across = mesh.across[is_near]
        is_near[across[across >= 0]] = True
    return is_near
