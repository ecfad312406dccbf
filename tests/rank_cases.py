"""Solve named cases on all ranks and on the first alone, and print both summaries as JSON.

Usage: mpiexec -n RANKS python rank_cases.py NAME...
"""

import json
import sys
import warnings
from pathlib import Path

from conftest import BALL, DISC
from hard_cases import CASES as HARD
from hard_cases import LEFT_TO_RIGHT
from material_cases import LAYOUTS, with_data
from physics_cases import keys_of

import cutdg

SQUARE = {"box": [[0, 1], [0, 1]], "cells": 24}
PENALTIES = ["face", "node_patch", "agglomerated", "face_patch"]
CASES = {
    name: keys
    | {
        "cells": 23 if len(keys["box"]) == 2 else 7,
        "ghost_penalty": PENALTIES[i % 4 * (len(keys["box"]) == 2)],
    }
    for i, (name, (keys, _)) in enumerate(HARD.items())
}
CASES |= {
    f"{layout}, {dimension}D{', patch' * (not smooth)}": with_data(
        layout, dimension, 4 - dimension, smooth
    )
    | {"cells": 24 // (dimension - 1)}
    for layout in LAYOUTS
    for dimension in (2, 3)
    for smooth in (True, False)
}
CASES |= {
    "floating conductors": SQUARE
    | {"level_set": "cos(4*pi*x) + cos(4*pi*y) + 1", "kappa": [1e16, 1], "solver": "cg"}
    | {"boundary": LEFT_TO_RIGHT, "probes": [[0.25, 0.25], [0.75, 0.7]]},
    "pure Neumann with contrast": SQUARE
    | {"level_set": "abs(x - 0.4 - 0.1*y) - 0.003", "kappa": [1, 1e6], "boundary": "neumann"}
    | {"order": 2, "exact": ["x*y", "x^2 - y"]},
    "levels behind a contact": SQUARE
    | {"materials": [{"level_set": "x - 0.43", "kappa": 1e7}, {"kappa": 1e6}], "solver": "cg"}
    | {"contacts": [{"between": [1, 2], "resistance": 1}], "boundary": LEFT_TO_RIGHT},
    "tiny electrode": SQUARE
    | {"level_set": -1, "source": 1, "kappa": {"xx": 1e4, "yy": 1}}
    | {"boundary": [{"kind": "robin", "alpha": 1e20, "where": "abs(y - 0.5) < 1e-5"}, "neumann"]},
    "thin body": SQUARE | {"level_set": "abs(y - 0.3 - 0.3*x^2) - 0.002", "order": 3, "source": 1},
    "grazed cells": SQUARE
    | {"level_set": "hypot(x - 0.52, y - 0.5) - 0.2502", "order": 2, "kappa": [3, 1], "source": 1},
    "linear slit": SQUARE
    | {"level_set": "0.002 - abs(x - 0.71)", "geometry": "linear", "boundary": LEFT_TO_RIGHT},
}

L_SHAPE = {
    "box": [[-1.13, 1.07], [-1.09, 1.11]],
    "cells": 8,
    "level_set": "max(abs(x) - 1, abs(y) - 1, min(x, y))",
    "source": 1,
}
CASES |= {
    "refined": L_SHAPE | {"order": 2, "accuracy": 0.005, "solver": "cg"},
    "refined for answers": L_SHAPE
    | {"precision": 0.01, "ghost_penalty": "local", "solver": "cg", "probes": [[-0.3, 0.5]]},
    "local, with no cut on a rank": SQUARE
    | {"level_set": "0.2 - hypot(x, y - 0.5)", "ghost_penalty": "local", "source": 1}
    | {"order": 2, "solver": "cg"},
    "refined on one layer": L_SHAPE | {"cells": [1, 8], "accuracy": 0.2},
    "refined to a limit": L_SHAPE | {"accuracy": 1e-4, "max_unknowns": 3000},
    "refined checkerboard": SQUARE
    | {"cells": 7, "level_set": "(x - 0.5)*(y - 0.5)", "kappa": [10, 1], "accuracy": 0.1}
    | {"boundary": LEFT_TO_RIGHT, "ghost_penalty": "node_patch"},
    "refined in 3D": L_SHAPE
    | {"box": [*L_SHAPE["box"], [0, 1]], "cells": [6, 6, 3], "accuracy": 0.4, "solver": "cg"},
    "mesh file": {
        "mesh": str(Path(__file__).parent / "mesh/gmsh/l_shape_4.1.msh"),
        "boundary": [{"kind": "dirichlet", "part": "notch", "value": 1}, "neumann"],
        "source": 1,
        "accuracy": 0.05,
    },
}
CASES |= {
    f"{name}, unstructured": CASES[name] | {"mesh": "unstructured"}
    for name in ("slit, oblique", "wire", "floating conductors", "two in a ball, 3D")
}

WAVE = {"exact": "sin(2*x + 1)*cos(3*y)", "solver": "cg"}
INTERFACE = {"kappa": [1, 100], "exact": ["sin(2*x + 1)*cos(3*y)", "x*y^3"], "solver": "cg"}
KINKED = "min(hypot(x - 0.31, y), hypot(x + 0.3, y - 0.1)) - 0.5"
SPOT = "exp(-((x - 0.01)^2 + y^2)/1e-7)/1e-7"
SMOOTH = {
    "all terms": keys_of("all", 2, 2, smooth=True) | {"solver": "cg"},
    "a peak on a rank's border": DISC | WAVE | {"source": SPOT, "order": 2},
    "linear boundary": BALL | WAVE | {"cells": 9},
    "linear interface": BALL
    | INTERFACE
    | {"cells": 7, "ghost_penalty": "node_patch", "solver": {"method": "cg", "tolerance": 1e-12}},
    "curved boundary": BALL | WAVE | {"cells": 6, "order": 2},
    "curved interface": DISC
    | INTERFACE
    | {"order": 3, "level_set": KINKED, "ghost_penalty": "agglomerated"},
    "interface on a rank's border": DISC | INTERFACE | {"level_set": "x", "order": 2},
    "idle rank": DISC | WAVE | {"level_set": "hypot(x + 1, y + 1) - 0.2", "order": 2},
    "idle rank, direct": DISC | WAVE | {"level_set": "x + y + 1.8", "solver": "direct"},
    "pure Neumann": DISC | WAVE | {"cells": 16, "boundary": "neumann"},
}
CASES |= SMOOTH

if __name__ == "__main__":
    from mpi4py import MPI

    warnings.simplefilter("ignore", cutdg.CutDGWarning)
    for name in sys.argv[1:]:
        problem = cutdg.Problem(**CASES[name])
        shared = cutdg.solve(problem, comm=MPI.COMM_WORLD).summary()
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps([name, shared, cutdg.solve(problem).summary()]), flush=True)
