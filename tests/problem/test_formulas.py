"""The formula language and its derivatives."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from cutdg import InputError
from cutdg.expressions.derivative import derivative
from cutdg.expressions.expression import evaluate
from cutdg.expressions.formula import FUNCTIONS, parse_condition, parse_formula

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


def test_a_long_sum_is_not_deep():
    assert values(parse_formula(" + ".join(["x"] * 800), 3)) == pytest.approx(800 * POINTS[:, 0])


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
        ("x+" * 20_000 + "x", "the limit is 20000"),
    ],
    ids=lambda value: value[:24],
)
def test_bad_formulas_are_refused_with_their_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_formula(text, 2)
