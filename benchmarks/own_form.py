"""Assemble SIPG with a varying coefficient, as a user of `cutdg.fem` would. Usage: own_form.py FILE

`peer_form.py` has the same form in ngsxfem. Both print their seconds, and a(w, w) for a linear w.
"""

import json
import sys
import time
from typing import Any

import numpy as np

from cutdg import Problem
from cutdg.fem import Space, dot, jump, mean


def kappa(at: Any) -> Any:
    return 2 + np.sin(3 * at.x[0]) * at.x[1]


def on_faces(u: Any, v: Any, at: Any) -> Any:
    penalty = 50 / at.h * jump(u.value) * jump(v.value)
    return kappa(at) * (penalty - mean(u.dn) * jump(v.value) - jump(u.value) * mean(v.dn))


def main(path: str) -> None:
    V = Space(Problem.from_file(path))
    w, start = V.interpolate("x + 2*y"), time.perf_counter()
    matrix = V.matrix(lambda u, v, at: kappa(at) * dot(u.grad, v.grad), "cells")
    matrix += V.matrix(on_faces, "faces") + V.matrix(on_faces, "boundary")
    energy = w.coefficients.ravel() @ (matrix @ w)  # which sums the local matrices
    seconds = time.perf_counter() - start
    print(json.dumps({"unknowns": V.unknowns, "seconds": seconds, "energy": energy}))


if __name__ == "__main__":
    main(sys.argv[1])
