"""SciPy's sparse factorisation, for matrices whose diagonal varies widely."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from cutdg.linalg.interface import Operator, SingularError


def superlu(matrix: sparse.csr_array, pivot_threshold: float) -> tuple[Operator, SuperLU]:
    """Return b ↦ A⁻¹ b, and the factors."""
    # After equilibration SuperLU can pivot on the diagonal, and so keep its symmetric ordering.
    scale = 1 / np.sqrt(np.where(matrix.diagonal() == 0, 1, np.abs(matrix.diagonal())))
    scaled = sparse.csc_array(matrix * scale[:, None] * scale)
    try:
        factors = splu(scaled, "MMD_AT_PLUS_A", pivot_threshold, options={"SymmetricMode": True})
    except RuntimeError:
        raise SingularError("scipy superlu failed: the matrix is singular") from None
    return lambda vector: scale * factors.solve(scale * vector), factors
