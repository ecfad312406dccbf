"""Decide whether the mesh resolves Γ, and refine where it does not."""
