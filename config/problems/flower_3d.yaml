# Table 2.1. The printed errors are those of interpolated data.
box: [[-0.8, 0.8], [-0.8, 0.8], [-0.8, 0.8]]
cells: 24
level_set: sqrt(x**2 + y**2 + z**2) - 0.5 + (0.5/3.5)*cos(5*atan2(y, x))*cos(pi*z)
exact: exp(x + y + z)*cos(x + y + z)*sin(x + y + z)
geometry: linear
data: interpolated
safeguards: false
