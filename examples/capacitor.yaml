# A wire of radius a = 0.05 at one volt, d = 0.5 off the axis of an earthed pipe of radius b = 1.
# The flux is the charge, and the capacitance is 2π κ / acosh((a² + b² − d²) / (2ab)) = 4.6423. Run:
#   cutdg solve capacitor.yaml --plot
box: [[-1.1, 1.1], [-1.1, 1.1]]
cells: 16 # the wire is smaller than a cell
order: 2
level_set: max(hypot(x, y) - 1, 0.05 - hypot(x - 0.5, y))
kappa: 2 # the permittivity
boundary:
  - {name: wire, kind: dirichlet, where: x^2 + y^2 < 0.8^2, value: 1}
