"""V_h with its named regions: where forms become matrices, vectors and numbers."""

import inspect
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cutdg._runtime.arrays import Floats, Ints
from cutdg._runtime.messages import quoted, suggestion
from cutdg._runtime.threads import thread_map
from cutdg.assembly.local import Form, local_integrals, local_vectors
from cutdg.assembly.matrix import Matrix
from cutdg.assembly.patch_families import agglomerates, macro_faces, neighbourhoods
from cutdg.assembly.patches import Patches
from cutdg.assembly.portions import Portion, find_portions
from cutdg.assembly.regions import Chunk, CutPart, Part, WholeCells, WholeFaces
from cutdg.assembly.space import BrokenSpace
from cutdg.diffusion.conditions import REST
from cutdg.diffusion.problem import Problem
from cutdg.exceptions import InputError
from cutdg.linalg.local_matrices import Deferred, Term, all_made
from cutdg.linalg.summing import add_at
from cutdg.problem.settings import GhostPenalty
from cutdg.quadrature.peaks import find_peaks, may_peak
from cutdg.quadrature.rule import Rule

Region = str | Ints | list[Part]
Function = Callable[..., Any]
# Elements (m, p) and what to add to their p * size unknowns.
Load = tuple[Ints, Floats]

REGIONS = (
    *("cells", "faces", "boundary", "interfaces", "ghost_faces", "active_cells", "cut_cells"),
    *("face_patches", "node_patches", "agglomerates", "macro_faces"),
)
_NEIGHBOURS_SHARE = 0.2


class FunctionSpace:
    """The ``broken`` space on a problem's active meshes. `cutdg.fem.Space` has the examples."""

    def __init__(self, problem: Problem, broken: BrokenSpace) -> None:
        self.problem, self.broken = problem, broken

    @property
    def order(self) -> int:
        return self.broken.basis.order

    @property
    def dimension(self) -> int:
        return self.broken.geometry.background.dimension

    @property
    def unknowns(self) -> int:
        """Their number on all ranks."""
        start, stop = self.broken.elements.owned
        return self.broken.ranks.sum(stop - start) * self.broken.basis.size

    def matrix(self, form: Function, region: Region, *known: Any, **narrowing: Any) -> Matrix:
        """Integrate ``form(u, v, *known, at)``, which is linear in u and in v.

        The ``known`` functions are solutions in this space. ``material`` or ``condition``
        narrows the region to the one with that name.
        """
        return Matrix(self.broken, all_made(self.terms(form, region, *known, **narrowing)))

    def vector(self, form: Function, region: Region, *known: Any, **narrowing: Any) -> Floats:
        """Integrate ``form(v, *known, at)``, which is linear in v. Each rank gets its own rows."""
        return self.summed(self.loads(form, region, *known, **narrowing)).ravel()

    def integral(self, form: Function, region: Region, *known: Any, **narrowing: Any) -> float:
        """Integrate ``form(*known, at)``, over all ranks."""
        own, is_owned = self._form(form, 0, known), self.broken.elements.is_owned

        def total(chunk: Chunk) -> float:
            return float(local_integrals(own, chunk[1]())[is_owned[chunk[0][:, 0]]].sum())

        totals = thread_map(total, self._chunks(self.region(region, **narrowing)))
        return float(self.broken.ranks.sum(sum(totals)))

    def terms(
        self, form: Function, region: Region, *known: Any, **narrowing: Any
    ) -> list[Term | Deferred]:
        """Return the terms of `matrix`. The large ones call the form only when they are summed."""
        own = self._form(form, 2, known)
        return [term for part in self.region(region, **narrowing) for term in part.terms(own)]

    def loads(self, form: Function, region: Region, *known: Any, **narrowing: Any) -> list[Load]:
        """Return the summands of `vector`."""
        own, chunks = self._form(form, 1, known), self._chunks(self.region(region, **narrowing))
        return thread_map(lambda chunk: (chunk[0], local_vectors(own, chunk[1]())), chunks)

    def summed(self, loads: Sequence[Load]) -> Floats:
        """Return this rank's part of the sum, (owned elements, size)."""
        total = np.zeros((len(self.broken.elements), self.broken.basis.size))
        for owners, values in loads:
            add_at(total, owners.ravel(), values)
        return total[slice(*self.broken.elements.owned)]

    def region(
        self, region: Region, material: str | int | None = None, condition: str | None = None
    ) -> list[Part]:
        if condition is not None:
            parts = self._under_condition(region, str(condition))
        elif isinstance(region, str):
            parts = self.named(region, self.problem.ghost_penalty)
        elif isinstance(region, list) and all(isinstance(part, Part) for part in region):
            parts = region
        else:
            parts = [Patches(self.broken, self.problem.h, self._checked_patches(region))]
        if material is None:
            return parts
        names = [side.name for side in self.problem.sides]
        if material not in names and material not in range(len(names)):
            raise InputError(
                f"material: unknown {quoted(material)}{suggestion(str(material), names)}"
            )
        index = names.index(material) if isinstance(material, str) else material
        return [part.touching(self.broken.elements.sides == index) for part in parts]

    def prepare(self, like: "FunctionSpace | None" = None) -> None:
        """Find where the data are integrated, which may warn; or take that from another space."""
        self.portions, self.source_support = (like or self).portions, (like or self).source_support

    @cached_property
    def portions(self) -> list[Portion]:
        return find_portions(self.problem, self.broken)

    @cached_property
    def source_support(self) -> tuple[Ints, Rule]:
        """The whole cells, and a rule on the others, which are cut or hold a peak of f or c."""
        problem, geometry, elements = self.problem, self.broken.geometry, self.broken.elements
        is_whole, rule = ~elements.is_cut, geometry.cut_cells
        data = [[side.reaction, *[side.source] * (not side.is_derived)] for side in problem.sides]
        stated = dict.fromkeys(field for own in data for field in own)
        for field in filter(may_peak, stated if problem.domain.safeguards else []):
            support = np.flatnonzero(np.array([field in own for own in data])[elements.sides])
            if peaks := find_peaks(field, support, problem.domain, geometry, self.broken.ranks):
                rule = peaks.instead_of(rule, peaks.geometry.all_cells())
                is_whole = is_whole & ~peaks.is_replaced
        return np.flatnonzero(is_whole), rule

    @cached_property
    def kappa(self) -> Floats:
        """One κ for each element. Where κ vanishes on Γ, a sliver gets some of its neighbour's."""
        fields, elements = [side.kappa for side in self.problem.sides], self.broken.elements
        kappa = self.broken.element_values(fields)
        if any(field.constant is None for field in fields):
            pairs = self.broken.geometry.faces.elements[self.broken.geometry.ghost_faces]
            pairs = np.vstack([pairs, pairs[:, ::-1]])
            pairs = pairs[elements.is_cut[pairs[:, 0]]]
            for _ in range(self.dimension):
                np.maximum.at(kappa, pairs[:, 0], _NEIGHBOURS_SHARE * kappa[pairs[:, 1]])
        return kappa

    def named(self, name: str, penalty: GhostPenalty) -> list[Part]:
        """Return one of the `REGIONS`. The settings of a ``penalty`` choose the patches."""
        base = space, _ = self.broken, self.problem.h
        geometry = space.geometry
        faces, is_cut = geometry.faces, space.elements.is_cut
        match name:
            case "cells":
                return [
                    CutPart(*base, geometry.cut_cells),
                    WholeCells(*base, np.flatnonzero(~is_cut)),
                ]
            case "faces":
                whole = np.flatnonzero(faces.is_whole)
                return [CutPart(*base, geometry.cut_faces), WholeFaces(*base, whole)]
            case "boundary":
                return [CutPart(*base, geometry.walls), CutPart(*base, geometry.boundary)]
            case "interfaces":
                return [CutPart(*base, own.rule) for own in self.portions if own.is_coupled]
            case "ghost_faces":
                return [WholeFaces(*base, np.flatnonzero(geometry.ghost_faces))]
            case "active_cells":
                return [WholeCells(*base, np.arange(len(is_cut)))]
            case "cut_cells":
                return [WholeCells(*base, np.flatnonzero(is_cut))]
            case "face_patches":
                ghost = faces[geometry.ghost_faces]
                return [Patches(*base, ghost.elements, ghost.kinds)]
            case "macro_faces":
                ties = faces[macro_faces(space, penalty.fat_fraction)[0]]
                return [Patches(*base, ties.elements, ties.kinds)]
            case "node_patches":
                return [
                    Patches(*base, neighbourhoods(space, np.flatnonzero(is_cut), penalty.guarded))
                ]
            case "agglomerates":
                return [Patches(*base, agglomerates(space, penalty.fat_fraction, penalty.guarded))]
        raise InputError(f"region: unknown name {quoted(name)}{suggestion(name, REGIONS)}")

    def _under_condition(self, region: Region, name: str) -> list[Part]:
        if not isinstance(region, str) or region != "boundary":
            raise InputError("condition: only the region 'boundary' has conditions")
        if name not in (names := [own.name for own in (*self.problem.boundary, REST)]):
            raise InputError(f"condition: unknown name {quoted(name)}{suggestion(name, names)}")
        rules = [rule for condition, _, rule in self.portions if condition.name == name]
        return [CutPart(self.broken, self.problem.h, rule) for rule in rules]

    def _checked_patches(self, given: Any) -> Ints:
        patches, count = np.asarray(given), len(self.broken.elements)
        is_table = patches.ndim == 2 and patches.shape[1] > 0 and patches.dtype.kind in "iu"
        if not is_table or (patches >= count).any() or (patches[:, 0] < 0).any():
            raise InputError(
                "region: expected a name, or patches as rows of element numbers padded with -1"
            )
        order = np.argsort(patches < 0, axis=1, kind="stable")
        return np.take_along_axis(patches.astype(np.int64), order, axis=1).clip(min=-1)

    def _form(self, function: Function, rank: int, known: Sequence[Any]) -> Form:
        names = ["u", "v"][2 - rank :] + ["w"] * len(known) + ["at"]
        try:
            inspect.signature(function).bind(*names)
        except TypeError:
            raise InputError(f"the form must be a function of ({', '.join(names)})") from None
        space = self.broken
        held = [space.elements.extended(space.coefficients_of(w), space.ranks) for w in known]
        return Form(function, rank, held)

    def _chunks(self, parts: list[Part]) -> list[Chunk]:
        return [chunk for part in parts for chunk in part.chunks(self.broken.basis.size / 4)]
