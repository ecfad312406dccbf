"""Studies' tables as data frames."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cutdg.exceptions import InputError
from pipeline.answers import RUN_BY
from pipeline.columns import require_columns
from pipeline.jobs import write_text
from pipeline.spreadsheet import guarded, unguarded


def read_csv(path: str | Path) -> pd.DataFrame:
    """Read a table. Only an empty field counts as missing, since "None" may be a label."""
    return _map_text(pd.read_csv(path, keep_default_na=False, na_values=[""]), unguarded)


def read_tables(paths: list[str]) -> dict[str, pd.DataFrame]:
    """Return each study's table by name."""
    return {Path(path).stem: read_csv(path) for path in paths}


def csv_text(frame: pd.DataFrame, digits: int) -> str:
    frame = _map_text(frame, guarded)
    return frame.to_csv(index=False, float_format=f"%.{digits}g", lineterminator="\n")


def write_csv(path: str, frame: pd.DataFrame) -> None:
    # The solver's tolerance justifies only six digits, and with six, reruns write identical files.
    write_text(path, csv_text(frame, digits=6))


def _map_text(frame: pd.DataFrame, change: Callable[[Any], Any]) -> pd.DataFrame:
    text = [name for name in frame if not pd.api.types.is_numeric_dtype(frame[name])]
    # Built as objects, since `map` would turn a column's integers into floats.
    changed = {name: pd.Series(map(change, frame[name]), frame.index, object) for name in text}
    return frame.assign(**changed)


def matches(frame: pd.DataFrame, where: dict[str, list[str]]) -> pd.Series:
    """Return which rows have, in each column of ``where``, one of its values."""
    chosen = pd.Series(True, index=frame.index)
    for column, values in where.items():
        if pd.api.types.is_bool_dtype(frame[column]):
            chosen &= frame[column].astype(str).str.lower().isin(map(str.lower, values))
            continue
        numeric = pd.api.types.is_numeric_dtype(frame[column])
        chosen &= frame[column].isin(pd.to_numeric(values, errors="coerce") if numeric else values)
    return chosen


def selected(frame: pd.DataFrame, where: dict[str, list[str]]) -> pd.DataFrame:
    if not (chosen := matches(frame, where)).any():
        raise InputError(f"where: no row has {where}")
    return frame[chosen]


def variant_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns of the study's ``vary``, which stand before ``order``."""
    return list(frame.columns[: list(frame.columns).index("order")])


def returned_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns of numbers that the function ``run`` of a user's method returned."""
    if RUN_BY not in frame:
        return []
    rows = frame.loc[frame[RUN_BY].notna(), "shift":].dropna(axis="columns", how="all")
    return [name for name in rows if name not in ("shift", "unknowns", "warnings", RUN_BY)]


def completed(panel: dict[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    """Check a panel's columns. Add those that a user's method returned to a default panel."""
    if panel.get("with_returned"):
        returned = returned_columns(frame) or ["unknowns"]
        panel = panel | {"y": list(dict.fromkeys([*returned, *panel["y"]]))}
    if RUN_BY in frame:
        require_columns(panel, frame.columns)
    return panel


def with_rates(frame: pd.DataFrame, quantities: list[str]) -> pd.DataFrame:
    """Add ``rate_<quantity>``, the order of convergence from the next coarser mesh."""
    series = [frame[column] for column in (*variant_columns(frame), "order", "shift")]

    def steps(column: str) -> Any:
        return np.log(frame[column]).groupby(series).diff()

    return frame.assign(**{rate_column(y): steps(y) / steps("h") for y in quantities})


def rate_column(quantity: str) -> str:
    return f"rate_{quantity.removeprefix('error_')}"


def printed_rows(printed: str, case: str) -> pd.DataFrame:
    """Return the paper's values for one case, by the number of cells."""
    paper = pd.read_csv(printed, comment="#")
    return paper[paper["case"] == case].set_index("cells")


def beside_printed(
    frame: pd.DataFrame, case: str, printed: str, quantities: list[str]
) -> pd.DataFrame:
    """Add the rates, and the paper's values and rates as ``paper_<column>``, on all its meshes."""
    paper = printed_rows(printed, case)
    columns = [column for y in quantities for column in (y, rate_column(y)) if column in paper]
    paper = paper[columns].add_prefix("paper_").reset_index()
    return with_rates(frame, quantities).merge(paper, on="cells", how="outer")
