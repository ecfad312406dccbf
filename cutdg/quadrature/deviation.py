"""Measure how far the integrated Γ lies from the true one."""

import numpy as np

from cutdg._runtime.arrays import Floats, across
from cutdg.quadrature.geometry import Geometry
from cutdg.quadrature.rule import Rule
from cutdg.shapes.layout import Layout


def steps_to_surface(layout: Layout, geometry: Geometry, rule: Rule, h: Floats) -> Floats | None:
    """Return a Newton step from each point to the nearest zero set; ``None`` if Γ is exact.

    Each step is at most ``h`` long.
    """
    level_sets = [layout.level_sets[index] for index in np.flatnonzero(layout.shapes)]
    if all(s.is_plane or (s.faceted and geometry.curved) for s in level_sets):
        return None
    steps, shortest = np.zeros(rule.points.shape[::-1]), np.full(len(h), np.inf)
    for level_set in level_sets:
        points = rule.points.clip(*level_set.box.T)
        values = level_set(points)
        gradients = level_set.gradient(points, values)
        scales = across(np.maximum, np.abs(gradients)).clip(min=np.finfo(float).tiny)
        slopes = scales * np.sqrt(across(np.add, (gradients / scales[:, None]) ** 2)).clip(min=1)
        distances = np.minimum(np.abs(values), slopes * h) / slopes
        nearer = distances < shortest
        shortest = np.minimum(shortest, distances)
        steps = np.where(nearer, -np.sign(values) * distances * (gradients.T / slopes), steps)
    if geometry.background.has_seams:  # groups of cells meet in the mesh's faces, which are exact
        steps = steps * rule.spread(geometry.faces_under(rule) < 0)
    return steps.T
