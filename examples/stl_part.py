"""Heat flows through a ring from an STL file: held at 1 on the left, and cooled elsewhere."""

import pyvista as pv

import cutdg

pv.ParametricTorus(ringradius=0.6, crosssectionradius=0.25, u_res=60, v_res=30, clean=True).save(
    "ring.stl"
)

problem = cutdg.Problem(
    level_set="ring.stl",
    boundary=[
        {"kind": "dirichlet", "where": "x < -0.7", "value": 1},
        {"kind": "robin", "alpha": 0.1, "value": 0},
    ],
)
result = cutdg.solve(problem)
print("volume =", result.volume)
print("temperature at the far side =", result.solution([0.6, 0, 0]))
result.plot("ring.png")
