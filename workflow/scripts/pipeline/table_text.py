"""A table's headings and cells as text, for LaTeX and for the report."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from pipeline.names import plain, typeset


def heading(column: str, name: Callable[[str], str] = plain) -> str:
    prefix, _, rest = column.partition("_")
    if rest and prefix in ("min", "median", "max"):
        return f"{prefix} {name(rest)}"
    return (
        {"paper": "paper", "ratio": "ratio", "rate": "EOC"}.get(prefix, name(column))
        if rest
        else name(column)
    )


def cell(column: str, value: Any) -> str:
    if pd.isna(value):
        return "–"
    if not isinstance(value, float):
        return str(value).replace("_", " ") if column == "case" else str(value)
    return f"{value:.2f}" if "rate_" in column or "ratio_" in column else f"{value:.2e}"


def latex_table(table: pd.DataFrame) -> str:
    """Return a booktabs tabular. Labels are escaped."""

    def number(column: str) -> Callable[[Any], str]:
        def text(value: Any) -> str:
            mantissa, _, exponent = cell(column, value).partition("e")
            return (
                rf"${mantissa}\cdot 10^{{{int(exponent)}}}$"
                if exponent
                else mantissa.replace("–", "--")
            )

        return text

    table = table.apply(
        lambda values: values.str.replace("_", " ") if values.name == "case" else values
    )
    style = table.style.hide(axis="index").format(escape="latex")
    for column in table.select_dtypes("float"):
        style = style.format(number(column), subset=[column])
    style = style.format_index(lambda column: heading(column, typeset), axis="columns")
    return style.to_latex(hrules=True)
