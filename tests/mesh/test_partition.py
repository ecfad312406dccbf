"""The partitioner of the box, run for one rank after another."""

import numpy as np
import pytest
from conftest import BALL, DISC, problem
from scipy import ndimage

import cutdg
from cutdg.mesh.background import Background
from cutdg.mesh.cubes import Cubes
from cutdg.mesh.mesh import halo_layers
from cutdg.mesh.partition import Blocks, Partition
from cutdg.mesh.sharing import costs
from cutdg.mesh.simplices import ELSEWHERE, WALL
from cutdg.shapes.layout import UNDECIDED


def parts(domain, count, halo):
    """Each rank's rows of number, cube and material, with which of them are its own."""
    blocks = Blocks(domain, count)
    slabs = [blocks.slab(rank) for rank in range(count)]
    partition = Partition.of(blocks, np.concatenate([slab.census for slab in slabs]))
    held = map(np.concatenate, zip(*(partition.parcels(slab, halo) for slab in slabs), strict=True))
    return [
        (rows, (rows[:, 0] >= start) & (rows[:, 0] < stop))
        for rows, start, stop in zip(held, partition.bounds, partition.bounds[1:], strict=False)
    ]


@pytest.mark.parametrize("seed", range(12))
def test_each_active_cube_has_one_owner_who_holds_its_surroundings(seed):
    rng = np.random.default_rng(seed)
    base = (DISC, BALL)[seed % 2]
    cells = rng.integers(3, (300, 45)[seed % 2], len(base["box"])).tolist()
    wavy = {"level_set": lambda x, y, *_: np.sin(3 * x) + y * y - 0.4} if seed % 3 == 0 else {}
    domain = problem(base | wavy, cells=cells, kappa=[1, 2][: 1 + (seed % 4 == 1)]).domain
    halo, mesh = int(rng.integers(1, 5)), cutdg.build_mesh(domain)
    materials = mesh.materials[:: mesh.background.shapes]
    is_active = materials != domain.layout.void

    shared = parts(domain, int(rng.integers(2, 12)), halo)
    owned = np.concatenate([rows[is_own] for rows, is_own in shared])
    assert sorted(owned[:, 0]) == list(range(is_active.sum()))
    assert sorted(owned[:, 1]) == np.flatnonzero(is_active).tolist()
    cube_of = owned[np.argsort(owned[:, 0]), 1]
    for rows, is_own in shared:
        assert (cube_of[rows[:, 0]] == rows[:, 1]).all()
        assert (np.diff(cube_of[np.sort(rows[is_own, 0])]) > 0).all()
        assert (materials[rows[:, 1]] == rows[:, 2]).all()
        own = np.isin(np.arange(len(materials)), rows[is_own, 1]).reshape(cells)
        near = ndimage.maximum_filter(own, 2 * halo + 1).ravel() & is_active
        assert np.isin(np.flatnonzero(near), rows[:, 1]).all()


@pytest.mark.parametrize("count", [7, 8])
def test_parts_are_balanced_and_their_halos_thin(count):
    domain = problem(BALL, cells=96, level_set="sqrt(x^2 + 1.3*y^2 + 1.6*z^2) - 0.83").domain
    shared = parts(domain, count, halo_layers(domain, 1))
    loads = [costs(rows[is_own, 2], domain).sum() for rows, is_own in shared]
    assert max(loads) < 1.02 * np.mean(loads)
    for rows, is_own in shared:
        is_cut = rows[:, 2] == UNDECIDED
        assert is_cut.sum() < 1.5 * (is_cut & is_own).sum()


@pytest.mark.parametrize("cells", [(5, 4), (3, 4, 5)])
def test_some_cubes_in_any_order_are_the_boxs_own(cells):
    box, rng = Background(((0, 1),) * len(cells), cells), np.random.default_rng(0)
    cubes = rng.permutation(np.prod(cells))[: np.prod(cells) // 2]
    part, theirs = Cubes(box, cubes), box.cells_of(cubes)
    own = np.arange(len(theirs))
    assert (part.serial_numbers(own) == theirs).all()
    assert (part.vertices(own) == box.vertices(theirs)).all()

    beside, expected = part.neighbours(own), box.neighbours(theirs)
    assert ((beside == WALL) == (expected == WALL)).all()
    assert ((beside == ELSEWHERE) == ((expected != WALL) & ~np.isin(expected, theirs))).all()
    assert (theirs[beside[beside >= 0]] == expected[beside >= 0]).all()

    rows, found = part.cells_holding(box.vertices(np.arange(2 * len(own))).mean(axis=1), 0)
    assert (theirs[found] == rows).all()
    assert len(rows) == len(own)
