"""Every claim can fail: each has a faulty method here, whose table it must reject.

A fault either changes a problem's keys, and is then solved on coarse meshes on which the sound
method passes. Or it confuses two variants of a study, as a code would that ignores a switch, and
is then made from the accepted numbers at the paper's full size.
"""

import json
import os
import shutil
import subprocess
import sys
import warnings
from functools import cache

import pandas as pd
import pytest
from conftest import ROOT, geometry_of
from pipeline.claims import judge
from pipeline.configuration import load_settings
from pipeline.plan import Plan
from pipeline.studies import plan_study
from pipeline.summary import outcome

import cutdg
from cutdg._runtime.yaml_files import read_yaml
from cutdg.diffusion import approximation
from cutdg.diffusion.coercivity import smallest_beta
from cutdg.fem import Space, consistency_error, dot, extension_constants, jump

PLAN = Plan(load_settings(ROOT / "config/config.yaml", [], {}))


def inconsistent(V):
    """g¹, plus a term that does not vanish for smooth functions."""
    return V.ghost_penalty() + V.matrix(lambda u, v, at: dot(u.grad, v.grad), "cut_cells")


def overweighted(V):
    return 1e4 * V.ghost_penalty()


def with_wrong_power(V):
    """g¹, plus a jump whose weight is h⁻⁴ in place of h⁻¹."""
    jumps = V.matrix(lambda u, v, at: jump(u.value) * jump(v.value) / at.h**4, "ghost_faces")
    return V.ghost_penalty() + 50 * jumps


INCONSISTENT, OVERWEIGHTED = {"ghost_penalty": inconsistent}, {"ghost_penalty": overweighted}
WRONG_POWER, UNSTABILISED = {"ghost_penalty": with_wrong_power}, {"ghost_penalty": "none"}
SMALL_BETA = {"beta": 1, "ghost_penalty": "none"}
# Without its source the method solves another equation. The exact solution does not change.
NO_SOURCE = {"source": 0}

PLANAR = {"cells": [16, 32], "orders": [2]}
NON_NESTED = {"cells": [10, 15, 20, 25, 30]}
SHIFTED = {"shifts": 30, "vary": {"penalty": {"g¹": {}}}}
COARSE_3D = {"cells": [6, 9], "measure": ["errors"]}

# The study's settings, and the keys of the faulty method.
SOLVED = {
    **dict.fromkeys(["h1_rates_2d", "l2_rates_2d"], (PLANAR, INCONSISTENT)),
    **dict.fromkeys(["h1_level_2d", "l2_level_2d"], (PLANAR, OVERWEIGHTED)),
    **{
        f"{quantity}_{contrast}_contrast": (PLANAR, fault)
        for contrast in ("no", "high")
        for quantity, fault in {
            "energy_rates": INCONSISTENT,
            "l2_rates": INCONSISTENT,
            "h1_level": OVERWEIGHTED,
            "l2_level": OVERWEIGHTED,
        }.items()
    },
    **dict.fromkeys(["unstructured_h1_rates", "unstructured_l2_rates"], (PLANAR, INCONSISTENT)),
    "flower_3d_errors": ({"cells": [6, 12]}, {"data": "exact"}),
    "flower_3d_rates": ({"cells": [6, 12]}, INCONSISTENT),
    "slope_with_penalty": (NON_NESTED, INCONSISTENT),
    "l2_unaffected_under_refinement": (NON_NESTED, SMALL_BETA | {"beta": 2}),
    "l2_unaffected_without_penalty": (NON_NESTED | {"variations": 3}, SMALL_BETA),
    "l2_spikes_are_few": (SHIFTED, SMALL_BETA),
    "eight_balls_errors": (COARSE_3D, {"data": "exact"}),
    "eight_balls_rates": (COARSE_3D, {"data": "exact"}),
    "balls_and_cylinder_errors": (COARSE_3D, {"data": "exact"}),
    "balls_and_cylinder_rates": (COARSE_3D, NO_SOURCE),
    "balls_and_cylinder_energy_order": (COARSE_3D, NO_SOURCE),
    "balls_and_cylinder_l2_order": (
        {"cells": [12, 18], "measure": ["errors"], "set": {"exact": "sin(x + y + z)"}},
        NO_SOURCE,
    ),
    # The lower bound has no method. It changes with the set-up, here with κ.
    "eight_balls_attainable": ({"cells": [6], "measure": ["lower_bound"]}, {"kappa": [1, 10]}),
    "balls_and_cylinder_attainable": (
        {"cells": [6], "measure": ["lower_bound"]},
        {"kappa": [10, 10]},
    ),
    "condition_bound": ({"cells": [8, 16, 32], "orders": [1], "shifts": 1}, WRONG_POWER),
    "unstructured_condition_bound": ({"cells": [16, 32], "shifts": 3}, WRONG_POWER),
    "weak_consistency": (PLANAR | {"vary": {"penalty": {"face": {}}}}, INCONSISTENT),
    "beta_suffices": (
        {"orders": [1], "shifts": 1, "vary": {"domain": {"flower": {"cells": 16}}}},
        UNSTABILISED,
    ),
    "gradient_satisfies_the_rest": (
        {"shifts": 10, "vary": {"penalty": {"gradient": {"ghost_penalty": "gradient"}}}},
        {"ghost_penalty": {"kind": "gradient", "gamma": [0, 1e-9]}},
    ),
}

# The variant whose numbers the faulty method gives, whichever penalty it is asked for.
CONFUSED = {
    "errors_insensitive": "none",
    "errors_sensitive": "g¹",
    "condition_insensitive": "γ₀ = 0",
    "condition_sensitive": "g¹",
    "small_weights_sensitive": "g¹",
    "large_weights_insensitive": "10⁻² g¹",
    "constants_bounded": "gradient",
    "gradient_fails_ep3": "face",
    "unstructured_condition_insensitive": "none",
}


def accepted(study):
    table = pd.read_csv(ROOT / f"config/accepted/full/{study}.csv", skiprows=1, na_values=[""])
    return table.assign(h=1 / table["cells"])


def confused(table, asked, given):
    """Return the table in which each of the penalties ``asked`` has the numbers of ``given``."""
    copies = [table[table["penalty"] == given].assign(penalty=name) for name in asked]
    return pd.concat([table[~table["penalty"].isin(asked)], *copies], ignore_index=True)


def with_h1_as_l2(table):
    return table.assign(error_l2=table["error_h1"])


def always_stabilised(table):
    stabilised = accepted("non_nested").query("penalty == 'g¹'")
    return pd.concat([stabilised.assign(flower=name) for name in table["flower"].unique()])


# Other faults in the accepted numbers.
ALTERED = {
    "erratic_without_penalty": always_stabilised,
    "gradient_coincides": lambda table: confused(table, ["full gradient"], "none"),
    "l2_spikes_are_fewer": with_h1_as_l2,
    "l2_spikes_are_less_drastic": with_h1_as_l2,
    "best_near_the_papers_weights": lambda table: confused(table, ["g¹"], "10⁴ g¹"),
}


def measured(problem, measures):
    """Return one row of a study's table, without the workflow's files."""
    row, geometry = {}, geometry_of(problem)
    if "errors" in measures:
        result = cutdg.solve(problem.replace(solver="direct"))
        row |= {name: getattr(result, name) for name in ("error_l2", "error_h1", "error_energy")}
    if "best_approximation" in measures:
        row["best_l2"], row["best_h1"] = approximation.best_errors(problem, geometry)
    if "lower_bound" in measures:
        row["lower_bound"] = approximation.energy_lower_bound(problem, geometry)
        row["error_energy"] = row.get("error_energy", float("nan"))
    if "condition" in measures:
        row["condition"] = cutdg.condition_number(cutdg.assemble(problem, geometry).blocks).value
    if "constants" in measures:
        row |= extension_constants(Space(problem))
    if "consistency" in measures:
        row["ep2"] = consistency_error(Space(problem), problem.exact)
    if "smallest_beta" in measures:
        row["smallest_beta"] = smallest_beta(problem, geometry)
    return row


def solved(study, settings, fault):
    entry = PLAN.settings["studies"][study] | settings
    if count := entry.pop("variations", None):
        entry["vary"] = {
            key: dict(list(own.items())[-count:]) for key, own in entry["vary"].items()
        }
    planned, rows = plan_study(entry, large=10**9, ranks=1), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cutdg.CutDGWarning)
        for batch in planned.batches.values():
            domains = batch.shifted_domains()
            for domain, index in batch.runs():
                case, shift = batch.cases[index], batch.shifts[domain // len(batch.domains)]
                problem = cutdg.Problem(**case["keys"] | fault | {"shift": domains[domain].shift})
                rows.append(case["columns"] | {"shift": shift} | measured(problem, planned.measure))
    return pd.DataFrame(rows)


@cache
def sound(study, settings):
    return solved(study, json.loads(settings), {})


def outcomes(name, table):
    claim = {key: value for key, value in PLAN.claims[name].items() if key != "needs"}
    checks = judge(claim, table, PLAN.figures[claim["figure"]].get("printed"))
    return {outcome(vars(check)) for check in checks} - {"unchecked"}


def test_every_claim_has_a_fault():
    assert sorted([*SOLVED, *CONFUSED, *ALTERED]) == sorted(PLAN.claims)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name == "balls_and_cylinder_l2_order"))
        for name in SOLVED
    ],
)
def test_a_faulty_method_fails_where_the_sound_one_passes(name):
    study, (settings, fault) = PLAN.claims[name]["study"], SOLVED[name]
    assert outcomes(name, sound(study, json.dumps(settings))) in (
        {"reproduced"},
        {"known"},
        {"known", "reproduced"},
    )
    assert "unexpected" in outcomes(name, solved(study, settings, fault))


@pytest.mark.parametrize("name", [*CONFUSED, *ALTERED])
def test_a_method_that_confuses_its_variants_fails_at_full_size(name):
    claim = PLAN.claims[name]
    table = accepted(claim["study"])
    assert outcomes(name, table) == {"reproduced"}
    if name in CONFUSED:
        faulty = confused(table, claim["where"]["penalty"], CONFUSED[name])
    else:
        faulty = ALTERED[name](table)
    assert "unexpected" in outcomes(name, faulty)


def test_the_h1_errors_do_not_pass_for_a_few_spikes():
    faulty = with_h1_as_l2(accepted("shifted_flower"))
    assert "unexpected" in outcomes("l2_spikes_are_few", faulty)


@pytest.mark.parametrize(
    "name", [n for n, claim in PLAN.claims.items() if "known_difference" in claim]
)
def test_a_known_difference_is_known_only_within_its_bounds(name):
    claim = PLAN.claims[name]
    table = accepted(claim["study"])
    assert "known" in outcomes(name, table) and "unexpected" not in outcomes(name, table)
    # Each value is multiplied by N, which moves every value and every rate.
    moved = table.assign(**{y: table[y] * table["cells"] for y in claim["y"]})
    assert "known" not in outcomes(name, moved)


@pytest.mark.slow
def test_an_altered_study_is_named_and_its_checks_are_not_counted(tmp_path):
    """Only one figure and its claims are kept, so that the run is short."""
    for folder in ("workflow", "config", "envs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    config = tmp_path / "config"
    kept = {"studies": "flower_3d", "figures": "table_2_1", "claims": "flower_3d"}
    whole = read_yaml(config / "paper.yaml") | read_yaml(config / "claims.yaml")
    whole["studies"]["flower_3d"] |= read_yaml(config / "smoke.yaml")["studies"]["flower_3d"]
    short = {
        section: {name: entry for name, entry in whole[section].items() if name.startswith(prefix)}
        for section, prefix in kept.items()
    }
    (config / "paper.yaml").write_text(json.dumps(short))
    (config / "config.yaml").write_text(
        "include: [paper.yaml]\nresults: results\nlarge: 1e6\nranks: 1\nmpi_launcher: srun"
    )
    shutil.copy(config / "accepted/smoke/flower_3d.csv", config / "accepted/full")

    def closing_lines_and_pages():
        command = [sys.executable, "-m", "snakemake", "--cores", "2"]
        process = subprocess.run(
            command, cwd=tmp_path, env=os.environ, capture_output=True, text=True
        )
        assert process.returncode == 0, process.stderr
        names = "results/summary/all.txt", "paper_figures/README.md", "paper_figures/index.html"
        return [(tmp_path / name).read_text() for name in names]

    for text in closing_lines_and_pages():
        assert "18 checks of the paper" in text and "not the paper's set-up" not in text
    problem = config / "problems/flower_3d.yaml"
    problem.write_text(problem.read_text().replace("- 0.5 +", "- 0.45 +"))
    for text in closing_lines_and_pages():
        assert "checks of the paper" not in text and "not the paper's set-up" in text
