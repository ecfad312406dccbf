"""Seeded problems whose answers are known in closed form, to try the error bars on.

Run as a script, it counts how many lie within their bars, and compares their errors with the error
estimate: known_answers.py 1000 1100. The bars' constants were chosen on the seeds below 100.
"""

import sys
import warnings
from math import acosh, log, pi, sin, sinh, sqrt, tanh

import numpy as np

import cutdg
from cutdg.diffusion.error_bars import answers
from cutdg.diffusion.estimator.estimate import DOUBTFUL

BOX = [[-1.07, 1.04], [-1.05, 1.08]]


def held(name, where, value):
    return {"name": name, "kind": "dirichlet", "where": where, "value": value}


def ring(random):
    """Smooth, or thin: u = log(b / r) / log(b / a)."""
    b = random.uniform(0.8, 1)
    a = b * random.choice([random.uniform(0.1, 0.6), random.uniform(0.9, 0.99)])
    r, L = sqrt(a * b), log(b / a)
    keys = {"level_set": f"abs(hypot(x, y) - {(a + b) / 2}) - {(b - a) / 2}"}
    keys |= {"boundary": held("a", f"x^2 + y^2 < {r * r}", 1), "probes": [[0.6 * r, 0.8 * r]]}
    integral = pi * ((b * b - a * a) / (2 * L) - a * a)
    return keys, {
        "integral": integral,
        "energy": 2 * pi / L,
        "fluxes a": 2 * pi / L,
        "probes 0": 0.5,
    }


def heated_shell(random):
    """Thin, with a source."""
    b = random.uniform(0.8, 1)
    a = b * random.uniform(0.7, 0.97)
    integral = pi / 8 * (b**4 - a**4 - (b * b - a * a) ** 2 / log(b / a))
    keys = {"level_set": f"abs(hypot(x, y) - {(a + b) / 2}) - {(b - a) / 2}", "source": 1}
    return keys, {"integral": integral, "energy": integral}


def wire(random):
    a, d = random.uniform(0.03, 0.2), random.uniform(0.2, 0.75)
    keys = {"level_set": f"max(hypot(x, y) - 1, {a} - hypot(x - {d}, y))"}
    keys["boundary"] = held("a", f"x^2 + y^2 < {((1 + a + d) / 2) ** 2}", 1)
    charge = 2 * pi / acosh((a * a + 1 - d * d) / (2 * a))
    return keys, {"energy": charge, "fluxes a": charge}


def inclusion(random):
    """High contrast: a heated core in a shell."""
    a, kappa = random.uniform(0.2, 0.7), 10 ** random.uniform(-6, 6)
    core = {"kappa": kappa, "source": 1, "level_set": f"hypot(x, y) - {a}"}
    keys = {"level_set": "hypot(x, y) - 1", "materials": [core, {}], "probes": [[0, 0], [0.8, 0]]}
    rim, rise = -a * a / 2 * log(a), a * a / (4 * kappa)
    known = {"probes 0": rim + rise, "probes 1": -a * a / 2 * log(0.8), "fluxes rest": -pi * a * a}
    return keys, known | {
        "materials 1 mean": rim + rise / 2,
        "energy": pi * a * a * (rim + rise / 2),
    }


def sector(random):
    """Singular: u = r^a sin(aθ) where 0 < θ < π / a."""
    angle = pi * random.uniform(1.2, 1.95)
    a, half = pi / angle, pi - angle / 2
    wedge = f"{sin(half)}*(-x) - {np.cos(half)}*abs(y)"
    keys = {"level_set": f"max(hypot(x, y) - 1, {wedge})", "probes": [[0.1, 0], [0.6, 0]]}
    keys["boundary"] = held("a", "x^2 + y^2 > 0.999", f"cos({a}*atan2(y, x))")
    known = {"integral": 2 / a / (a + 2), "energy": pi / 2, "probes 0": 0.1**a, "probes 1": 0.6**a}
    return keys, known


def l_shape(random):
    """∫ u is the published energy of this benchmark."""
    return {"level_set": "max(max(abs(x), abs(y)) - 1, min(x, y))", "source": 1}, {
        "integral": 0.2140758036,
        "energy": 0.2140758036,
    }


def checkerboard(random):
    """Very singular: Keller's and Dykhne's geometric mean."""
    kappa = 10 ** random.uniform(0.5, 2)
    keys = {"box": [[-1, 1]] * 2, "level_set": "x*y", "kappa": [1, kappa]}
    keys["boundary"] = [held("a", "x == 1", 1), held("b", "x == -1", 0), "neumann"]
    return keys, {"fluxes a": sqrt(kappa), "energy": sqrt(kappa)}


def fin(random):
    m = random.uniform(1, 10)
    keys = {"box": [[0, 1], [-1, 1]], "level_set": "abs(y) - 0.37", "reaction": m * m}
    keys |= {"boundary": [held("a", "x == 0", 1), "neumann"], "probes": [[0.31, 0.1]]}
    tip = np.cosh(m * 0.69) / np.cosh(m)
    return keys, {"fluxes a": 0.74 * m * tanh(m), "integral": 0.74 * tanh(m) / m, "probes 0": tip}


def wave(random):
    k, (x, y) = pi * random.integers(1, 4), random.uniform(0.05, 0.95, 2)
    keys = {"level_set": "max(abs(x - 0.5), abs(y - 0.5)) - 0.5", "probes": [[x, y]]}
    keys["boundary"] = held("a", "y > 0.999999", f"sin({k}*x)")
    return keys, {"probes 0": sin(k * x) * sinh(k * y) / sinh(k), "energy": k / 2 / tanh(k)}


def hollow_ball(random):
    a = random.uniform(0.3, 0.8)
    r, charge = (1 + a) / 2, 4 * pi * a / (1 - a)
    keys = {"box": [*BOX, [-1.1, 1.1]], "probes": [[0, 0.6 * r, 0.8 * r]], "cells": 6}
    keys["level_set"] = f"abs(sqrt(x^2 + y^2 + z^2) - {r}) - {(1 - a) / 2}"
    keys["dirichlet"] = f"(1 - sign(x^2 + y^2 + z^2 - {r * r}))/2"
    return keys | {"order": 1}, {"energy": charge, "probes 0": a * (1 / r - 1) / (1 - a)}


def cube(random):
    """The series for ∫ u in the unit cube sums to 0.0201685."""
    keys = {"box": [[-0.63, 0.57]] * 3, "cells": int(random.integers(4, 9)), "source": 1}
    keys |= {"level_set": "max(abs(x), abs(y), abs(z)) - 0.5", "order": int(random.integers(1, 3))}
    return keys, {"integral": 0.0201685, "energy": 0.0201685}


FAMILIES = [
    ring,
    heated_shell,
    wire,
    inclusion,
    sector,
    l_shape,
    checkerboard,
    fin,
    wave,
    hollow_ball,
    cube,
]


def draw(seed):
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    keys = {"box": BOX, "cells": int(random.integers(10, 40)), "order": int(random.integers(1, 3))}
    keys["ghost_penalty"] = random.choice(["face", "local"]).item()
    own, known = family(random)
    return keys | own, known


def errors_and_bars(seed, **changes):
    """Return, by name, the error and the bar of each of a problem's known answers."""
    keys, known = draw(seed)
    with warnings.catch_warnings(action="ignore", category=cutdg.CutDGWarning):
        result = cutdg.solve(cutdg.Problem(**keys | changes), error_bars=True)
    values, bars = (
        {" ".join(map(str, path)): value for path, value in answers(own).items()}
        for own in (result.summary(), result.error_bars)
    )
    return {name: (abs(values[name] - known[name]), bars[name]) for name in known}


def estimate_and_error(seed):
    """Return η, and the largest relative error of a problem's integral, energy and fluxes."""
    keys, known = draw(seed)
    with warnings.catch_warnings(action="ignore", category=cutdg.CutDGWarning):
        result = cutdg.solve(cutdg.Problem(**keys))
    values = {" ".join(map(str, path)): value for path, value in answers(result.summary()).items()}
    names = [name for name in known if name.startswith(("integral", "energy", "fluxes"))]
    return result.error_estimate, max(abs(values[name] / known[name] - 1) for name in names)


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:]))
    errors, bars = np.transpose([pair for seed in seeds for pair in errors_and_bars(seed).values()])
    print(f"{len(errors)} answers, {np.mean(errors <= bars):.1%} within their bars")
    print(f"the median bar is {np.median(bars / errors.clip(min=1e-300)):.2f} times the error")
    estimates, worst = np.transpose([estimate_and_error(seed) for seed in seeds])
    print("error / η², 5% and 95% quantiles:", np.quantile(worst / estimates**2, [0.05, 0.95]))
    for label, chosen in ("above 5%", worst > 0.05), ("below 2.5%", worst < 0.025):
        print(f"errors {label}: {chosen.sum()}, of which {sum(estimates[chosen] > DOUBTFUL)} warn")
