# The extras' plain case. The solution vanishes on the true circle, and on no other boundary.
box: [[-1, 1], [-1, 1]]
cells: 12
level_set: x**2 + y**2 - 0.53
exact: (x**2 + y**2 - 0.53)*cos(2*x - y + 0.5)
geometry: linear
safeguards: false
