"""A table's headings and cells as text, for LaTeX and for the report."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from pipeline.names import plain, typeset

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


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
    is_quotient = column.removeprefix("paper_").startswith(("rate_", "ratio_"))
    return f"{value:.2f}" if is_quotient else f"{value:.2e}"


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
    name = partial(typeset, escape=_escaped)
    style = style.format_index(lambda column: heading(column, name), axis="columns")
    return style.to_latex(hrules=True)


def _escaped(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))
