# One period of a square array of perfectly conducting cylinders, at area fraction 0.78.
# Its relative conductivity, which is the energy at unit voltage, is 35.934. Run:
#   cutdg solve cylinders.yaml --plot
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
