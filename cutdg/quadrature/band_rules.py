"""Collect the quadrature of the band's simplices by the elements and faces that they lie in."""

from itertools import chain

import numpy as np

from cutdg.arrays import Floats, Ints, Mask
from cutdg.mesh.background import face_vertices
from cutdg.problem.domain import Domain
from cutdg.quadrature.band import Band
from cutdg.quadrature.geometry import Elements
from cutdg.quadrature.patches import Simplices
from cutdg.quadrature.pattern import Pattern
from cutdg.quadrature.pieces import Cutter
from cutdg.quadrature.rule import Rule, cross
from cutdg.threads import thread_map


class BandRules:
    """Decides which side each simplex and face of a band lies on, and integrates over them.

    A face on which φ vanishes is part of Γ only if its two simplices lie on different sides.
    Otherwise, and on a wall, it is an ordinary face of their side.
    """

    def __init__(self, band: Band, cutter: Cutter, domain: Domain) -> None:
        self.band, self.cutter, self.sides = band, cutter, range(domain.sides)
        self.simplices = band.simplices()
        signs = np.array([band.values < 0, band.values > 0])
        # holds[side, simplex] and face_holds[side, simplex, face]: whether it has measure there.
        self.holds: Mask = np.any(signs, axis=2)
        self.face_holds = signs.sum(axis=2, keepdims=True, dtype=np.int8) > signs
        if (undecided := ~self.holds.any(axis=0)).any():
            inside = domain.level_set(self.simplices.points[undecided].mean(axis=1)) < 0
            self.holds[:, undecided] = inside, ~inside

        rows, local = np.nonzero(~self.face_holds.any(axis=0))
        self.face_holds[:, rows, local] = self.holds[:, rows]
        keys = np.sort(self._faces(rows, local).keys, axis=1)
        order = np.lexsort(keys.T)
        twins = np.flatnonzero((keys[order[:-1]] == keys[order[1:]]).all(axis=1))
        one, other = (
            np.append(order[twins], order[twins + 1]),
            np.append(order[twins + 1], order[twins]),
        )
        separates = self.holds[0, rows[one]] & self.holds[1, rows[other]]
        inner, outer = one[separates], other[separates]
        self.face_holds[:, rows[inner], local[inner]] = False
        self.face_holds[:, rows[outer], local[outer]] = False
        self.on_surface = rows[inner], local[inner], rows[outer]

    def broken_faces(self, elements: Elements) -> Mask:
        """Return which local faces of each element are not wholly on its side, (n, d + 1)."""
        broken = np.zeros((len(elements), self.cutter.dimension + 1), dtype=bool)
        for side in self.sides:
            within = self.face_holds[side] & ~self.face_holds[1 - side]
            owners = elements.find(self.band.cells, side)
            rows, local = np.nonzero(~within & (self.band.on_face >= 0) & (owners >= 0)[:, None])
            broken[owners[rows], self.band.on_face[rows, local]] = True
        return broken

    def cell_rules(self, elements: Elements) -> tuple[Rule, Rule]:
        """Return the rules on the cut elements' physical parts, and on Γ."""
        owners = np.column_stack([elements.find(self.band.cells, side) for side in self.sides])
        volumes = []
        for side in self.sides:
            whole = np.flatnonzero(~self.holds[1 - side])
            whole = whole[elements.is_cut[owners[whole, side]]]
            vertices = self.simplices.points[whole]
            volumes.append(
                Rule.on_simplices(owners[whole, side, None], vertices, self.cutter.count)
            )

        def integrate(group: tuple[Ints, Simplices, Pattern]) -> list[list[Rule]]:
            return [
                [
                    Rule.from_pieces(owners[rows], *pieces.surface()),
                    *(Rule.from_pieces(owners[rows, s, None], *pieces.side(s)) for s in self.sides),
                ]
                for rows, pieces in self.cutter.cut(*group)
            ]

        groups = list(self.simplices.by_pattern(self.cutter.degree, self.cutter.cost // 4))
        surfaces = [self._surface_on_faces(owners)]
        for surface, *sides in chain(*thread_map(integrate, groups)):
            surfaces.append(surface)
            volumes.extend(sides)
        return Rule.join(volumes), Rule.join(surfaces)

    def face_rules(self, elements: Elements, is_whole: Mask) -> tuple[Rule, Rule]:
        """Return the rules on the broken faces: between elements, and on the walls."""
        background = self.band.background
        interior: list[Rule] = []
        walls: list[Rule] = []
        for side in self.sides:
            rows, local = np.nonzero(self.face_holds[side] & (self.band.on_face >= 0))
            owners, face = (
                elements.find(self.band.cells, side)[rows],
                self.band.on_face[rows, local],
            )
            broken = ~is_whole[owners, face]
            rows, local, owners, face = rows[broken], local[broken], owners[broken], face[broken]
            cells = self.band.cells[rows]
            kind = cells % background.shapes, face
            on_wall = background.on_wall(cells)[np.arange(len(cells)), face]
            neighbours = elements.find(cells + background.neighbour_offsets[kind], side)
            pairs, normals = np.column_stack([owners, neighbours]), background.face_normals[kind]
            for rules, chosen, width in (
                (interior, ~on_wall & (neighbours > owners), 2),
                (walls, on_wall, 1),
            ):
                faces = self._faces(rows[chosen], local[chosen])
                rules.extend(
                    self._integrate_faces(faces, side, pairs[chosen, :width], normals[chosen])
                )
        return Rule.join(interior), Rule.join(walls)

    def _faces(self, rows: Ints, local: Ints) -> Simplices:
        return self.simplices[rows[:, None], face_vertices(self.cutter.dimension + 1)[local]]

    def _integrate_faces(
        self, faces: Simplices, side: int, owners: Ints, normals: Floats
    ) -> list[Rule]:
        def integrate(group: tuple[Ints, Simplices, Pattern]) -> list[Rule]:
            return [
                Rule.from_pieces(owners[rows], *pieces.side(side), normals[rows, None])
                for rows, pieces in self.cutter.cut(*group)
            ]

        whole = ~faces.is_cut
        flat = Rule.on_simplices(
            owners[whole], faces.points[whole], self.cutter.count, normals[whole]
        )
        groups = list(faces.by_pattern(self.cutter.degree, self.cutter.count))
        return [flat, *chain(*thread_map(integrate, groups))]

    def _surface_on_faces(self, owners: Ints) -> Rule:
        inner, local, outer = self.on_surface
        vertices = self._faces(inner, local).points
        normals = cross(vertices[:, 1:] - vertices[:, :1])
        height = ((vertices[:, 0] - self.simplices.points[inner, local]) * normals).sum(axis=1)
        normals *= (np.sign(height) / np.linalg.norm(normals, axis=1))[:, None]
        pairs = np.column_stack([owners[inner, 0], owners[outer, -1]])[:, : len(self.sides)]
        return Rule.on_simplices(pairs, vertices, self.cutter.count, normals)
