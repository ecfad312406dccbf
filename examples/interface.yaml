# A conducting disc in a uniform field.
#
# Solve $\nabla\cdot(\kappa\nabla u) = 0$ with $\kappa = 9$ in a disc and $\kappa = 1$ around it.
# The solution has a closed form, which gives the values on the walls and the errors.
#
# Run it with `cutdg solve interface.yaml --plot`.
box: [[-1, 1], [-1, 1]]
cells: 24
order: 2
level_set: hypot(x, y) - 0.5
kappa: [9, 1]
source: 0
jump: 0
flux_jump: 0
exact: # gives the values on the walls, and the errors
  - 0.2*x
  - x - 0.2*x/(x^2 + y^2)
