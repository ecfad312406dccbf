"""Seeded problems with thin, close or touching geometry, and what must hold for each.

Run as a script, it checks a range of seeds and counts the outcomes: thin_cases.py 0 5000
`--orders 4 5` and `--penalty local` replace the orders 1 to 3 and the random ghost penalty.
"""

import argparse
import warnings
from collections import Counter

import numpy as np
from conftest import STABILISING

import cutdg

KINDS = ["layer", "shell", "slit", "bodies", "wall", "wedge", "fin"]


def dot(factors, centre):
    return " + ".join(f"({f})*({x} - {c})" for f, x, c in zip(factors, "xyz", centre, strict=False))


def distance(centre):
    return "sqrt({})".format(
        " + ".join(f"({x} - {c})^2" for x, c in zip("xyz", centre, strict=False))
    )


def draw(seed, in_3d=None, orders=(1, 3)):
    """Return a problem's keys, and a formula that is negative in one of two separate bodies."""
    rng = np.random.default_rng(seed)
    by_chance, order = rng.random() >= 0.95, int(rng.integers(orders[0], orders[1] + 1))
    dimension = 3 if (by_chance if in_3d is None else in_3d) else 2
    cells = np.full(
        dimension, rng.integers(6, 13) if dimension == 2 else max(6 - order, 4) - (order > 3)
    )
    if rng.random() < 0.3:
        cells[0] = 2 if dimension == 3 else rng.integers(2, 5)
        cells[-1] *= rng.integers(1, 5) if dimension == 2 else 1
    h = 1 / cells.max()
    width = h * 10 ** rng.uniform(-3, 0.3) if rng.random() < 0.5 else h * rng.uniform(0.1, 2)
    width = min(width, 0.25)
    frame, centre = (
        np.linalg.qr(rng.normal(size=(dimension, dimension)))[0],
        rng.uniform(0.45, 0.55, dimension),
    )
    if rng.random() < 0.35:  # one bank on a line of the grid, or all but
        frame = np.eye(dimension)[rng.permutation(dimension)]
        nudge = rng.choice([0, 1e-9, -1e-6, 1e-3])
        centre = np.round(centre * cells) / cells + (width / 2 + nudge * h) * frame[0]
    across, along = dot(frame[0], centre), dot(frame[1], centre)

    kind, one_body = KINDS[rng.integers(len(KINDS))], None
    if kind == "layer":
        thin, one_body = f"abs({across}) - {width / 2}", across
    elif kind == "shell":
        middle = f"{distance(centre)} - {rng.uniform(0.25, 0.3)}"
        thin, one_body = f"abs({middle}) - {width / 2}", middle
    elif kind == "slit":
        thin = f"max(abs({across}) - {width / 2}, {along})"
    elif kind == "bodies":
        radius = rng.uniform(0.2, 0.4)
        offset = (radius + width / 2) * frame[0]
        thin = f"{radius} - min({distance(centre + offset)}, {distance(centre - offset)})"
        one_body = across
    elif kind == "wall":
        thin = f"min(x - {width}, {rng.uniform(0.05, 0.3)} - abs(y - {centre[1]}))"
    elif kind == "fin":
        thin = f"min(abs({across}) - {width / 2}, abs({along}) - 0.2)"
    else:
        thin = f"abs({across}) - {width}*({along})*3"

    keys = {
        "box": [[0, 1]] * dimension,
        "cells": cells.tolist(),
        "order": order,
        "solver": "direct",
    }
    keys["ghost_penalty"] = STABILISING[rng.integers(len(STABILISING))]
    role = ["body", "gap", "interface"][rng.integers(3)]
    keys["level_set"] = f"-({thin})" if role == "gap" else thin
    if role == "interface":
        keys["kappa"] = [1, 10.0 ** rng.integers(-4, 5)]
    if rng.random() < 0.25:
        keys["boundary"] = "neumann"
    z = " + 0.4*z" if dimension == 3 else ""
    exact = [f"(0.3 + x - 0.7*y{z})^{order} + y^{order}", f"(1 - 0.5*x + y{z})^{order} - x"]
    keys["exact"] = exact if role == "interface" else exact[0]
    return keys, one_body if role == "gap" else None


def faults(seed, in_3d=None, orders=(1, 3), penalty=None):
    """Return what is wrong with one seed's results."""
    keys, one_body = draw(seed, in_3d, orders)
    problem = cutdg.Problem(**keys | {"ghost_penalty": penalty or keys["ghost_penalty"]})
    with warnings.catch_warnings(action="ignore", category=cutdg.CutDGWarning):
        result = cutdg.solve(problem)
        # A factorisation counts the negative eigenvalues, and the solve warns of any.
        found = {"indefinite" if "pivots" in w else "warned": w for w in result.warnings}
        # A cubic on a hairline has so little energy that rounding leaves this much of it.
        if result.error_energy > 1e-4 * np.sqrt(result.energy):
            found["patch test"] = result.error_energy / np.sqrt(result.energy)
        if one_body:
            held = problem.replace(exact=None, boundary=None, dirichlet=f"sign({one_body})")
            if (energy := cutdg.solve(held).energy) > 1e-8:
                found["bodies exchange heat"] = energy
    return found


if __name__ == "__main__":
    counts = Counter()
    parser = argparse.ArgumentParser()
    parser.add_argument("seeds", type=int, nargs=2)
    parser.add_argument("--orders", type=int, nargs=2, default=(1, 3))
    parser.add_argument("--penalty")
    options = parser.parse_args()
    for seed in range(*options.seeds):
        keys, one_body = draw(seed, None, options.orders)
        try:
            found = faults(seed, None, options.orders, options.penalty)
        except (cutdg.InputError, cutdg.SolveError) as error:
            found = {"refused": str(error)}
        counts.update(["cases", f"{len(keys['box'])}D", *["separate"] * bool(one_body), *found])
        if found:
            print(seed, found, flush=True)
    print(dict(counts))
