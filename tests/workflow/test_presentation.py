"""What readers and their spreadsheets are shown: colours, CSV files and the rule graph."""

import re
from math import inf

import pandas as pd
import pytest
from conftest import ROOT
from drawing.failures import split_failures
from drawing.style import fix_layout, new_figure
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from pipeline.configuration import load_settings
from pipeline.frames import read_csv, write_csv
from pipeline.plan import Plan
from pipeline.provenance import provenance
from pipeline.spreadsheet import guarded, unguarded


@pytest.fixture(scope="module")
def colours():
    """Each plot's colours, by series."""
    plan = Plan(load_settings(ROOT / "config/config.yaml", [ROOT / "config/smoke.yaml"], {}))
    return {name: figure["colours"] for name, figure in plan.figures.items() if "colours" in figure}


def test_a_series_keeps_its_colour_and_shares_it_within_no_plot(colours):
    seen = {}
    for plot in colours.values():
        assert len(set(plot.values())) == len(plot)
        assert all(seen.setdefault(name, colour) == colour for name, colour in plot.items())
    assert {"none", "full gradient", "γ₀ = 0"} < colours["fig_2_6_error_against_cut"].keys()


def test_larger_multiples_of_the_penalty_are_darker(colours):
    plot = colours["fig_2_8_condition_against_cut"]
    factors = ["10⁻⁶ ", "10⁻⁴ ", "10⁻² ", "", "10² ", "10⁴ ", "10⁶ "]
    shades = [to_rgb(plot[f"{factor}g¹"]) for factor in factors]
    lightness = [0.21 * red + 0.72 * green + 0.07 * blue for red, green, blue in shades]
    assert lightness == sorted(lightness, reverse=True)


def test_labels_stay_text_and_numbers_stay_numbers(tmp_path):
    labels = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "-1e-3", "'quoted'", "a = b"]
    frame = pd.DataFrame({"label": labels, "value": -0.5})
    write_csv(tmp_path / "table.csv", frame)
    written = ["'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "-1e-3", "'quoted'", "a = b"]
    lines = (tmp_path / "table.csv").read_text().splitlines()
    assert lines[1:] == [f"{label},-0.5" for label in written]
    assert read_csv(tmp_path / "table.csv")["label"].tolist() == labels


@given(st.text("'=+-@1e. a", max_size=5))
def test_guarding_a_label_loses_nothing(label):
    assert unguarded(guarded(label)) == label


def test_the_manuals_rule_graph_has_every_rule_of_a_full_run():
    text = "".join(path.read_text() for path in (ROOT / "workflow/rules").glob("*.smk"))
    rules = set(re.findall(r"^rule (\w+):", text, re.MULTILINE)) - {"guard", "accept", "method"}
    drawn = re.findall(r">(\w+)</text>", (ROOT / "docs/rules.svg").read_text())
    assert set(drawn) == rules | {"all"}


def test_a_title_above_a_square_panel_stays_on_the_page():
    figure, panels = new_figure(1, 2, 3.5)
    for axes in panels:
        axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", title="sliver")
        axes.set_axis_off()
    fix_layout(figure)
    assert all(axes.title.get_window_extent().y1 <= figure.bbox.y1 - 5 for axes in panels)


@pytest.mark.parametrize("path", sorted(ROOT.glob("paper_figures/**/*.png")), ids=lambda p: p.stem)
def test_no_committed_figure_is_cut_off_at_its_edge(path):
    image = imread(path)[..., :3]
    assert image[[0, -1]].min() > 0.9 and image[:, [0, -1]].min() > 0.9


def test_a_few_successes_among_failures_are_not_drawn_as_the_median():
    runs = {"mostly fails": [5, inf, inf, inf], "mostly works": [7, 8, 9, inf], "works": [6] * 4}
    data = pd.DataFrame([{"x": 3, "y": y, "hue": hue} for hue in runs for y in runs[hue]])
    drawn, failures = split_failures(data)
    assert dict(drawn.groupby("hue")["y"].count()) == {
        "mostly fails": 0,
        "mostly works": 3,
        "works": 4,
    }
    assert dict(failures[["hue", "share"]].values) == {"mostly fails": 0.75, "mostly works": 0.25}


def test_the_record_names_the_commit_that_pip_installed(tmp_path, monkeypatch):
    (record := tmp_path / "cutdg-0.1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Name: cutdg\nVersion: 0.1.0\n")
    (record / "direct_url.json").write_text('{"vcs_info": {"commit_id": "0123456789abcdef"}}')
    monkeypatch.syspath_prepend(tmp_path)
    assert provenance(tmp_path, tmp_path, [])["Commit"] == "0123456789ab"
