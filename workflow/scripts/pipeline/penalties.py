"""Assemble a sweep's ghost penalties once for each active mesh.

A penalty on whole faces does not depend on where Γ cuts the cells, and most small shifts leave the
active mesh unchanged.
"""

from dataclasses import replace
from typing import Any

from cutdg.diffusion.terms.term import Method
from cutdg.fem import GhostPenalty, Matrix

_ON_WHOLE_FACES = ("face", "gradient")


class SweepPenalties:
    """A callable that returns g_h for a `Method`, and caches the last matrix of each penalty."""

    def __init__(self) -> None:
        self._last: dict[GhostPenalty, tuple[Any, Matrix]] = {}

    def __call__(self, method: Method) -> Matrix:
        V, settings = method.V, method.V.penalty_settings(None)
        if settings.kind not in _ON_WHOLE_FACES:
            return V.ghost_penalty()
        geometry, elements = V.mesh.geometry, V.mesh.geometry.elements
        arrays = elements.cells, elements.is_cut, geometry.faces.elements, method.regions.kappa
        inputs = geometry.background, [array.tobytes() for array in arrays]
        if settings not in self._last or self._last[settings][0] != inputs:
            self._last[settings] = inputs, V.ghost_penalty()
        return replace(self._last[settings][1], space=V)
