"""The plot and the table of a study that no figure shows."""

from pathlib import Path

from pipeline.configuration import Settings
from pipeline.studies import Study

_NOT_SHOWN = {"unknowns", "error_energy", "volume", "surface", "entries"}
_MOST_PANELS = 12


def default_figures(name: str, entry: Settings, study: Study) -> dict[str, Settings]:
    quantities = _quantities(study)
    x = "shift" if entry.get("shifts") else "h"
    groups = [*entry.get("vary", {}), *["order"] * ("orders" in entry)]
    groups += ["cells"] * (x == "shift" and "cells" in entry)
    panel = {"study": name, "x": x} | dict(zip(("hue", "style"), groups, strict=False))
    panels = [panel | {"y": [y]} for y in quantities[:_MOST_PANELS]]
    warnings = ["warnings"] * ("errors" in study.measure and "warnings" not in groups)
    common = {"title": name, "caption": f"The study {name} of {Path(entry['problem']).name}."}
    return {
        f"studies/{name}": common | {"kind": "plot", "panels": panels},
        f"studies/{name}_table": common
        | {"kind": "table", "panels": [{"study": name, "y": quantities + warnings}]},
    }


def _quantities(study: Study) -> list[str]:
    first = ["error_h1", "error_l2"] if "error_l2" in study.results else ["integral"]
    if "lower_bound" in study.results:
        first.append("error_energy")
    first = [column for column in first if column in study.results]
    return first + [c for c in study.results if c not in {*first, "integral", *_NOT_SHOWN}]
