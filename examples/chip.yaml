# A chip on a circuit board.
#
# A round chip produces 5 W. The problem is axisymmetric, with $x$ as the radius, in metres and
# kelvin. The board conducts a hundred times better along its plane than across it. The glue under
# the chip is a contact resistance, and `contact chip-board` is the heat that crosses it.
#
# Run it with `cutdg solve chip.yaml --plot`.
axisymmetric: true
box: [[0, 0.015], [-0.0016, 0.003]]
cells: [48, 15]
order: 2
accuracy: 0.01
materials:
  - {name: board, kappa: {xx: 30, yy: 0.3}, level_set: y}
  - {name: chip, kappa: 150, source: 5/(pi*0.005^2*0.002), level_set: "max(x - 0.005, y - 0.002)"}
contacts:
  - {between: [chip, board], resistance: 2e-4}
boundary:
  - {name: sink, kind: dirichlet, where: y == -0.0016, value: 293.15}
  - {name: air, kind: robin, alpha: 10, value: 10*293.15}
