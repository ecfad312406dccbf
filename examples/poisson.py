"""−Δu = 1 on a disc, with u = 0 on its boundary."""

import cutdg

problem = cutdg.Problem(
    box=[[-1, 1], [-1, 1]], cells=16, level_set="hypot(x, y) - 0.7", order=2, source=1
)
result = cutdg.solve(problem)
print("u(0, 0) =", result.solution([0, 0]))  # 0.7² / 4
result.write_vtu("poisson.vtu")
