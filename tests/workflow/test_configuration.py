"""Workflow configuration as people write it."""

from types import SimpleNamespace

import pytest
from conftest import ROOT
from pipeline.configuration import load_settings
from pipeline.plan import Plan
from pipeline.resources import priority

from cutdg import InputError

CLEAN = """\
paper: false
large: 1000000  # unknowns
studies:
  mine:
    problem: my disc.yaml
    cells: [4, 8]
    measure: [errors, condition]
    set: {exact: x**2 - pi}
"""


def plan_of(folder, content, **overrides):
    (folder / "my disc.yaml").write_text(
        "box: [[-1, 1], [-1, 1]]\ncells: 4\nlevel_set: hypot(x, y) - 0.7"
    )
    (folder / "mine.yaml").write_bytes(content)
    return Plan(load_settings(ROOT / "config/config.yaml", [folder / "mine.yaml"], overrides))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("unknowns", "Gürkan’s").encode("cp1252"),
        CLEAN.replace("1000000", "1e6").encode(),
        CLEAN.upper()
        .replace("MY DISC.YAML", "my disc.yaml")
        .replace("X**2 - PI", "x**2 - pi")
        .encode(),
    ],
    ids=["byte-order mark", "utf-16", "windows line ends", "code page", "exponent", "upper case"],
)
def test_variants_give_the_clean_plan(tmp_path, content):
    clean, variant = plan_of(tmp_path, CLEAN.encode()), plan_of(tmp_path, content)
    assert list(clean.figures) == ["studies/mine", "studies/mine_table"]
    assert (variant.studies, variant.figures, variant.settings["large"]) == (
        clean.studies,
        clean.figures,
        10**6,
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("cells:", "cels:", "studies: mine: unknown key 'cels'; did you mean 'cells'"),
        ("paper: false", "large: 5", "large: the key is repeated"),
        ("[4, 8]", "[4, 0]", "cells: 1: 0 is less than the minimum"),
        ("[4, 8]", "[4, 1e7]", "GB of memory"),
        ("condition]", "conditon]", "did you mean 'condition'"),
        ("exact:", "exakt:", "set: unknown key 'exakt'"),
        ("x**2 - pi", "z", "studies: mine: exact: z appears in a 2D problem"),
        ("exact: x**2 - pi", "kappa: -1", "kappa: must be positive"),
        ("exact: x**2 - pi", "level_set: 1", "the domain is empty"),
        ("x**2 - pi", "log(x)", "exact: is not finite"),
        ("x**2 - pi", "x - 0,5", "decimal comma"),
        ("my disc", "lost", "lost.yaml: cannot read the file"),
        ("  mine:", "  a;b:", "does not match"),
        (
            "paper: false",
            "figures: {f: {panels: {study: mine, y: eror_l2}}}",
            "did you mean 'error_l2'",
        ),
        ("condition]\n    set: {exact: x**2 - pi}", "lower_bound]", "needs the problem's key"),
        ("paper: false", "colours: {a: red}", "colours: a: 'red' does not match"),
        ("paper: false", "include: mine.yaml", "includes itself"),
    ],
)
def test_bad_configuration_names_file_key_and_cause(tmp_path, old, new, words):
    with pytest.raises(InputError) as error:
        plan_of(tmp_path, CLEAN.replace(old, new).encode())
    assert "mine.yaml" in str(error.value)
    assert words in str(error.value)


def test_the_paper_runs_at_its_full_sizes():
    studies = Plan(load_settings(ROOT / "config/config.yaml", [], {})).studies

    def shifts(name):
        return sorted(shift for batch in studies[name].batches.values() for shift in batch.shifts)

    assert shifts("shifted_flower") == pytest.approx([0.0002 * k for k in range(1, 5001)])
    assert shifts("moving_ball") == pytest.approx([0.002 * k for k in range(1, 501)])
    largest = max(size.unknowns for sizes in studies["flower_3d"].sizes.values() for size in sizes)
    assert largest == pytest.approx(2_994_288, rel=0.1)


def test_only_large_single_cases_go_to_mpi_ranks(tmp_path):
    text = CLEAN.replace("[errors, condition]", "errors").replace("[4, 8]", "[4, 32]")
    study = plan_of(tmp_path, text.encode(), ranks=2, large=1000).studies["mine"]
    assert [
        batch.domains[0]["cells"]
        for name, batch in study.batches.items()
        if name in study.distributed
    ] == [32]


def test_the_lower_bound_keeps_no_case_from_mpi_ranks(tmp_path):
    text = CLEAN.replace("condition]", "lower_bound]").replace("[4, 8]", "[32]")
    files = plan_of(tmp_path, text.encode(), ranks=2, large=1000).measurements("mine")
    assert [path.split("/")[1] for path in files] == ["distributed", "approximation"]


@pytest.mark.parametrize(
    ("study", "change", "dropped"),
    [
        ("shifted_flower", {"set": {"beta": 40}}, "box, cells"),
        ("shifted_flower", {"set": {"box": None, "cells": 12}}, None),
        ("shifted_flower", {"shifts": 3}, None),
        ("shifted_flower", {"vary": {"beta": {"low": {"beta": 40}}}}, "penalty"),
        (
            "flower_2d",
            {"set": {"mesh_size": "spacing", "beta": 50, "ghost_penalty": {"kind": "face"}}},
            "ghost_penalty.gamma",
        ),
    ],
)
def test_replacing_a_mapping_warns_of_the_keys_that_it_drops(study, change, dropped):
    settings = load_settings(ROOT / "config/config.yaml", [], {"studies": {study: change}})
    warned = [text.partition("drops ")[2].partition(";")[0] for text in settings["warnings"]]
    assert warned == [dropped] * bool(dropped)


def test_a_large_quadrature_is_kept_only_if_it_is_shared_or_drawn(tmp_path):
    def is_kept(changes):
        plan = plan_of(tmp_path, changes.encode())
        batch = next(name for name in plan.studies["flower_3d"].batches if name != "small")
        return "temporary" not in plan.geometry_file(
            SimpleNamespace(study="flower_3d", batch=batch)
        )

    flower = ROOT / "config/problems/flower_3d.yaml"
    assert not is_kept("{}")
    assert is_kept("studies: {flower_3d: {cells: [6, 48, 64]}}\nlarge: 500000")
    assert is_kept(f"studies: {{mine: {{problem: '{flower}', cells: [96]}}}}")
    assert is_kept("figures: {mine: {kind: solutions, panels: {study: flower_3d, cells: 96}}}")


def test_the_condition_numbers_start_first():
    studies = Plan(load_settings(ROOT / "config/config.yaml", [], {})).studies
    ball, flower = (
        [priority(studies[name], batch) for batch in studies[name].batches]
        for name in ("moving_ball", "shifted_flower")
    )
    assert min(ball) > max(flower) > priority(studies["flower_3d"], "small")
