"""The effective conductivity of a plate with holes, from a segmented image."""

import numpy as np

import cutdg

x, y = np.meshgrid(*[np.linspace(0, 1, 301)] * 2, indexing="ij")
np.save("plate.npy", np.hypot(3 * x % 1 - 0.5, 3 * y % 1 - 0.5) > 0.25)

problem = cutdg.Problem(
    box=[[0, 1], [0, 1]],
    cells=60,
    level_set="plate.npy",
    boundary=[
        {"kind": "dirichlet", "where": "x == 0", "value": 0},
        {"kind": "neumann", "where": "x == 1", "value": 1},
        "neumann",  # no flux through the rest
    ],
)
result = cutdg.solve(problem)
right_wall = np.column_stack([np.ones(100), np.linspace(0, 1, 100)])
print("conductivity =", 1 / result.solution(right_wall).mean())
result.plot("plate.png")
