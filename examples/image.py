"""The effective conductivity of a porous solid, from a TIFF stack of its segmented scan.

The sample is one period of a cubic array of round pores, for which
Rayleigh's formula gives 0.7527.
"""

import numpy as np
import tifffile

import cutdg

z, y, x = np.indices((33, 33, 33)) / 32
distance = np.sqrt((x - x.round()) ** 2 + (y - y.round()) ** 2 + (z - z.round()) ** 2)
tifffile.imwrite("scan.tif", np.uint8(255) * (distance > 0.35))

problem = cutdg.Problem(
    level_set={"image": "scan.tif", "spacing": 1 / 32},  # so the sample is a unit cube
    cells=16,
    boundary=[
        {"name": "cold", "kind": "dirichlet", "where": "x == 0", "value": 0},
        {"name": "hot", "kind": "dirichlet", "where": "x == 1", "value": 1},
        "neumann",  # no flux through the rest
    ],
)
result = cutdg.solve(problem)
print("solid fraction =", result.volume)
print("conductivity =", result.fluxes["hot"])
result.plot("scan.png")
