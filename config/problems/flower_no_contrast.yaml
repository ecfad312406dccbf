# Figure 3.2, top: the flower as an interface that the solution does not notice.
box: [[-1.1, 1.1], [-1.1, 1.1]]
cells: 32
level_set: sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x))
kappa: [1, 1]
exact: cos(2*pi*x)*cos(2*pi*y) + sin(2*pi*x)*sin(2*pi*y)
geometry: linear
safeguards: false
