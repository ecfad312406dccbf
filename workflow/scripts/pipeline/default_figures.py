"""The plot and the table of a study that no figure shows."""

from pathlib import Path

from cutdg._runtime.messages import canonical
from pipeline.columns import MOST_PANELS
from pipeline.configuration import Settings
from pipeline.studies import Study

_NOT_SHOWN = {"unknowns", "error_energy", "volume", "surface", "entries"}


def default_figures(name: str, entry: Settings, study: Study) -> dict[str, Settings]:
    quantities = _quantities(study)
    varied = [canonical(key) for key, values in entry.get("parameters", {}).items() if values[1:]]
    x = "shift" if entry.get("shifts") else "h"
    if x == "h" and varied and not entry.get("cells", [])[1:]:
        x = varied.pop(0)
    groups = [*entry.get("vary", {}), *varied, *["order"] * ("orders" in entry)]
    groups += ["cells"] * (x == "shift" and "cells" in entry)
    panel = {"study": name, "x": x} | dict(zip(("hue", "style"), groups, strict=False))
    returned = {"with_returned": True} if study.own_runs else {}
    panels = [panel | {"y": [y]} for y in quantities[:MOST_PANELS]]
    if returned:
        panels = [panel | returned | {"y": quantities}]
    warnings = ["warnings"] * ("errors" in study.measure or bool(returned))
    warnings *= "warnings" not in groups
    common = {"title": name, "caption": f"The study {name} of {Path(entry['problem']).name}."}
    return {
        f"studies/{name}": common | {"kind": "plot", "panels": panels},
        f"studies/{name}_table": common
        | {"kind": "table", "panels": [{"study": name, "y": quantities + warnings} | returned]},
    }


def _quantities(study: Study) -> list[str]:
    first = ["error_h1", "error_l2"] if "error_l2" in study.results else ["integral"]
    if "lower_bound" in study.results:
        first.append("error_energy")
    first = [column for column in first if column in study.results]
    return first + [c for c in study.results if c not in {*first, "integral", *_NOT_SHOWN}]
