"""Find where a level set vanishes on many segments at once.

All segments take each step of a bracketing method together, so that φ is called once per step, on
an array. Segments that have converged drop out.
"""

from collections.abc import Callable

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.kernels import kernel

Function = Callable[[Floats], Floats]

_TOLERANCE = 1e-15
_MOST_STEPS = 60


def roots_along(
    level_set: Function, start: Floats, step: Floats, first: Floats, last: Floats
) -> Floats:
    """Find t in [0, 1] with φ(start + t step) = 0, given φ at both ends; 0 if none is bracketed.

    This is the Anderson–Björck variant of false position. Each root's iterates are independent
    of the others', so a face gets the same nodes from both of its cells.
    """
    roots = np.where((last == 0) & (first != 0), 1.0, 0.0).ravel()
    rows = np.flatnonzero(np.sign(first) * np.sign(last) < 0)
    start, step = (np.ascontiguousarray(a).reshape(-1, a.shape[-1]) for a in (start, step))
    brackets, points = np.zeros((len(rows), 5)), np.empty((len(rows), start.shape[1]))
    brackets[:, 1], brackets[:, 2], brackets[:, 3] = 1, first.ravel()[rows], last.ravel()[rows]
    brackets[:, 4] = _TOLERANCE * np.abs(brackets[:, 3] - brackets[:, 2])
    values = np.empty(0)
    for _ in range(_MOST_STEPS):
        rows = rows[: _advance(rows, brackets, values, roots, start, step, points)]
        if not len(rows):
            break
        values = np.ascontiguousarray(level_set(points[: len(rows)]))
    return roots.reshape(first.shape)


@kernel
def _advance(
    rows: Ints,
    brackets: Floats,
    values: Floats,
    roots: Floats,
    start: Floats,
    step: Floats,
    points: Floats,
) -> int:
    """Update the brackets with φ's ``values`` at the last guesses, if any, and guess again.

    Move the roots that have not converged to the front, and return their number. A row of
    ``brackets`` holds the old and the new end, φ at both, and the rounding error of φ.
    """
    busy = 0
    for index in range(len(rows)):
        row, old, new = rows[index], brackets[index, 0], brackets[index, 1]
        at_old, at_new, noise = brackets[index, 2], brackets[index, 3], brackets[index, 4]
        if len(values):
            guess, value = roots[row], values[index]
            if abs(value) <= noise or abs(guess - new) <= _TOLERANCE:
                continue
            if (value < 0) != (at_new < 0):
                old, at_old = new, at_new
            else:
                damping = 1 - value / at_new
                at_old *= damping if damping > 0 else 0.5
            new, at_new = guess, value
        rows[busy], brackets[busy, 0], brackets[busy, 1] = row, old, new
        brackets[busy, 2], brackets[busy, 3], brackets[busy, 4] = at_old, at_new, noise
        roots[row] = new - (new - old) * (at_new / (at_new - at_old))
        for axis in range(start.shape[1]):
            points[busy, axis] = start[row, axis] + roots[row] * step[row, axis]
        busy += 1
    return busy
