"""Formulas as compiled programs, against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cutdg
from cutdg.assembly.sampling import run, sample
from cutdg.problem.derivative import derivative
from cutdg.problem.expression import evaluate
from cutdg.problem.field import Field

POINTS = np.random.default_rng(0).uniform(-1, 1, (300, 3))  # two batches, and a part of one
_UNARY = ["sin({})", "cos(3*{})", "exp(sin({}))", "-{}", "{}**3", "abs({})", "tanh({})"]
_POWERS = [f"(1 + {{}}**2)**{power}" for power in (-2, -1.5, 0, 0.5, 1, 1.7)]
_BINARY = ["{} + {}", "{} - {}", "{} * {}", "{} / (2 + cos({}))", "max({}, {})"]
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "z", "0.7", "pi"]),
    lambda parts: st.builds(
        lambda form, first, second: f"({form.format(f'({first})', f'({second})')})",
        st.sampled_from(_UNARY + _POWERS + 3 * _BINARY),
        parts,
        parts,
    ),
    max_leaves=12,
)


@given(st.lists(FORMULAS, min_size=1, max_size=6))
def test_formulas_and_their_derivatives_have_numpys_values(texts):
    formulas = [Field.read("f", text, 3).expression for text in texts]
    roots = (*formulas, *(derivative(formula, 0, 0.0) for formula in formulas))
    values, is_finite = run(roots, POINTS)
    assert is_finite
    assert values == pytest.approx(evaluate(roots, POINTS), rel=1e-10, abs=1e-10)


@pytest.mark.parametrize("name", ["sin", "cos", "exp"])
@pytest.mark.parametrize("reach", [1e-200, 1e-3, 4, 700])
def test_our_own_functions_are_as_accurate_as_their_arguments(name, reach):
    x = reach * POINTS
    exact = getattr(np, name)(x[:, 0])
    size = np.minimum(1, reach) if name == "sin" else 1 if name == "cos" else exact
    error = np.abs(sample(Field.read("f", f"{name}(x)", 3), x) - exact) / size
    assert error.max() < 4 * np.finfo(float).eps * max(reach, 1)


@pytest.mark.parametrize(
    "text", ["sqrt(sin(pi*x))", "1 / cos(pi*x/2)", "exp(709*x)", "exp(-1e4*x)", "exp(-1e300*x)"]
)
def test_values_at_the_ends_of_a_functions_range_are_numpys(text):
    field, points = Field.read("f", text, 2), np.array([[1.0, 0.0], [0.5, 0.0]])
    assert sample(field, points) == pytest.approx(field(points), rel=1e-12, abs=1e-7)


def test_a_callable_is_part_of_a_program():
    field = Field.read("f", lambda x, y, z: np.floor(4 * x) + y, 3)
    values, _ = run((field.expression * field.expression + 1,), POINTS)
    assert values[0] == pytest.approx(field(POINTS) ** 2 + 1)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("sqrt(x)", "is not finite"), ("exp(1e4*x)", "is not finite"), ("x", "must be positive")],
)
def test_bad_values_name_their_key(text, complaint):
    with pytest.raises(cutdg.InputError, match=f"kappa: {complaint}"):
        sample(Field.read("kappa", text, 3, positive=True), POINTS)
