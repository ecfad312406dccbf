# A domain for the drawings of Figures 2.1, 2.3 and 3.1.
box: [[-1, 1], [-1, 1]]
cells: 9
level_set: hypot(x, y) - 0.64 - 0.1*cos(3*atan2(y, x) + 0.8) - 0.04*sin(2*atan2(y, x))
geometry: curved
safeguards: false
