"""The libraries: PETSc with SLEPc, and SciPy with PyAMG."""
