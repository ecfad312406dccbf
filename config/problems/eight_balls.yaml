# Table 3.1, left: balls of radius 0.3 at (±0.5, ±0.5, ±0.5). The paper's "φ < 1" is read as φ < 0.
box: [[-1.1, 1.1], [-1.1, 1.1], [-1.1, 1.1]]
cells: 24
level_set: sqrt((abs(x) - 0.5)**2 + (abs(y) - 0.5)**2 + (abs(z) - 0.5)**2) - 0.3
kappa: [1, 1]
exact: sin(3*pi*x) + sin(3*pi*y) + sin(3*pi*z)
geometry: linear
data: interpolated
safeguards: false
