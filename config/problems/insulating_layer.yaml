# A poor conductor across a square. The resistances add up to 1 + 9999 t for a layer of thickness t;
# with that as the difference in u, the flux is exactly 1.
box: [[0, 1], [0, 1]]
cells: 32
level_set: abs(x - 1/2) - 1.6/64
kappa: [1e-4, 1]
dirichlet: x*(1 + 9999*1.6/32)
boundary:
  - {kind: dirichlet, name: left, where: x == 0}
  - {kind: dirichlet, name: through the layer, where: x == 1}
  - {kind: neumann, name: sides}
