"""A smooth Γ as a domain of its own: its normal, and a rule on its edges Γ ∩ F.

A `Geometry` keeps no panels, so the cells along Γ are cut again. Each panel is bounded by curves on
the faces of its simplex, or by two points in 2D. A curve's *name* is a key computed from the
vertices of its face, and two panels meet where their curves have the same name. If Γ passes through
vertices of the mesh, those vertices alone give the name, and the curve's two elements need not
share a face.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cutdg._runtime.arrays import Floats, Ints, Mask
from cutdg._runtime.caching import cached_property
from cutdg._runtime.ranks import Ranks
from cutdg.cut.levelset.band import Band, Cutting
from cutdg.cut.levelset.dissection import Dissection
from cutdg.cut.levelset.pattern import sample
from cutdg.cut.levelset.sweeps import Panels
from cutdg.cut.resolve.resolution import Accuracy, resolve
from cutdg.cut.topology.elements import VOID, elements_of
from cutdg.exceptions import InputError
from cutdg.expressions.derivative import derivative
from cutdg.expressions.expression import evaluate
from cutdg.mesh.domain import Domain
from cutdg.mesh.keys import row_keys
from cutdg.mesh.mesh import materials_of
from cutdg.mesh.refine.bisection import Subdivision
from cutdg.mesh.refine.uniform import lattice
from cutdg.mesh.simplices import barycentric_gradients
from cutdg.quadrature.geometry import Geometry
from cutdg.quadrature.rule import Rule
from cutdg.shapes.layout import UNDECIDED

# The step of the finite differences for a callable's gradient, as a fraction of the spacing.
_STEP = 1e-4
# A piece of Γ is negligible if its area is below this fraction of h^(d − 1).
_NEGLIGIBLE = 1e-3


class _Borders(NamedTuple):
    """The curves that bound some panels.

    Each curve has a name and the index of its panel's level set. ``may_end`` marks the curves on a
    wall, where Γ may end. The normals of the ``rule`` are the outward conormals.
    """

    names: Ints
    level_sets: Ints
    may_end: Mask
    rule: Rule


class Surface:
    """The zero set of a domain's only level set. `edges` and `simplices` are collective."""

    def __init__(self, domain: Domain, geometry: Geometry, ranks: Ranks) -> None:
        shapes = [shape for shape in (domain.shape, *domain.materials) if shape]
        if domain.bodies:
            raise InputError(
                "the surface needs a smooth level set, as a formula or a function, and a file "
                "gives only facets; its boundary is the part 'surface' of the region 'boundary'"
            )
        if len(shapes) != 1 or geometry.background.has_seams:
            raise InputError(
                "the surface needs a mesh that one level set cuts, with no groups of cells, and "
                f"this one has {len(shapes)} level sets"
            )
        self._domain, self._geometry, self._ranks = domain, geometry, ranks
        step, level_set = _STEP * float(domain.spacing.min()), shapes[0].level_set.expression
        self._gradient = tuple(derivative(level_set, i, step) for i in range(domain.dimension))

    def normals(self, points: Floats) -> Floats:
        """Return ∇φ / |∇φ| at ``points`` (n, d), as (d, n), with zero where it is undefined."""
        with np.errstate(all="ignore"):
            gradients = evaluate(self._gradient, points - np.array(self._domain.shift))
            normals = gradients / np.hypot.reduce(gradients, axis=0)
        return np.where(np.isfinite(normals).all(axis=0), normals, 0)

    @cached_property
    def edges(self) -> Rule:
        """A rule on the edges Γ ∩ F. Its normals are the conormals out of the first element."""
        geometry, parts = self._geometry, [self._no_borders(), *self._borders()]
        rule = Rule.join([own.rule for own in parts])
        names, level_sets, may_end = map(np.concatenate, zip(*(p[:3] for p in parts), strict=True))
        owners = rule.owners[:, 0]
        # Sort by serial number, so that all ranks take an edge's rule from the same panel.
        serial = geometry.background.serial_numbers(geometry.elements.cells[owners])
        order = np.lexsort((serial, names))
        _, starts, counts = np.unique(names[order], return_index=True, return_counts=True)
        first, second = order[starts[counts == 2]], order[starts[counts == 2] + 1]
        partners = np.full(len(rule), VOID)
        partners[first], partners[second] = owners[second], owners[first]
        is_loose = (partners == VOID) & ~may_end & geometry.elements.is_owned[owners]
        is_corner = level_sets[first] != level_sets[second]
        self._require_smooth(bool(is_loose.any() or is_corner.any()))
        pairs, is_kept = np.column_stack([owners, partners]), np.zeros(len(rule), dtype=bool)
        is_kept[first] = (owners != partners)[first] & geometry.on_surface[pairs[first]].all(axis=1)
        rule = replace(rule, owners=pairs).of_pieces(is_kept)
        return geometry.weighted(rule.select(rule.weights > 0))

    def simplices(self, pieces: int) -> tuple[Ints, Floats]:
        """Return the elements and the vertices (n, d, d) of flat simplices that follow Γ.

        Each edge of a panel is divided into ``pieces`` segments.
        """
        dimension = self._domain.dimension
        weights, local = lattice(dimension - 1, pieces)
        owners, vertices = [np.empty(0, dtype=np.int64)], [np.empty((0, dimension, dimension))]
        for panels, elements in self._panels[1]:
            corners = panels.shape.nodes[panels.shape.corners[0]]
            for start in range(len(corners) - dimension + 1):  # a square is two triangles
                table = panels.shape.basis(weights @ corners[start : start + dimension])[:, 0]
                points = table @ panels.nodes @ panels.simplices.points
                vertices.append(points[:, local].reshape(-1, dimension, dimension))
                owners.append(elements.repeat(len(local)))
        order = np.argsort(all_owners := np.concatenate(owners), kind="stable")
        return all_owners[order], np.concatenate(vertices)[order]

    @cached_property
    def _panels(self) -> tuple[Band, list[tuple[Panels, Ints]]]:
        """The band, and its panels with their elements. A face that lies on Γ is a flat panel."""
        geometry, ranks = self._geometry, self._ranks
        domain = replace(self._domain, selections=(), geometry="curved")
        cutting = Cutting(geometry.background, domain.layout, geometry.order, geometry.curved)
        cells = np.flatnonzero(materials_of(geometry.background, domain) == UNDECIDED)
        if geometry.curved:
            band = resolve(cutting, cells, Accuracy.of(domain), ranks.sum(len(cells)), ranks)[0]
        else:
            band = cutting.band(Subdivision.of_cells(geometry.background, cells))
        self._require_smooth(bool(len(band.several) or geometry.unresolved))
        panels, values = list(band.panels), band.crossings.values
        if len(domain.layout.level_sets) == 1:
            rows = np.flatnonzero(band.crossings.touched & (values.min(axis=1) < 0))
            for own, order, shape in band.along_first.by_pattern(rows, 1):
                panels.append(
                    Panels.placed(band.along_first, cutting.scheme(), shape, own, order, None)
                )
        dissection = Dissection.of(band)
        elements = elements_of(geometry.elements, dissection.fragments)
        found = [(own, elements[dissection.fragment(own.rows, 0)]) for own in panels]

        areas = geometry.total(geometry.boundary) + geometry.total(geometry.interface)
        is_missed = areas > _NEGLIGIBLE * geometry.cell_volumes / geometry.background.spacing.min()
        for _, owners in found:
            is_missed[owners[owners != VOID]] = False
        self._require_smooth(bool((is_missed & geometry.elements.is_owned).any()))
        return band, found

    def _no_borders(self) -> _Borders:
        none, points = np.empty(0, dtype=np.int64), np.empty((0, self._domain.dimension))
        return _Borders(
            none, none, none > 0, Rule(none[:, None], none, points, np.empty(0), points)
        )

    def _borders(self) -> Iterator[_Borders]:
        band, found = self._panels
        dimension, on_wall = self._domain.dimension, band.simplices.on_wall(band.cutting.mesh)
        for panels, elements in found:
            slopes = barycentric_gradients(panels.simplices.points)
            for face, facet in panels.shape.facets.items():
                corners = panels.simplices.face(face)
                nodes = panels.nodes.reshape(len(elements), -1)[:, panels.shape.on_faces[face]]
                gauss = sample(facet, panels.scheme.lateral_count(facet.degree))
                jets = gauss.basis @ (nodes @ corners.points)[:, None]
                # If Γ meets the face only in its outer vertices, those name the curve.
                is_on_vertices = (corners.values[:, facet.inner :] == 0).all(axis=1)
                keys = corners.keys.copy()
                keys[is_on_vertices, : facet.inner] = -1
                is_kept = (~is_on_vertices | (facet.outer == dimension - 1)) & (elements != VOID)
                weights, conormals = self._conormals(
                    jets, gauss.weights, corners.points, -slopes[:, face]
                )
                rule = Rule(
                    elements[:, None],
                    np.full(len(elements), weights.shape[1]),
                    jets[:, :, 0].reshape(-1, dimension),
                    weights.ravel(),
                    conormals.reshape(-1, dimension),
                )
                walls = on_wall[panels.rows, panels.order[:, face]]
                walls |= is_on_vertices & self._are_on_wall(corners.points[:, facet.inner :])
                names = row_keys(np.sort(keys[is_kept], axis=1))
                level_sets = band.crossings.operands[panels.rows[is_kept], 0].clip(min=0)
                yield _Borders(names, level_sets, walls[is_kept], rule.of_pieces(is_kept))

    def _conormals(
        self, jets: Floats, weights: Floats, corners: Floats, outwards: Floats
    ) -> tuple[Floats, Floats]:
        """Return a curve's weights, and the unit vectors that are normal to it and tangent to Γ.

        ``jets`` has the curve's points and tangents. ``corners`` has the vertices of the curve's
        face, the first inside Γ and the last outside. ``outwards`` is that face's outward normal.
        """
        points, dimension = jets[:, :, 0], jets.shape[3]
        n = self.normals(points.reshape(-1, dimension)).T.reshape(points.shape)
        # The direction within the face that crosses the curve, from the inside of Γ to its outside.
        across = np.broadcast_to((corners[:, -1] - corners[:, 0])[:, None], points.shape)
        weights = np.broadcast_to(np.abs(weights), points.shape[:2])
        if dimension == 3:
            lengths = np.linalg.norm(jets[:, :, 1], axis=2)
            tangents = jets[:, :, 1] / lengths.clip(min=1e-300)[..., None]
            across, weights = across - _dot(across, tangents) * tangents, weights * lengths
        conormals = outwards[:, None] * _dot(across, n) - across * _dot(outwards[:, None], n)
        return weights, conormals / np.sqrt(_dot(conormals, conormals)).clip(min=1e-300)

    def _are_on_wall(self, points: Floats) -> Mask:
        """Return whether all the points in each row (n, m, d) lie on one side of the box."""
        distances = np.abs(points[..., None] - np.array(self._domain.box))
        return (distances <= self._domain.precision).all(axis=1).any(axis=(1, 2))

    def _require_smooth(self, has_kink: bool) -> None:
        if self._ranks.sum(has_kink):
            raise InputError(
                "the surface has a sharp edge, or two of its sheets meet in one cell; a space on "
                "the surface needs a smooth level set that the cells resolve"
            )


def _dot(first: Floats, second: Floats) -> Floats:
    return (first * second).sum(axis=-1, keepdims=True)
