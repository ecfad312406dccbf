# Figure 3.2, bottom. The paper divides u₂ by κ₁; we read κ₂, as in its 3D case.
box: [[-1.1, 1.1], [-1.1, 1.1]]
cells: 32
level_set: sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x))
kappa: [1, 1e6]
exact:
  - sin(pi*(x - y))*cos(pi*(x + y))
  - sin(pi*(x + y)/2)*cos(pi*(x + y)/2)/1e6
geometry: linear
safeguards: false
