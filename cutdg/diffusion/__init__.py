"""The diffusion problem −∇·(κ∇u) + … = f and the paper's method, written with `cutdg.fem`."""
