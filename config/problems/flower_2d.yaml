# The paper's first boundary problem. It prints cos(atan2(y, x)), which has no petals;
# we read the factor 5 of the 3D flower.
box: [[-1.1, 1.1], [-1.1, 1.1]]
cells: 32
level_set: sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x))
exact: cos(2*pi*x)*cos(2*pi*y) + sin(2*pi*x)*sin(2*pi*y)
geometry: linear
safeguards: false
