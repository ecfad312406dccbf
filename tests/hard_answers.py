"""Seeded problems with closed forms, on which two orders tend to share their error.

Run as a script, it counts the answers that lie beyond three bars: hard_answers.py 0 200.
"""

import sys
import warnings
from math import acosh, erf, log, pi, sin, sqrt, tanh

import numpy as np
from known_answers import BOX, held

import cutdg
from cutdg.diffusion.error_bars import answers

SQUARE = {"box": [[0, 1], [0, 1]], "level_set": -1}
ENDS = [held("a", "x == 0", 1), held("b", "x == 1", 0), "neumann"]


def constriction(width):
    """Return the resistance that a centred strip adds at the end of a channel of unit width."""
    return -log(sin(pi * width / 2)) / pi


def well(random):
    """A thin, held cylinder on the axis of a heated body of revolution."""
    a = 10 ** random.uniform(-6, -2)
    keys = {"axisymmetric": True, "box": [[0, 1], [0, 0.1]], "level_set": f"{a} - x", "source": 1}
    keys |= {"cells": [int(random.integers(10, 40)), 2]}
    well = {"name": "a", "kind": "dirichlet", "part": "surface"}
    flux = 0.1 * pi * (a * a + (1 - a * a) / (2 * log(a)))
    return keys | {"boundary": [well, held("b", "x == 1", 0), "neumann"]}, {"fluxes a": flux}


def thin_wire(random):
    a, d = 10 ** random.uniform(-5, -2), random.uniform(0.2, 0.7)
    keys = {"box": BOX, "level_set": f"max(hypot(x, y) - 1, {a} - hypot(x - {d}, y))"}
    keys["boundary"] = held("a", "x^2 + y^2 < 0.8", 1)
    charge = 2 * pi / acosh((a * a + 1 - d * d) / (2 * a))
    return keys, {"energy": charge, "fluxes a": charge}


def electrode(random):
    """A tiny strip, held by a Dirichlet condition or by a huge Robin coefficient."""
    width = 10 ** random.uniform(-6, -1.5)
    strip = held("b", f"x == 2 and abs(y - 0.5) < {width / 2}", 0)
    strip |= {"kind": "robin", "alpha": 1e20} if random.random() < 0.3 else {}
    flux = 1 / (2 + constriction(width))
    keys = {
        "box": [[0, 2], [0, 1]],
        "boundary": [ENDS[0], strip, "neumann"],
        "probes": [[0.5, 0.5]],
    }
    return SQUARE | keys, {"fluxes a": flux, "probes 0": 1 - flux / 2, "integral": 2 - 2 * flux}


def skin(random):
    """A fast reaction in a poor conductor, behind a good one."""
    kappa, depth, x = (
        10 ** random.uniform(-6, 0),
        10 ** random.uniform(-6, -2),
        random.uniform(0.3, 0.7),
    )
    materials = [{"level_set": f"x - {x}"}, {"kappa": kappa, "reaction": kappa / depth**2}]
    flux = 1 / (x + depth / kappa)
    keys = {"materials": materials, "boundary": ENDS, "probes": [[x / 2, 0.5]]}
    return SQUARE | keys, {"fluxes a": flux, "probes 0": 1 - flux * x / 2}


def held_skin(random):
    m = 10 ** random.uniform(2, 6)
    keys = {"reaction": m * m, "boundary": [ENDS[0], "neumann"]}
    return SQUARE | keys, {"fluxes a": m * tanh(m), "integral": tanh(m) / m, "energy": m / 2}


def wound_ring(random):
    ratio, a = 10 ** random.uniform(2, 10), random.uniform(0.3, 0.6)
    kappa = {"xx": f"1 + {ratio}*y^2/(x^2 + y^2)", "yy": f"1 + {ratio}*x^2/(x^2 + y^2)"}
    kappa["xy"] = f"-{ratio}*x*y/(x^2 + y^2)"
    keys = {"box": BOX, "level_set": f"max(hypot(x, y) - 1, {a} - hypot(x, y))", "kappa": kappa}
    keys |= {"boundary": held("a", "hypot(x, y) < 0.8", 1), "probes": [[sqrt(a), 0]]}
    return keys, {"fluxes a": -2 * pi / log(a), "probes 0": 0.5}


def dip(random):
    width, x, extra = (
        10 ** random.uniform(-3.3, -2),
        random.uniform(0.2, 0.8),
        random.uniform(0.1, 3),
    )
    kappa = f"1/(1 + {extra / width}*exp(-((x - {x})/{width})^2))"
    flux = 1 / (1 + extra * sqrt(pi) * (erf(x / width) + erf((1 - x) / width)) / 2)
    return SQUARE | {"kappa": kappa, "boundary": ENDS}, {"fluxes a": flux, "energy": flux}


def pinhole(random):
    width = 10 ** random.uniform(-5, -1.5)
    contact = {
        "between": [1, 2],
        "name": "c",
        "resistance": f"1e9*(1 + sign(abs(y - 0.5) - {width / 2}))",
    }
    keys = {
        "box": [[-1, 1], [0, 1]],
        "materials": [{"level_set": "x - 0.013"}, {}],
        "contacts": [contact],
    }
    keys["boundary"] = [held("a", "x == -1", 1), *ENDS[1:]]
    flux = 1 / (2 + 2 * constriction(width))
    return SQUARE | keys, {"fluxes a": flux, "contacts c": flux}


def layers(random, largest=2):
    """Resistances in series, with a Robin condition at the far end."""
    count = int(random.integers(2, 5))
    ends = np.append(np.sort(random.choice(np.arange(1, 40), count - 1, replace=False)) / 40, 1)
    kappas = 10 ** random.uniform(-2, largest, count)
    resistances = 10 ** random.uniform(-2, largest, count - 1)
    alpha, level = 10 ** random.uniform(-2, 2 * largest), random.choice([0, 293])
    materials = [{"kappa": k, "level_set": f"x - {x}"} for k, x in zip(kappas, ends, strict=True)]
    del materials[-1]["level_set"]
    contacts = [{"between": [n, n + 1], "resistance": R} for n, R in enumerate(resistances, 1)]
    air = {"name": "b", "kind": "robin", "where": "x == 1", "alpha": alpha, "value": alpha * level}
    keys = {"materials": materials, "contacts": contacts, "order": int(random.integers(1, 4))}
    keys["boundary"] = [held("a", "x == 0", level + 1), air, "neumann"]
    flux = 1 / ((np.diff(ends, prepend=0) / kappas).sum() + resistances.sum() + 1 / alpha)
    return SQUARE | keys, {"fluxes a": flux, "fluxes b": -flux, "contacts 1-2": flux}


def insulated_layers(random):
    return layers(random, largest=10)


FAMILIES = [well, thin_wire, electrode, skin, held_skin, wound_ring, dip, pinhole]
FAMILIES += [layers, insulated_layers]


def outcome(seed):
    """Return the largest error in bars and relative to its answer, and whether the run warned."""
    random = np.random.default_rng(seed)
    keys = {"cells": int(random.integers(10, 28)), "order": int(random.integers(1, 3))}
    if random.random() < 0.6:
        keys |= {"precision": random.choice([0.01, 0.05]), "order": None, "max_unknowns": 20_000}
    own, known = FAMILIES[seed % len(FAMILIES)](random)
    with warnings.catch_warnings(action="ignore", category=cutdg.CutDGWarning):
        result = cutdg.solve(cutdg.Problem(**keys | own), error_bars=True)
    values, bars = (
        {" ".join(map(str, path)): value for path, value in answers(own).items()}
        for own in (result.summary(), result.error_bars)
    )
    errors = {name: abs(values[name] - known[name]) for name in known}
    in_bars = max(errors[name] / (bars[name] or 1e-300) for name in known)
    return in_bars, max(errors[name] / abs(known[name]) for name in known), bool(result.warnings)


if __name__ == "__main__":
    beyond = silent = 0
    for seed in range(*map(int, sys.argv[1:])):
        in_bars, relative, has_warned = outcome(seed)
        beyond, silent = beyond + (in_bars > 3), silent + (in_bars > 3 and not has_warned)
        if in_bars > 1:
            name = FAMILIES[seed % len(FAMILIES)].__name__
            print(
                f"{seed} {name}: {in_bars:.3g} bars, {relative:.2g} of itself, warned: {has_warned}"
            )
    print(f"{beyond} cases lie beyond three bars, {silent} of them without a warning")
