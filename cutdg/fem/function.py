"""A member of V_h as a function of position."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.ranks import SERIAL
from cutdg.cut.cutters import choose_cutter
from cutdg.exceptions import InputError
from cutdg.expressions.field import Field, by_side
from cutdg.fem.assembly.broken import BrokenSpace
from cutdg.fem.evaluation.locating import SLACK, deepest, first_of_each, materials_in
from cutdg.fem.evaluation.subtriangulation import Subtriangulation, subtriangulate
from cutdg.mesh.domain import Domain
from cutdg.quadrature.surface import Surface
from cutdg.shapes.layout import UNDECIDED

# How far a curved Γ may bulge beyond a stored sub-triangulation, as a fraction of a cell.
_BULGE = 0.02
_STORED_PIECES = {2: 16, 3: 4}
# Within this fraction of a cell from Γ, rounding hides which material a point is in.
_EXACTLY = 1e-13
# An element's values may exceed their range at the stored vertices by this fraction of that range.
_BETWEEN_VERTICES = 0.1


@dataclass(frozen=True, repr=False)
class DiscreteFunction:
    """A function u_h, given by its ``coefficients``: the values at the Lagrange nodes.

    Their shape is (owned elements, nodes), or for a vector (owned elements, components, nodes).

    Attributes
    ----------
    names
        The materials' names.
    domain
        The `Domain`. A stored solution has no formulas, callables or files, and has a
        sub-triangulation of its cut elements instead.
    flux_coefficients
        The entries of C in the flux −C∇u that is written for ParaView: none for the identity, one
        for a scalar, or a matrix's row by row. Each entry is a field for each material, or in a
        stored solution a number for each element.
    error_shares
        Each owned element's share of the squared error estimate.
    on_surface
        Whether u_h is defined only in the cells that Γ cuts. Its other coefficients are zero.
    undefined
        The owned elements in the margin for which a transfer found no polynomial.
    """

    domain: Domain | Subtriangulation
    space: BrokenSpace
    coefficients: Floats
    names: tuple[str, ...]
    flux_coefficients: tuple[tuple[Field, ...] | Floats, ...] = ()
    error_shares: Floats | None = None
    on_surface: bool = False
    undefined: Mask | None = None

    def __repr__(self) -> str:
        place = " on the surface" * self.on_surface
        shape = f"coefficients of the shape {self.coefficients.shape}"
        return f"<function of order {self.space.order}{place}, with {shape}>"

    @property
    def components(self) -> int | None:
        """The number of components of a vector, or ``None`` for a scalar."""
        return self.coefficients.shape[1] if self.coefficients.ndim == 3 else None

    def __call__(self, points: ArrayLike, side: int | None = None) -> Floats:
        """Return u_h at ``points`` (..., d), with the shape (...) or (..., components).

        The value is NaN outside the domain. ``side`` is the index of a material: if it is given,
        that material's polynomials are evaluated anywhere on its active mesh, as is needed on Γ.
        Under MPI, each rank has values only in its own elements. A function on the surface has
        values throughout the cells that Γ cuts.
        """
        return self._evaluate(points, side)[..., 0]

    def gradient(self, points: ArrayLike, side: int | None = None) -> Floats:
        """Return ∇u_h at ``points`` (..., d), with the shape (..., d) or (..., components, d).

        ``side`` and the values outside the domain are as in a call of u_h itself.
        """
        return self._evaluate(points, side)[..., 1:]

    def in_elements(self, elements: Ints, points: Floats) -> tuple[Floats, Floats]:
        """Return u_h and ∇u_h at ``points`` (n, m, d), with one owned element for each row."""
        held, (count, each, dimension) = self.space.elements, points.shape
        flat = points.reshape(-1, dimension)
        values, slopes = self.space.basis.at(held.cells[elements], np.full(count, each), flat)
        own = self.coefficients[elements - held.owned[0]].repeat(each, axis=0)
        shape = count, each, *own.shape[1:-1]
        gradients = np.einsum("pdn,p...n->p...d", slopes, own).reshape(*shape, dimension)
        return np.einsum("pn,p...n->p...", values, own).reshape(shape), gradients

    def fluxes_in(self, elements: Ints, points: Floats, gradients: Floats) -> Floats:
        """Return −C∇u_h at physical ``points`` (n, m, d), with one element for each row."""

        def values(given: tuple[Field, ...] | Floats) -> Floats:
            if isinstance(given, tuple):
                return by_side(given, self.space.elements.sides[elements], points.swapaxes(0, 1)).T
            return np.broadcast_to(given[elements, None], points.shape[:2])

        entries = np.array([*map(values, self.flux_coefficients)] or [np.ones(points.shape[:2])])
        if len(entries) == 1:
            return -entries[0][..., None] * gradients
        matrices = entries.reshape(points.shape[2], points.shape[2], *points.shape[:2])
        return -np.einsum("abnm,nmb->nma", matrices, gradients)

    def _by_element(self, given: tuple[Field, ...] | Floats) -> Floats:
        return self.space.element_values(given) if isinstance(given, tuple) else given

    def subtriangulation(self, elements: Ints, pieces: int) -> Subtriangulation:
        """Fill some elements with simplices, or their part of Γ for a function on the surface.

        A stored solution has the simplices of its cut elements only.
        """
        if isinstance(self.domain, Subtriangulation):
            return self.domain.of(elements)
        if self.on_surface:
            surface = Surface(self.domain, self.space.geometry, self.space.ranks)
            return Subtriangulation(*surface.simplices(pieces)).of(elements)
        cutter = choose_cutter(self.domain)
        return subtriangulate(cutter, self.space.geometry, self._is_curved, elements, pieces)

    def storable(self) -> Self:
        geometry, elements = self.space.geometry, self.space.elements
        is_flat = self.space.basis.order == 1 and not geometry.curved
        pieces = 1 if is_flat else _STORED_PIECES[geometry.background.dimension]
        is_chosen = geometry.on_surface if self.on_surface else elements.is_cut
        triangulation = self.subtriangulation(np.flatnonzero(is_chosen & elements.is_owned), pieces)
        return replace(
            self,
            domain=triangulation,
            space=replace(self.space, ranks=SERIAL),
            flux_coefficients=tuple(map(self._by_element, self.flux_coefficients)),
        )

    @property
    def _is_curved(self) -> bool:
        assert isinstance(self.domain, Domain)
        chosen = self.domain.geometry
        return self.space.geometry.curved if chosen == "auto" else chosen == "curved"

    def _evaluate(self, points: ArrayLike, side: int | None) -> Floats:
        """Return u_h and then its gradient, (..., 1 + d)."""
        dimension, points = (
            self.space.geometry.background.dimension,
            np.asarray(points, dtype=float),
        )
        if points.shape[-1:] != (dimension,):
            raise InputError(f"points: expected the shape (..., {dimension}), got {points.shape}")
        if side not in (None, *range(len(self.names))):
            raise InputError(f"side: expected one of {list(range(len(self.names)))}, got {side}")
        flat = points.reshape(-1, dimension)
        rows, elements = self.locate(flat, side)
        values, gradients = self.in_elements(elements, flat[rows, None])
        if (
            isinstance(self.domain, Subtriangulation)
            and side is None
            and not (self.components or self.on_surface)
            and self.space.geometry.curved
        ):
            values = self._within_range(self.domain.of(elements), elements, values)
        result = np.full((len(flat), *values.shape[2:], 1 + dimension), np.nan)
        result[rows] = np.concatenate([values[:, 0, ..., None], gradients[:, 0]], axis=-1)
        return result.reshape(*points.shape[:-1], *result.shape[1:])

    def _within_range(self, stored: Subtriangulation, elements: Ints, values: Floats) -> Floats:
        """Clip each of the ``values`` to about the range of u_h on its element.

        The stored straight simplices stick out of a thin, curved layer, and there the layer's
        polynomial would be extrapolated.
        """
        owners, starts = np.unique(stored.owners, return_index=True)
        if not len(owners):
            return values
        known = self.in_elements(stored.owners, stored.vertices)[0]
        low = np.minimum.reduceat(known.min(axis=1), starts)
        high = np.maximum.reduceat(known.max(axis=1), starts)
        margin, at = _BETWEEN_VERTICES * (high - low), np.searchsorted(owners[:-1], elements)
        clipped = values.clip((low - margin)[at, None], (high + margin)[at, None])
        return np.where((owners[at] == elements)[:, None], clipped, values)

    def locate(self, points: Floats, side: int | None) -> tuple[Ints, Ints]:
        """Return the rows of the points that lie in owned elements, and those elements."""
        rows, elements = self._holders(points, side)
        is_owned = self.space.elements.is_owned[elements]
        return rows[is_owned], elements[is_owned]

    def _holders(self, points: Floats, side: int | None) -> tuple[Ints, Ints]:
        """Return the rows of the points that lie in held elements, and one element for each.

        Halo elements are candidates too, so that only one rank evaluates a point on a face.
        """
        geometry, held = self.space.geometry, self.space.elements
        rows, cells = geometry.background.cells_holding(points, SLACK)
        pairs = [
            held.pieces_in(cells, s) for s in (range(len(self.names)) if side is None else [side])
        ]
        which, elements = map(np.concatenate, zip(*pairs, strict=True))
        rows = rows[which]
        if self.on_surface:
            is_near = geometry.on_surface[elements]
            best = deepest(geometry, rows[is_near], elements[is_near], points)
            return rows[is_near][best], elements[is_near][best]

        if isinstance(self.domain, Subtriangulation):
            cut = np.flatnonzero(held.is_cut[elements])
            at = points[rows[cut]]
            outside = np.zeros(len(rows))
            outside[cut] = (
                -self.domain.depths(elements[cut], at) / geometry.background.spacing.min()
            )
            best = first_of_each(rows, elements, held.sides[elements], outside.round(9).clip(min=0))
            slack = _BULGE * geometry.scales[elements[best]] if geometry.curved else 1e-9
            best = best if side is not None else best[outside[best] <= slack]
            return rows[best], elements[best]

        for slack in (SLACK, _EXACTLY) if side is None else ():
            cut = np.flatnonzero(held.is_cut[elements])
            places = held.cells[elements[cut]], points[rows[cut]]
            cutter = choose_cutter(self.domain)
            found = materials_in(cutter, geometry.background, self._is_curved, *places, slack)
            is_wrong = np.zeros(len(rows), dtype=bool)
            is_wrong[cut] = (found != UNDECIDED) & (found != held.sides[elements[cut]])
            # Within the slack a point counts as inside. The second, exact test only decides between
            # materials, so that a very thin layer's polynomial is not used in the adjacent
            # materials.
            is_wrong &= (slack == SLACK) | np.isin(rows, rows[~is_wrong])
            rows, elements = rows[~is_wrong], elements[~is_wrong]
        best = deepest(geometry, rows, elements, points)
        return rows[best], elements[best]
