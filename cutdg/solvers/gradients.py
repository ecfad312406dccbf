"""Conjugate gradients, for where PETSc is absent or its vectors would be in the way."""

import math

import numpy as np

from cutdg.arrays import Floats
from cutdg.ranks import SERIAL, Ranks
from cutdg.solvers.interface import IndefiniteError, Operator, SlowError


def conjugate_gradients(
    multiply: Operator,
    precondition: Operator,
    load: Floats,
    most: int,
    tolerance: float,
    floor: float = 0,
    ranks: Ranks = SERIAL,
) -> tuple[Floats, int]:
    """Return the solution and the number of iterations.

    It stops when the preconditioned residual has fallen by the ``tolerance``, or below the
    ``floor``. SciPy's own neither stops on that residual nor reports breakdown. On several ranks,
    loads are summands, and solutions agree wherever two ranks hold an entry.
    """

    def dot(first: Floats, second: Floats) -> float:
        return ranks.sum(float(first @ second))

    solution, residual = np.zeros_like(load), load.copy()
    direction = correction = precondition(residual)
    goal = max(tolerance * math.sqrt(dot(correction, correction)), floor)
    product = dot(residual, correction)
    for iteration in range(most):
        if math.sqrt(dot(correction, correction)) <= goal < math.inf:
            return solution, iteration
        image = multiply(direction)
        if not ((curvature := dot(direction, image)) > 0 and product > 0):
            raise IndefiniteError("CG did not converge: the matrix is not definite")
        solution += product / curvature * direction
        residual -= product / curvature * image
        correction = precondition(residual)
        product, previous = dot(residual, correction), product
        direction = correction + product / previous * direction
    raise SlowError(f"CG did not converge in {most} iterations")
