"""The plan that the rules query: the studies, batches and figures, and their files."""

import os
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from cutdg._runtime.messages import blaming, canonical, suggestion
from cutdg.diffusion.problem import Problem
from cutdg.exceptions import InputError
from pipeline.accepted import Reference, fingerprint
from pipeline.batch import Batch
from pipeline.colours import assign_colours, series_name
from pipeline.columns import require_columns
from pipeline.configuration import Settings, problem_of
from pipeline.contents import problem_files
from pipeline.default_figures import default_figures
from pipeline.methods import method_sources
from pipeline.resources import quadrature_bytes
from pipeline.studies import BOUNDS, MEASURES, Study, plan_study

_STORED_KINDS = ("solutions", "meshes", "animation")
_DATA_KINDS = ("plot", "table", *_STORED_KINDS)
_FORMATS = {"plot": ("pdf", "png", "csv"), "table": ("csv", "tex")}
_FORMATS |= {"animation": ("pdf", "png", "gif")}
# The folder of the output that each of the partial targets fills.
_FOLDERS = {"paper": "", "extras": "extras", "studies": "studies"}
# A larger quadrature is deleted after use. Cutting it again adds about a third to a rerun.
_MOST_KEPT_BYTES = 160e6


class Plan:
    """The validated configuration. A study that no figure shows gets a plot and a table."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.results, self.output = settings["results"], settings["output"]
        self.studies: dict[str, Study] = {}
        for name, entry in settings["studies"].items():
            with blaming(settings["origins"]["studies", name]):
                entry = _with_needed_bounds(name, entry, settings)
                self.studies[name] = plan_study(entry, settings["large"], settings["ranks"])
        # Maps a geometry's hash to the batches that share it. The first batch's job cuts it.
        self._sharing: dict[str, list[tuple[str, str]]] = {}
        for name, study in self.studies.items():
            for own, batch in study.batches.items():
                self._sharing.setdefault(batch.geometry.label, []).append((name, own))
        self.figures: dict[str, Settings] = {}
        for name, entry in settings["figures"].items():
            with blaming(settings["origins"]["figures", name]):
                self.figures[name] = self._figure(
                    {"title": name, "caption": "", "kind": "plot"} | entry
                )
        shown = {panel["study"] for figure in self.figures.values() for panel in figure["panels"]}
        for name in self.studies:
            if name not in shown:
                self.figures |= default_figures(name, settings["studies"][name], self.studies[name])
        self._colour_series()
        self.claims: dict[str, Settings] = settings["claims"]
        for name, claim in self.claims.items():
            with blaming(settings["origins"]["claims", name]):
                self._check_claim(claim)
                self._check_abscissa(name, claim)
                if parameters := settings["studies"][claim["study"]].get("parameters"):
                    claim["paired_by"] = list(map(canonical, parameters))

    def batch(self, wildcards: Any) -> Batch:
        return self.studies[wildcards.study].batches[wildcards.batch]

    def geometry_file(self, wildcards: Any) -> str:
        """Return the file of a batch's quadrature. Batches with equal geometries share one."""
        (study, batch), *others = self._sharing[self.batch(wildcards).geometry.label]
        suffix = "zip" if others or self._is_kept(study, batch) else "temporary.zip"
        return f"{self.results}/quadrature/{study}/{batch}.{suffix}"

    def _is_kept(self, study: str, name: str) -> bool:
        """Return whether a batch's quadrature file is kept after its jobs have read it.

        Cutting again would rerun every job that reads the file, so it is always kept for a user's
        method or a picture.
        """
        batch = self.studies[study].batches[name]
        panels = [panel for figure in self.figures.values() for panel in figure["panels"]]
        is_drawn = (study, name) in [(panel["study"], panel.get("batch")) for panel in panels]
        is_small = quadrature_bytes(self.studies[study], name) <= _MOST_KEPT_BYTES
        # The size of a refined mesh is only a guess.
        return is_small or is_drawn or bool(batch.method) or batch.is_adaptive

    def method_files(self, wildcards: Any) -> list[str]:
        """Return the files of a batch's method. The built-in method has none."""
        return method_sources(name) if (name := self.batch(wildcards).method) else []

    def level_set_files(self, wildcards: Any) -> list[str]:
        return problem_files(self.batch(wildcards).domains)

    def measurements(self, study_name: str) -> list[str]:
        """Return a study's files of measurements, batch by batch."""
        study = self.studies[study_name]
        return [
            f"{self.results}/{rule}/{study_name}/{batch}.json"
            for batch in study.batches
            for rule in study.rules(batch)
        ]

    def table(self, study_name: str) -> str:
        return f"{self.results}/tables/{study_name}.csv"

    def tables(self, entries: list[Settings]) -> list[str]:
        return sorted({self.table(entry["study"]) for entry in entries})

    def accepted_files(self, name: str) -> list[str]:
        """Return where a study's accepted numbers may be. New ones go to the first of these files.

        The first file is the package's only if the user's configuration does not change the study.
        """
        own = [self.settings["accepted"]] * (name in self.settings["own_studies"])
        return [f"{folder}/{name}.csv" for folder in own + self.settings["packaged_accepted"]]

    @property
    def writable_destinations(self) -> list[str]:
        """The files that the rule `accept` may write. An installed package may be read-only."""
        paths = [self.accepted_files(name)[0] for name in self.studies]
        return [path for path in paths if os.access(path, os.W_OK) or not Path(path).exists()]

    def reference(self, name: str) -> Reference:
        study, files = self.studies[name], self.accepted_files(name)
        is_adaptive = any(batch.is_adaptive for batch in study.batches.values())
        numbers = self.table(name), study.results, fingerprint(study)
        packaged = files[-1] if self.settings["packaged_accepted"] else None
        return Reference(*numbers, files, files[0], study.unstabilised, is_adaptive, packaged)

    @property
    def printed_files(self) -> list[str]:
        return sorted({f["printed"] for f in self.figures.values() if "printed" in f})

    def claim_group(self, name: str) -> str:
        """Return whether a claim counts for the paper, for the extras or as the user's own."""
        if name in self.settings["own_claims"]:
            return "own"
        return "extras" if "/" in self.claims[name]["figure"] else "paper"

    def geometry_files(self, figure: str) -> list[str]:
        """Return the file of the quadrature for each panel of a picture."""
        return [self.geometry_file(SimpleNamespace(**p)) for p in self.figures[figure]["panels"]]

    def solution_files(self, figure: str) -> list[str]:
        """Return the file of the solutions for each panel of a picture."""
        panels = self.figures[figure]["panels"]
        return [f"{self.results}/{p['rule']}/{p['study']}/{p['batch']}.zip" for p in panels]

    def files(self, figure: str) -> list[str]:
        """Return a figure's files, and the marker that a fresh clone lacks."""
        formats = _FORMATS.get(self.figures[figure]["kind"], ("pdf", "png"))
        return [
            f"{self.results}/made/{figure}",
            *(f"{self.output}/{figure}.{suffix}" for suffix in formats),
        ]

    def files_in(self, folder: str | None = None) -> list[str]:
        """Return the files of all figures, or of those in one folder of the output."""
        names = [name for name in self.figures if folder in (None, name.rpartition("/")[0])]
        return [path for name in names for path in self.files(name)]

    def files_for(self, target: str) -> list[str]:
        return self.files_in(_FOLDERS[target]) if target in _FOLDERS else []

    def studies_for(self, target: str) -> list[str]:
        """Return the studies that a target computes."""
        if target not in _FOLDERS:
            return list(self.studies)
        shown = {
            panel["study"]
            for name, figure in self.figures.items()
            if name.rpartition("/")[0] == _FOLDERS[target]
            for panel in figure["panels"]
        }
        return [name for name in self.studies if name in shown]

    def pointer(self, target: str) -> str:
        """Return the line that tells where to look after a run."""
        if target in _FOLDERS:
            return f"The figures and tables are in {Path(self.output, _FOLDERS[target])}/"
        if target == "all":
            return f"Open {self.output}/index.html"
        return f"The numbers are in {self.results}/tables/"

    def pattern(self, kind: str) -> str:
        """Return a pattern for the names of the plots, tables, animations or other pictures."""
        wanted = kind if kind in _FORMATS else None
        names = [
            n
            for n, f in self.figures.items()
            if wanted == (f["kind"] if f["kind"] in _FORMATS else None)
        ]
        return "|".join(names) or "(?!)"

    def category(self, figure: str) -> str:
        return (figure.rpartition("/")[0] or "paper").capitalize()

    def caption_rst(self, figure: str) -> str:
        return re.sub(r"([^\w\s]|_)", r"\\\1", self.figures[figure]["caption"])

    def _study(self, entry: Settings) -> Study:
        if (name := entry.get("study", "")) not in self.studies:
            raise InputError(f"study: no study is named '{name}'{suggestion(name, self.studies)}")
        study = self.studies[name]
        if not study.own_runs:
            require_columns(entry, study.columns)
        return study

    def _figure(self, figure: Settings) -> Settings:
        if figure["kind"] not in _DATA_KINDS:
            Problem(**(keys := problem_of(figure)))
            return {key: figure[key] for key in ("title", "caption", "kind")} | {
                "keys": keys,
                "panels": [],
            }
        if "panels" not in figure:
            raise InputError("panels: this key is required")
        for panel in figure["panels"]:
            self._study(panel)
            if figure["kind"] not in _STORED_KINDS and "y" not in panel:
                raise InputError("panels: y: this key is required")
            if figure["kind"] == "plot" and "warnings" in panel["y"]:
                raise InputError("panels: y: warnings cannot be plotted; a table counts them")
            if "case" in panel and "printed" not in figure:
                raise InputError("panels: case: the figure has no printed values to choose from")
        if figure["kind"] in _STORED_KINDS:
            panels = [panel | self._nearest_case(panel) for panel in figure["panels"]]
            is_3d = (Problem(**panel["keys"]).domain.dimension == 3 for panel in panels)
            if figure["kind"] == "meshes" and any(is_3d):
                raise InputError("panels: only meshes in 2D are drawn; use the kind 'solutions'")
            return figure | {"panels": panels}
        return figure

    def _colour_series(self) -> None:
        plots = [figure for figure in self.figures.values() if figure["kind"] == "plot"]
        series = [
            [name for panel in plot["panels"] for name in self._series(panel)] for plot in plots
        ]
        colours = assign_colours(series, self.settings["colours"])
        for plot, names in zip(plots, series, strict=True):
            plot["colours"] = {name: colours[name] for name in names}

    def _series(self, panel: Settings) -> list[str]:
        hue = panel.get("hue", "")
        cases = [case for b in self.studies[panel["study"]].batches.values() for case in b.cases]
        values = dict.fromkeys(case["columns"][hue] for case in cases if hue in case["columns"])
        # The order of the cases depends on the batches; that of the configuration does not.
        entry = self.settings["studies"][panel["study"]]
        configured = {canonical(key): own for key, own in entry.get("parameters", {}).items()}
        configured |= entry.get("vary", {})
        names = [series_name(hue, value) for value in configured.get(hue) or sorted(values)]
        wanted = [series_name(hue, value) for value in panel.get("where", {}).get(hue, [])]
        return [name for name in names if name in wanted or not wanted]

    def _nearest_case(self, panel: Settings) -> Settings:
        """Find the stored solution whose order, and then mesh, is nearest to a panel's."""
        study = self._study(panel)
        candidates: list[tuple[list[float], Settings]] = [
            (
                [abs(case["columns"][key] - panel.get(key, 1)) for key in ("order", "cells")],
                {"batch": name, "case": index, "domain": case["domain"], "keys": case["keys"]}
                | {"rule": "method" if name in study.own_runs else "solve"},
            )
            for name, batch in study.batches.items()
            if name in study.own_runs
            or ("errors" in study.measure and name not in study.distributed)
            for index, case in enumerate(batch.cases)
            if all(
                series_name(column, case["columns"][column])
                in [series_name(column, label) for label in labels]
                for column, labels in panel.get("where", {}).items()
                if column in case["columns"]
            )
        ]
        if not candidates:
            raise InputError(f"the study '{panel['study']}' stores no solution to draw")
        nearest = min(candidates, key=lambda candidate: candidate[0])[1]
        if (batch := study.batches[nearest["batch"]]).shifts[0]:  # the first shift is drawn
            domain = replace(batch, shifts=batch.shifts[:1]).shifted_domains()[nearest["domain"]]
            nearest["keys"] = nearest["keys"] | {"shift": list(map(float, domain.shift))}
        return nearest

    def _check_claim(self, claim: Settings) -> None:
        self._study(claim)
        extra = ["against"] * (claim.get("statistic") in ("ratio", "level"))
        extra += ["over", "share"] * bool(claim.keys() & {"over", "share"})
        extra += ["known_difference"] * ("known_bounds" in claim)
        for key in ("figure", "statement", "statistic", "y", *extra):
            if key not in claim:
                raise InputError(f"{key}: this key is required")
        if not claim.keys() & {"min", "max"}:
            raise InputError("a claim needs a criterion: min, max or both")
        if (name := claim["figure"]) not in self.figures:
            raise InputError(f"figure: unknown name '{name}'{suggestion(name, self.figures)}")
        if claim["statistic"].startswith("printed") and "printed" not in self.figures[name]:
            raise InputError("figure: it has no printed values to compare with")
        for key in claim.keys() & {"over", "relative_to"}:
            if claim["statistic"].startswith("printed"):
                raise InputError(f"{key}: does not apply to a comparison with printed values")
        if claim["statistic"] == "printed_over_bound" and claim["y"] != ["lower_bound"]:
            raise InputError("y: this statistic is of the column lower_bound")

    def _check_abscissa(self, name: str, claim: Settings) -> None:
        """Warn, before the run, if a claim fits against a column that has only one value."""
        is_fit, x = claim["statistic"] in ("rate", "scatter"), claim.get("x", "h")
        if "x" in claim and not is_fit:
            raise InputError("x: only the statistics rate and scatter take it")
        batches = self.studies[claim["study"]].batches.values()
        values = {case["columns"].get(x) for batch in batches for case in batch.cases} - {None}
        if is_fit and len(values) == 1 and "needs" not in claim:
            self.settings["warnings"].append(
                f"{self.settings['origins']['claims', name]}: the study has one value of {x}, so "
                f"its {claim['statistic']} is not a number; name the column that varies as 'x'"
            )


def _with_needed_bounds(name: str, study: Settings, settings: Settings) -> Settings:
    """Add the lower bounds that a figure or a claim reads, so that a new `measure` keeps them."""
    panels = [p for figure in settings["figures"].values() for p in figure.get("panels", [])]
    read = {
        column
        for entry in (*panels, *settings["claims"].values())
        if entry.get("study") == name
        for column in (*entry.get("y", []), entry.get("relative_to"))
    }
    bounds = [measure for measure in BOUNDS if read & set(MEASURES[measure][1])]
    return study | {"bounds": bounds}
