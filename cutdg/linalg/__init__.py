"""Block matrices, linear solvers, multigrid, eigenvalues and condition numbers."""
