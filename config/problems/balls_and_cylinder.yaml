# Table 3.1, right: balls of radius 0.8 at (±1, ±1, ±1) and a cylinder along x.
# That is what the text describes; the formula has δ in place of 1 − δ.
box: [[-1.1, 1.1], [-1.1, 1.1], [-1.1, 1.1]]
cells: 24
level_set: >-
  min(sqrt((abs(x) - 1)**2 + (abs(y) - 1)**2 + (abs(z) - 1)**2) - 0.8,
  sqrt(y**2 + z**2) - 0.6)
kappa: [1, 10]
exact:
  - sin(3*pi*x) + sin(3*pi*y) + sin(3*pi*z)
  - (cos(3*pi*x) + cos(3*pi*y) + cos(3*pi*z))/10
geometry: linear
data: interpolated
safeguards: false
