"""Refine meshes by conforming bisection, or uniformly."""
