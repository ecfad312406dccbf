"""Compare studies' tables with their accepted numbers, and accept new ones."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from cutdg.exceptions import InputError
from pipeline.accepted import Reference
from pipeline.answers import RUN_BY
from pipeline.frames import csv_text, read_csv, returned_columns, variant_columns
from pipeline.jobs import write_text
from pipeline.spreadsheet import unguarded
from pipeline.summary import CHANGED, DRIFTED, SAME, UNGUARDED, Comparison
from pipeline.tolerances import agrees, agrees_if_refined


def compare_all(references: dict[str, Reference]) -> dict[str, dict[str, Any]]:
    """Return each study's comparison, whether its set-up is altered, and which solvers it used."""
    return {
        name: asdict(compare(reference))
        | {"altered": reference.is_altered, "solvers": _solvers(reference.table)}
        for name, reference in references.items()
    }


def _solvers(table: str) -> list[str]:
    frame = pd.read_csv(table, usecols=lambda column: column == "solver")
    return sorted(frame["solver"].dropna().unique()) if "solver" in frame else []


def compare(reference: Reference) -> Comparison:
    if (path := reference.matching_file()) is None:
        return Comparison(CHANGED if reference.existing else UNGUARDED)
    table, accepted = _read(reference.table), _read(path, skip=1)
    if list(table.index.names) != list(accepted.index.names):
        raise InputError(f"{path}: is damaged; restore it, or accept new numbers")
    if len(odd := table.index.symmetric_difference(accepted.index)):
        finding = f"{len(odd)} rows are not in both tables, such as {_case(table, odd[0])}"
        return Comparison(DRIFTED, findings=[finding])

    accepted = accepted.reindex(table.index)
    cases = set(map(tuple, reference.unstabilised))
    unstabilised = pd.Series([key[:-1] in cases for key in table.index], table.index)
    count, findings = 0, []
    guarded = list(accepted) if RUN_BY in table else reference.columns
    columns = [name for name in guarded if name in accepted]
    expected = pd.DataFrame({name: _numbers(accepted, name, path) for name in columns})
    for column in columns:
        ours, theirs = _numbers(table, column, reference.table), expected[column]
        drifted = ~agrees(column, ours, expected, unstabilised)
        if reference.is_adaptive:
            drifted &= ~agrees_if_refined(ours, expected[column])
        if column == "entries":  # no rank of a distributed case knows the whole matrix
            drifted &= theirs.notna() & _numbers(table, "ranks", reference.table).isna()
        count += len(ours)
        if drifted.any():
            findings.append(_finding(column, ours[drifted], theirs[drifted], len(ours)))
    return Comparison(DRIFTED if findings else SAME, count, findings)


def accept(reference: Reference) -> bool:
    """Store a study's numbers and return True, or return False if they are all stored already."""
    table = _read(reference.table)
    columns = list(dict.fromkeys(reference.columns + returned_columns(read_csv(reference.table))))
    try:
        is_there = reference.matching_file() == reference.destination
        if is_there and compare(reference).status == SAME:
            stored = _read(reference.destination, skip=1)
            if set(columns) <= set(stored):
                return False
    except InputError:
        pass  # a damaged file is replaced
    numbers = pd.DataFrame({name: _numbers(table, name, reference.table) for name in columns})
    counts = {
        name: "Int64"
        for name in ("unknowns", "entries")
        if name in columns and (numbers[name].dropna() % 1 == 0).all()
    }
    text = csv_text(numbers.astype(counts).reset_index(), digits=7)
    Path(reference.destination).parent.mkdir(parents=True, exist_ok=True)
    write_text(reference.destination, f"{reference.heading}\n{text}")
    return True


def _read(path: str, skip: int = 0) -> pd.DataFrame:
    """Return a table as text, indexed by its cases' labels, order, cells and shift."""
    try:
        frame = pd.read_csv(path, dtype=str, na_filter=False, skiprows=skip)
        keys = [*variant_columns(frame), "order", "cells", "shift"]
        frame[keys] = frame[keys].map(unguarded)
        frame = frame.set_index(keys)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: is damaged ({error})") from None
    if not frame.index.is_unique:
        raise InputError(f"{path}: is damaged (a row is repeated)")
    return frame


def _numbers(table: pd.DataFrame, column: str, path: str) -> pd.Series:
    if column not in table:
        return pd.Series(float("nan"), table.index)
    try:
        return table[column].replace("", "nan").astype(float)
    except ValueError as error:
        raise InputError(f"{path}: is damaged ({column}: {error})") from None


def _finding(column: str, ours: pd.Series, accepted: pd.Series, total: int) -> str:
    worst = (ours / accepted - 1).abs().fillna(float("inf")).argmax()
    return (
        f"{column}: {len(ours)} of {total} values; got {ours.iloc[worst]:.7g}, "
        f"accepted {accepted.iloc[worst]:.7g} at {_case(ours, ours.index[worst])}"
    )


def _case(table: pd.DataFrame | pd.Series, key: tuple[str, ...]) -> str:
    pairs = zip(table.index.names, key, strict=True)
    return ", ".join(
        f"{name} {value}" for name, value in pairs if (name, value) != ("shift", "0.0")
    )
