"""What a sweep of shifts reuses from one shift to the next."""

import numpy as np
import pytest
from conftest import DISC, problem
from pipeline.penalties import SweepPenalties

import cutdg
from cutdg.diffusion.system import assemble_family
from cutdg.fem import Space


@pytest.mark.parametrize(
    ("keys", "assembled"),
    [
        ({}, 2),
        ({"ghost_penalty": "gradient", "kappa": [1, 5]}, 2),
        ({"ghost_penalty": "agglomerated"}, 4),
        ({"kappa": "2 + x"}, 4),
    ],
)
def test_a_ghost_penalty_is_reused_only_where_it_is_the_same(monkeypatch, keys, assembled):
    """The first three shifts have one active mesh."""
    base = problem(DISC | keys, cells=8, safeguards=False)
    sweep = [base.replace(shift=[s, s]) for s in (0.011, 0.012, 0.013, 0.1)]
    geometries = [cutdg.cut_mesh(own.domain, cutdg.build_mesh(own.domain)) for own in sweep]
    expected = [cutdg.assemble(base, geometry).matrix.toarray() for geometry in geometries]
    penalties, honest, calls = SweepPenalties(), Space.ghost_penalty, []
    monkeypatch.setattr(Space, "ghost_penalty", lambda V: calls.append(V) or honest(V))
    for geometry, matrix in zip(geometries, expected, strict=True):
        (system,) = assemble_family([base], base.on(base.mesh_of(geometry)), penalties)
        assert np.array_equal(system.matrix.toarray(), matrix)
    assert len(calls) == assembled
