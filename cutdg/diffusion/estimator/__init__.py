"""The residual error estimate, and the marking of cells for refinement."""
