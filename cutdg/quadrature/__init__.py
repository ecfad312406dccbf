"""The active mesh, and quadrature on its cut cells, cut faces, walls and Γ."""
