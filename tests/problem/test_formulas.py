"""The formula language and its derivatives."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from cutdg import InputError, Problem, solve
from cutdg.expressions import expression
from cutdg.expressions.derivative import derivative
from cutdg.expressions.expression import evaluate
from cutdg.expressions.formula import FUNCTIONS, parse_condition, parse_formula
from cutdg.expressions.intervals import bounds

POINTS = np.random.default_rng(0).uniform(0.1, 0.45, (5, 3))


def values(expression):
    return evaluate((expression,), POINTS)[0]


def assert_matches_sympy(text):
    symbols = sympy.symbols("x y z", real=True)
    names = dict(zip("xyz", symbols, strict=True))
    names |= {"log10": lambda a: sympy.log(a, 10), "hypot": lambda a, b: sympy.sqrt(a**2 + b**2)}
    theirs, ours = sympy.sympify(text.replace("arc", "a"), names), parse_formula(text, 3)
    for axis in (0, 1):
        theirs = theirs.diff(symbols[axis]).replace(sympy.DiracDelta, lambda *_: 0)
        ours = derivative(ours, axis, 0)
        expected = [float(theirs.subs(zip(symbols, point, strict=True))) for point in POINTS]
        assert values(ours) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_differentiates_as_in_sympy(name):
    assert_matches_sympy(f"{name}({', '.join(['x*y + z', '2*x - y/3'][: FUNCTIONS[name].nin])})")


@given(
    st.recursive(
        st.sampled_from(["x", "y", "z", "2", "0.5"]),
        lambda parts: st.builds(
            str.format,
            st.sampled_from(
                [
                    "({} + {})",
                    "({} - {})",
                    "{}*{}",
                    "{}/(2 + sin({}))",
                    "(2 + cos({}))**({})",
                    "-({})**2",
                ]
            ),
            parts,
            parts,
        ),
        max_leaves=6,
    )
)
def test_random_formulas_differentiate_as_in_sympy(text):
    assert_matches_sympy(text)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("x^2 + 2*y^3", "x**2 + 2*y**3"),
        ("−x² · 2πy", "-x**2 * 2*pi*y"),
        ("SIN(X)*Pi", "sin(x)*pi"),
        ("x +\n  1E-3", "x + 0.001"),
        ("max(0,1-x)", "max(0, 1 - x)"),
    ],
)
def test_other_spellings_give_the_same_formula(typed, plain):
    assert parse_formula(typed, 2) is parse_formula(plain, 2)


@pytest.mark.parametrize("count", [49, 51, 3000, 8000])
def test_long_sums_and_products_keep_their_signs_and_their_precedence(count):
    x, y, z = POINTS.T
    terms = {"x": x, "-y": -y, "2e-1*-z": -0.2 * z, "x**-2/y": x**-2 / y, "max(x, -y)": x}
    factors = {"-1": -1, "(1 + x/99)": 1 + x / 99, "y**-1e-3": y**-1e-3}
    operations = {"+": np.add, " - ": np.subtract, "*": np.multiply, " / ": np.divide}
    random = np.random.default_rng(count)
    for choices, symbols in ((terms, ["+", " - "]), (factors, ["*", " / "])):
        text, expected = "-x", -x
        for symbol, name in zip(
            *(random.choice(list(c), count) for c in (symbols, choices)), strict=True
        ):
            text, expected = text + symbol + name, operations[symbol](expected, choices[name])
        assert values(parse_formula(f"min({text}, 1e9)", 3)) == pytest.approx(expected, rel=1e-9)
        middle = np.sort(expected)[1:3].mean()
        selected = values(parse_condition(f"x > 0 and not {text} >= {middle}", 3))
        assert (selected == (expected < middle)).all()


def test_a_long_sum_solves_as_the_exact_solution_and_the_level_set():
    keys = {"exact": "+".join(1500 * ["2*x - y"]), "level_set": " + ".join(3000 * ["x"]) + " - 900"}
    result = solve(Problem(box=[[0, 1], [0, 1]], cells=4, **keys))
    assert result.volume == pytest.approx(0.3) and result.error_l2 < 1e-8


def test_a_long_formula_takes_its_points_in_batches(monkeypatch):
    formula = parse_formula("+".join(f"{k}*x" for k in range(600)), 3)
    monkeypatch.setattr(expression, "_MOST_VALUES", 5000)
    assert len(expression.batches(1800, len(POINTS))) == 3
    expected = 599 * 300 * POINTS[:, 0]
    assert values(formula) == pytest.approx(expected)
    assert bounds(formula, POINTS, 2 * POINTS) == pytest.approx(np.outer([1, 2], expected))


def test_conditions_combine_comparisons():
    x, y, _ = POINTS.T
    selected = values(parse_condition("0.2 < x <= 0.4 and not y > 0.3 or x - 0.12", 3))
    assert (selected == (((x > 0.2) & (x <= 0.4) & (y <= 0.3)) | (x < 0.12))).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("x.real", "not allowed"),
        ("[x for x in y]", "not allowed"),
        ("'text'", "not allowed"),
        ("x < 1", "not allowed"),
        ("open(x)", "unknown function"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("r - 1", "unknown name 'r'"),
        ("x + z", "z appears in a 2D problem"),
        ("2x", "write products with"),
        ("atan2(x)", "takes 2"),
        ("9**9**9**9", "not finite"),
        ("1" * 400, "not finite"),
        ("x + 1/0", "not finite"),
        ("x - 0,5", "decimal comma"),
        ("sqrt(x - 0,5)", "decimal comma"),
        ("max(x - 0,5, y)", "decimal comma"),
        ("sin(" * 150 + "x" + ")" * 150, "nests deeper"),
        ("(" * 500 + "x" + ")" * 500, "nests deeper"),
        ("-" * 9000 + "x", "nests deeper"),
        ("x+" * 100_000 + "x", "the limit is 200000"),
        ("x+" * 4000 + "0,5", "decimal comma"),
        ("x+" * 4000, "cannot read"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_formulas_are_refused_with_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_formula(text, 2)


def test_a_long_product_solves_as_the_level_set():
    level_set = "(x - 0.25)" + 3000 * "*(1 + y/3000)"
    result = solve(Problem(box=[[0, 1], [0, 1]], cells=4, level_set=level_set, exact="x"))
    assert result.volume == pytest.approx(0.25)
