# A thermal bridge.
#
# An iron bar passes through a slab of insulation, with air at 0 and 1 degrees on the two sides.
# The standard gives a heat flow of 0.540 W, and 0.805 degrees at the warmest point of the cold face.
#
# Run it with `cutdg solve thermal_bridge.yaml --plot`.
#
# Literature: ISO 10211, case 4.
box: [[-0.5, 0.5], [0, 0.6], [-0.5, 0.5]]
cells: [11, 7, 11] # the bar is about one cell across, and follows none
order: 2
accuracy: 0.04 # u is singular along the bar's edges
materials:
  - {name: iron, kappa: 50, level_set: "max(abs(x) - 0.05, abs(z) - 0.025)"}
  - {name: insulation, kappa: 0.1, level_set: y - 0.2}
boundary: # a surface resistance of 0.1 is alpha = 10, and value is alpha times the air's temperature
  - {name: cold, kind: robin, where: y == 0, alpha: 10, value: 0}
  - {name: edges, kind: neumann, where: abs(x) == 0.5 or abs(z) == 0.5}
  - {name: warm, kind: robin, alpha: 10, value: 10}
probes: [[0, 0, 0]]
