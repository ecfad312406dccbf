# An array of cylinders.
#
# This is one period of a square array of perfectly conducting cylinders, which almost touch at the
# area fraction 0.78. With one volt across the unit square, the energy $\int\kappa|\nabla u|^2$ is
# the array's effective conductivity. Its known value is 35.934.
#
# Run it with `cutdg solve cylinders.yaml --plot`.
box: [[0, 1], [0, 1]]
cells: 64
order: 3
materials:
  - {name: cylinder, kappa: 1e12, level_set: (x - 0.5)^2 + (y - 0.5)^2 - 0.78/pi}
  - {name: matrix, kappa: 1}
boundary:
  - {name: left, kind: dirichlet, where: x == 0, value: 0}
  - {name: right, kind: dirichlet, where: x == 1, value: 1}
  - neumann
