# A capacitor.
#
# A wire of radius $a = 0.05$ is at one volt. It lies at the distance $d = 0.5$ from the axis of an
# earthed pipe of radius $b = 1$. With $\kappa$ as the permittivity, the wire's flux is its charge,
# and so equals the capacitance
#
# $$\frac{2\pi\kappa}{\operatorname{arcosh}((a^2 + b^2 - d^2) / (2ab))} = 4.6423.$$
#
# Run it with `cutdg solve capacitor.yaml --plot`.
box: [[-1.1, 1.1], [-1.1, 1.1]]
cells: 16 # the wire is smaller than a cell
order: 2
level_set: max(hypot(x, y) - 1, 0.05 - hypot(x - 0.5, y))
kappa: 2 # the permittivity
boundary:
  - {name: wire, kind: dirichlet, where: x^2 + y^2 < 0.8^2, value: 1}
