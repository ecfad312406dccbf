"""Every polygon of a file becomes triangles that cover it once."""

import numpy as np
import pytest
import pyvista as pv

import cutdg
from cutdg.shapes.surface.files import read_triangles
from cutdg.shapes.surface.shells import areas


def ring(radii, centre=0):
    return centre + radii * np.exp(2j * np.pi * np.arange(len(radii)) / len(radii))


def area(outline):
    return (outline.conj() * np.roll(outline, -1)).imag.sum() / 2


def plate(outer, holes, turn):
    """Return a prism of height 1 whose two ends are single polygons, with bridges to the holes.

    The bridges run along the real axis, on which each loop has its first and its middle corner.
    """
    loops, cap, tail, start = [np.arange(len(outer))], [*range(len(outer)), 0], [], len(outer)
    for hole in holes:
        loops.append(start + np.arange(len(hole), 0, -1) % len(hole))
        cap += loops[-1][: len(hole) // 2 + 1].tolist()
        tail = [*loops[-1][len(hole) // 2 :], start, *tail]
        start += len(hole)
    cap = np.array(cap[:-1] + tail)
    z = np.concatenate([outer, *holes])
    points = np.vstack([np.column_stack([z.real, z.imag, np.full(len(z), h)]) for h in (0, 1)])
    edges = [edge for loop in loops for edge in zip(loop, np.roll(loop, -1), strict=True)]
    faces = [cap[::-1], cap + start, *([a, b, b + start, a + start] for a, b in edges)]
    return pv.PolyData.from_irregular_faces(points @ turn, faces)


def random_plate(seed, scale):
    random = np.random.default_rng(seed)
    roughness = 0.4 * (seed % 2)
    outer = ring(5 + 4 * roughness * random.random(2 * random.integers(3, 40)))
    holes = [
        ring(0.5 + roughness * random.random(2 * random.integers(2, 12)), centre)
        for centre in (2, 0, -2)[: seed % 4]
    ]
    turn = np.linalg.qr(random.normal(size=(3, 3)))[0] if seed % 3 else np.eye(3)
    section = area(outer) - sum(map(area, holes))
    sides = sum(np.abs(loop - np.roll(loop, 1)).sum() for loop in (outer, *holes))
    return plate(outer, holes, scale * turn), section * scale**3, (2 * section + sides) * scale**2


def write_obj(path, surface):
    lines = ["v " + " ".join(map(repr, point)) for point in surface.points.tolist()]
    lines += ["f " + " ".join(map(str, face + 1)) for face in surface.irregular_faces]
    path.write_text("\n".join(lines))


@pytest.mark.parametrize("scale", [1e-6, 1])
@pytest.mark.parametrize("seed", range(8))
def test_concave_and_bridged_polygons_keep_their_area_at_any_scale(tmp_path, seed, scale):
    surface, volume, total = random_plate(seed, scale)
    path = tmp_path / ("p.obj" if seed < 6 else "p.vtp")
    write_obj(path, surface) if seed < 6 else surface.save(path)
    assert areas(read_triangles(path)).sum() == pytest.approx(total, rel=1e-9, abs=0)
    problem = cutdg.Problem(level_set=path)
    assert problem.domain.bodies[0].solid.measures.volume == pytest.approx(volume, rel=1e-6, abs=0)
    assert not problem.warnings


def test_a_polygon_that_is_flat_or_crosses_itself_is_not_dropped(tmp_path):
    points = [[0, 0, 0], [1, 1, 0], [1, 0, 0], [0, 1, 0], [2, 2, 0], [3, 3, 0]]
    surface = pv.PolyData.from_regular_faces(np.float64(points), [[0, 1, 2, 3], [0, 1, 4, 5]])
    write_obj(tmp_path / "p.obj", surface)
    assert len(read_triangles(tmp_path / "p.obj")) == 4
