"""One cutter serves a whole problem, and either fills its elements with simplices."""

import numpy as np
import pytest

import cutdg
from cutdg.cut.cutters import LevelSetCutter, PolyhedralCutter, choose_cutter
from cutdg.fem.evaluation.subtriangulation import subtriangulate
from cutdg.mesh.simplices import measure


@pytest.mark.filterwarnings("ignore:the linear geometry loses")
@pytest.mark.parametrize(
    ("from_file", "geometry", "kind"),
    [
        (False, "auto", LevelSetCutter),
        (False, "curved", LevelSetCutter),
        (True, "linear", LevelSetCutter),
        (True, "auto", PolyhedralCutter),
        (True, "curved", PolyhedralCutter),
    ],
)
def test_the_chosen_cutter_fills_what_it_integrates(tmp_path, from_file, geometry, kind):
    np.save(tmp_path / "block.npy", np.pad(np.ones((11, 8), dtype=np.uint8), 5))
    level_set = str(tmp_path / "block.npy") if from_file else "max(x + 0.3*y - 0.8, 0.23 - y)"
    domain = cutdg.Problem(
        box=[[0, 1]] * 2, cells=16, level_set=level_set, geometry=geometry
    ).domain
    cutter = choose_cutter(domain)
    assert type(cutter) is kind

    cut = cutdg.cut_mesh(domain, cutdg.build_mesh(domain))
    simplices = subtriangulate(cutter, cut, cut.curved, np.arange(len(cut.elements)), 2)
    volumes = np.bincount(simplices.owners, measure(simplices.vertices), len(cut.elements))
    assert volumes == pytest.approx(cut.volumes, abs=1e-12)
