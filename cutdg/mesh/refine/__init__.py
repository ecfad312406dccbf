"""Conforming bisection, and meshes that it refines."""
