"""Stage results survive a round trip, and bad files are named."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from conftest import DISC, ROOT, problem

import cutdg


@pytest.fixture
def stored(tmp_path):
    cutdg.save(tmp_path / "mesh.zip", cutdg.build_mesh(problem(DISC).domain), label="disc")
    return tmp_path / "mesh.zip"


def test_stages_through_files_give_the_same_solution(tmp_path):
    def reloaded(data):
        cutdg.save(tmp_path / "stage.zip", data)
        return cutdg.load(tmp_path / "stage.zip")

    disc = problem(DISC, order=2, kappa=[1, 3], source=1)
    geometry = reloaded(cutdg.cut_mesh(disc.domain, reloaded(cutdg.build_mesh(disc.domain))))
    solution = reloaded(cutdg.solve_system(disc, reloaded(cutdg.assemble(disc, geometry))))
    assert np.array_equal(solution.coefficients, cutdg.solve(disc).solution.coefficients)


def test_files_of_format_1_still_open_and_solve():
    mesh, geometry, system, solution = cutdg.load(ROOT / "tests" / "stored" / "format_1.zip")
    plane = problem(DISC, cells=2, level_set="x - 0.3", exact="x + y")
    for matrix in (
        cutdg.assemble(plane, g).matrix for g in (geometry, cutdg.cut_mesh(plane.domain, mesh))
    ):
        assert matrix @ solution.coefficients.ravel() == pytest.approx(system.load)
    assert cutdg.solve_system(plane, system).coefficients == pytest.approx(solution.coefficients)


def test_damage_is_never_misread(stored):
    whole, values = stored.read_bytes(), cutdg.load(stored).materials
    start = whole.index(values.tobytes())
    flipped = whole[: start + 9] + bytes([whole[start + 9] ^ 1]) + whole[start + 10 :]
    for damaged in (b"", whole[: len(whole) // 2], flipped):
        stored.write_bytes(damaged)
        with pytest.raises(cutdg.InputError, match=r"mesh\.zip: is damaged"):
            cutdg.load(stored)


def test_outdated_files_are_named(stored):
    with pytest.raises(cutdg.InputError, match="other settings"):
        cutdg.load(stored, label="ball")
    with zipfile.ZipFile(stored, "w") as archive:
        archive.writestr("description.json", json.dumps({"version": 5}))
    with pytest.raises(cutdg.InputError, match="has format 5"):
        cutdg.load(stored)


def test_a_failed_save_keeps_the_earlier_file(stored):
    before = stored.read_bytes()
    with pytest.raises(TypeError):
        cutdg.save(stored, [np.zeros(3), object()])
    assert stored.read_bytes() == before
    assert list(stored.parent.iterdir()) == [stored]


def test_what_systems_share_is_stored_once(tmp_path):
    own = problem(DISC, source=1)
    system = cutdg.assemble(own, cutdg.cut_mesh(own.domain, cutdg.build_mesh(own.domain)))
    cutdg.save(tmp_path / "two.zip", [system, replace(system, load=2 * system.load)])
    first, second = cutdg.load(tmp_path / "two.zip")
    assert first.blocks is second.blocks
    assert (first.matrix != system.matrix).nnz == 0
    assert np.array_equal(second.load, 2 * system.load)


def test_arrays_of_any_size_come_back_and_missing_bytes_are_noticed(tmp_path):
    random, path = np.random.default_rng(0), tmp_path / "arrays.zip"
    arrays = [random.random(shape) for shape in [(3,), (0, 2), (300_000,), (2, 0), (7, 20_000)]]
    arrays += [arrays[-1].T > 0.5, np.arange(5, dtype=np.int8)]
    cutdg.save(path, arrays)
    assert all(np.array_equal(a, b) for a, b in zip(cutdg.load(path), arrays, strict=True))
    with zipfile.ZipFile(path) as archive:
        description, raw = archive.read("description.json"), archive.read("arrays.bin")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("description.json", description)
        archive.writestr("arrays.bin", raw[:-1])
    with pytest.raises(cutdg.InputError, match="is damaged"):
        cutdg.load(path)
