"""Seeded bars from files, whose flat faces lie on or very near the planes of the mesh.

Each bar has two materials in series, so u is piecewise linear, and its fluxes and its surface are
known. Run as a script, it checks a range of seeds and counts the wrong ones: plane_cases.py 0 150
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import meshio
import numpy as np
from parts import binary_stl, block, text_stl

import cutdg
from cutdg._runtime.ranks import SERIAL
from cutdg._runtime.stopwatch import Stopwatch
from cutdg.diffusion.stages import solve_on
from cutdg.mesh.background import Background
from cutdg.mesh.refine.adaptive import Refinable
from cutdg.mesh.refine.bisection import bisected

MESHES = ["box", "stretched", "unstructured", "file", "refined"]
# The cutter may move a face by about 1e-6 of the bar. A lost or a false facet costs over 1e-3.
TOLERANCE = 1e-4


def offset(random, h):
    """Return 0, or 1e-15 to 1e-3 of a cell, or a distance near a file's precision."""
    sizes = 0, h * 10 ** random.uniform(-15, -3), 10 ** random.uniform(-6.5, -5.3)
    return float(random.choice(sizes) * random.choice([-1, 1]))


def coordinate(direction):
    return " + ".join(f"({f})*{x}" for f, x in zip(direction, "xyz", strict=False) if f)


def write_mesh(path, cells):
    box = Background(((0.0, 1.0),) * len(cells), tuple(cells))
    points = box.position(np.indices(np.add(cells, 1)).reshape(len(cells), -1).T)
    simplices = box.vertex_keys(box.cells_of(np.arange(np.prod(cells))))
    kind = "triangle" if len(cells) == 2 else "tetra"
    meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - len(cells)))), [(kind, simplices)]).write(path)
    return path


def draw(seed, folder):
    """Return a problem's keys, the kind of its mesh, and its right fluxes and surface."""
    random = np.random.default_rng(seed)
    mesh, dimension = MESHES[seed % len(MESHES)], 2 + (seed // len(MESHES) % 3 > 0)
    is_diagonal = mesh != "stretched" and random.random() < 0.35
    cells = np.full(dimension, 8 if dimension == 2 else 4)
    if mesh == "stretched":
        cells[random.integers(dimension)] *= 8 if dimension == 2 else 4

    # The rows of the frame point along the bar and across it, from the middle of the unit box.
    frame = np.eye(dimension)
    if is_diagonal:
        frame[:2, :2] = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
    frame = frame[:, random.permutation(dimension)]
    middle, h = frame @ np.full(dimension, 0.5), 1 / cells.min()
    on_mesh = 0.25 / np.abs(frame).sum(axis=1)
    halves = [[random.choice([own, random.uniform(0.15, 0.33)]) for _ in "-+"] for own in on_mesh]
    limits = middle[:, None] + [-1, 1] * np.array(halves)
    limits += [[offset(random, h) for _ in "-+"] for _ in frame]
    split, edge, mark = (middle[row] + offset(random, h) for row in (0, 1, 0))
    (start, end), (s, t) = limits[0], map(coordinate, frame[:2])

    def part(name, lower, upper, side=limits[1, 1]):
        corners = block((lower, *limits[1:, 0]), (upper, side, *limits[2:, 1])) @ frame
        return (text_stl if seed % 2 else binary_stl)(folder / f"{name}.stl", corners)

    first, second = {"name": "a", "kappa": 1}, {"name": "b", "kappa": float(random.choice([1, 5]))}
    keys = {"order": int(random.integers(1, 3)), "solver": "direct", "materials": [first, second]}
    if dimension == 2:
        # A band of pixels has the bar's sides, or, if those are diagonal, holds the whole bar.
        axis, banks = np.abs(frame[1]).argmax(), (0.01, 0.99) if is_diagonal else limits[1]
        band = np.pad(np.ones((8, 8), dtype=bool), ((4, 4), (0, 0)))
        np.save(folder / "band.npy", band.T if axis else band)
        extent = [[-1, 2], [-1, 2]]
        extent[axis] = (banks[0] + np.ptp(banks) / 8 * np.array([-3.5, 11.5])).tolist()
        keys["level_set"] = {"image": str(folder / "band.npy"), "extent": extent}
        sides = f", {limits[1, 0]} - ({t}), {t} - {limits[1, 1]}" * is_diagonal
        first["level_set"] = f"max({start} - ({s}), {s} - {split}{sides})"
        second["level_set"] = f"max({split} - ({s}), {s} - {end}{sides})"
    elif (way := random.integers(4)) == 0:
        gap = random.choice([0, random.uniform(-4e-7, 4e-7)])  # within the files' precision
        first["level_set"] = part("a", start, split)
        second["level_set"] = part("b", split + gap, end)
    else:
        keys["level_set"] = part("bar", start, end)
        first["level_set"] = part("a", start, split) if way == 1 else f"{s} - {split}"

    lengths = np.ptp(limits, axis=1)
    section = lengths[1:].prod()
    surface = section + 2 * (lengths.prod() / lengths).sum()
    if dimension == 3 and random.random() < 0.3:  # a third material, alongside the second
        keys["materials"].insert(
            1, second | {"name": "c", "level_set": part("c", split, end, edge)}
        )
        surface += (end - split) * lengths[2]

    if resistance := float(random.choice([0, 0.5])):
        pairs = [["a", own["name"]] for own in keys["materials"][1:]]
        keys["contacts"] = [{"between": pair, "resistance": resistance} for pair in pairs]
    keys["boundary"] = [
        {"name": "low", "where": f"{s} == {start} and {t} < {edge}", "value": 1},
        {"name": "high", "where": f"{s} == {start}", "value": 1},
        {"name": "cold", "where": f"{s} == {end}", "value": 0},
    ]
    keys["boundary"] = [own | {"kind": "dirichlet"} for own in keys["boundary"]]
    if random.random() < 0.5:  # a third plane, close to the interface and the mesh's plane
        keys["boundary"].append({"kind": "neumann", "where": f"{s} < {mark}"})
    keys["boundary"].append("neumann")
    if mesh == "file":
        keys["mesh"] = write_mesh(folder / "mesh.vtu", cells.tolist())
    else:
        keys |= {"box": [[0, 1]] * dimension, "cells": cells.tolist()}
        keys |= {"mesh": mesh} if mesh == "unstructured" else {}

    flux = section / (split - start + resistance + (end - split) / second["kappa"])
    low = flux * (edge - limits[1, 0]) / lengths[1]
    return keys, mesh, {"low": low, "high": flux - low, "cold": -flux, "surface": surface}


def solve_refined(problem, seed):
    """Solve on the box, after bisecting a random third of its cells one to three times."""
    random, start = np.random.default_rng(seed), Refinable.first(problem.domain, SERIAL, 1)
    times = random.integers(1, 4, len(start.whole)) * (random.random(len(start.whole)) < 1 / 3)
    mesh = start.refined(bisected(start.whole, times)).part
    return solve_on(problem, mesh, SERIAL, Stopwatch()).result


def faults(seed, folder):
    """Return the relative error of each of one seed's answers that is wrong."""
    keys, mesh, right = draw(seed, folder)
    with warnings.catch_warnings(action="ignore", category=cutdg.CutDGWarning):
        problem = cutdg.Problem(**keys)
        result = solve_refined(problem, seed) if mesh == "refined" else cutdg.solve(problem)
    found = result.fluxes | {"surface": result.surface}
    errors = {name: float(found[name] / value - 1) for name, value in right.items()}
    return {name: error for name, error in errors.items() if not abs(error) <= TOLERANCE}


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("seeds", type=int, nargs=2)
    seeds, wrong = range(*parser.parse_args().seeds), 0
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            try:
                found = faults(seed, Path(folder))
            except (cutdg.InputError, cutdg.SolveError) as error:
                found = {"refused": str(error)}
        if found:
            wrong += 1
            print(seed, MESHES[seed % len(MESHES)], found, flush=True)
    print(f"{wrong} of {len(seeds)} are wrong")
