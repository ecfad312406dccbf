"""All that the rules ask about: which studies, batches and figures there are, and their files."""

import re
from pathlib import Path
from typing import Any

from cutdg.exceptions import InputError
from cutdg.problem.problem import Problem
from cutdg.problem.text import blaming, suggestion
from pipeline.batch import Batch
from pipeline.configuration import Settings, problem_of
from pipeline.studies import Study, plan_study

_DATA_KINDS = ("plot", "table", "solutions")
_FORMATS = {"plot": ("pdf", "png", "csv"), "table": ("csv", "tex")}


class Plan:
    """The validated configuration. A study that no figure shows gets a plot and a table."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.results, self.output = settings["results"], settings["output"]
        self.studies: dict[str, Study] = {}
        for name, entry in settings["studies"].items():
            with blaming(settings["origins"]["studies", name]):
                self.studies[name] = plan_study(entry, settings["large"], settings["ranks"])
        self.figures: dict[str, Settings] = {}
        for name, entry in settings["figures"].items():
            with blaming(settings["origins"]["figures", name]):
                self.figures[name] = self._figure(
                    {"title": name, "caption": "", "kind": "plot"} | entry
                )
        shown = {panel["study"] for figure in self.figures.values() for panel in figure["panels"]}
        for name in self.studies:
            if name not in shown:
                self.figures |= self._default_figures(name)
        self.claims: dict[str, Settings] = settings["claims"]
        for name, claim in self.claims.items():
            with blaming(settings["origins"]["claims", name]):
                self._check_claim(claim)

    def batch(self, wildcards: Any) -> Batch:
        return self.studies[wildcards.study].batches[wildcards.batch]

    def level_set_files(self, wildcards: Any) -> list[str]:
        sources = [keys["level_set"] for keys in self.batch(wildcards).domains]
        return sorted({s.get("surface") or s["image"] for s in sources if isinstance(s, dict)})

    def measurements(self, study_name: str) -> list[str]:
        """Return a study's files of measurements, batch by batch."""
        study = self.studies[study_name]
        return [
            f"{self.results}/{stage}/{study_name}/{batch}.json"
            for batch in study.batches
            for stage in (["distributed"] if batch in study.distributed else study.stages)
        ]

    def tables(self, entries: list[Settings]) -> list[str]:
        return sorted({f"{self.results}/tables/{entry['study']}.csv" for entry in entries})

    def solution_files(self, figure: str, stage: str) -> list[str]:
        panels = self.figures[figure]["panels"]
        return [f"{self.results}/{stage}/{panel['study']}/{panel['batch']}.zip" for panel in panels]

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

    def pattern(self, kind: str) -> str:
        """Return a pattern for the names of the plots, the tables, or else the pictures."""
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
        named = [entry[key] for key in ("x", "hue", "style") if key in entry]
        for column in named + [
            c for key in ("y", "each", "where", "against") for c in entry.get(key, [])
        ]:
            if column not in study.columns:
                raise InputError(
                    f"{name} has no column '{column}'{suggestion(column, study.columns)}"
                )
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
            if figure["kind"] != "solutions" and "y" not in panel:
                raise InputError("panels: y: this key is required")
        if figure["kind"] == "solutions":
            return figure | {
                "panels": [panel | self._nearest_case(panel) for panel in figure["panels"]]
            }
        return figure

    def _nearest_case(self, panel: Settings) -> Settings:
        """Find the stored solution whose order, and then mesh, is nearest to a panel's."""
        study = self._study(panel)
        candidates = [
            (
                [abs(case["columns"][key] - panel.get(key, 1)) for key in ("order", "cells")],
                {"batch": name, "case": index, "domain": case["domain"], "keys": case["keys"]},
            )
            for name, batch in study.batches.items()
            if name not in study.distributed and "errors" in study.measure
            for index, case in enumerate(batch.cases)
        ]
        if not candidates:
            raise InputError(f"the study '{panel['study']}' stores no solution to draw")
        return min(candidates, key=lambda candidate: candidate[0])[1]

    def _default_figures(self, name: str) -> dict[str, Settings]:
        entry, columns = self.settings["studies"][name], self.studies[name].columns
        quantities = ["error_h1", "error_l2"] if "error_l2" in columns else ["integral"]
        quantities += ["cg_iterations", "condition", "ep1", "ep2", "ep3", "ep4", "smallest_beta"]
        quantities = [column for column in quantities if column in columns]
        x = "shift" if entry.get("shifts") else "h"
        groups = [*entry.get("vary", {}), *["order"] * ("orders" in entry)]
        groups += ["cells"] * (x == "shift" and "cells" in entry)
        panel = {"study": name, "x": x} | dict(zip(("hue", "style"), groups, strict=False))
        common = {"title": name, "caption": f"The study {name} of {Path(entry['problem']).name}."}
        return {
            f"studies/{name}": common
            | {"kind": "plot", "panels": [panel | {"y": [y]} for y in quantities]},
            f"studies/{name}_table": common
            | {"kind": "table", "panels": [{"study": name, "y": quantities}]},
        }

    def _check_claim(self, claim: Settings) -> None:
        self._study(claim)
        extra = ["against"] * (claim.get("statistic") in ("ratio", "level"))
        for key in ("figure", "statement", "statistic", "y", *extra):
            if key not in claim:
                raise InputError(f"{key}: this key is required")
        if not claim.keys() & {"min", "max"}:
            raise InputError("a claim needs a criterion: min, max or both")
        if (name := claim["figure"]) not in self.figures:
            raise InputError(f"figure: unknown name '{name}'{suggestion(name, self.figures)}")
        if claim["statistic"].startswith("printed") and "printed" not in self.figures[name]:
            raise InputError("figure: it has no printed values to compare with")
