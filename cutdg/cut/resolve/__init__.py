"""Whether the mesh resolves Γ, and what to refine where it does not."""
