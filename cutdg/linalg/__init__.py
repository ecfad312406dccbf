"""Linear solvers: PETSc, and SciPy with PyAMG in its absence."""
