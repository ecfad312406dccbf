# The disc of most examples.
box: [[-1, 1], [-1, 1]]
cells: 16
order: 2
level_set: hypot(x, y) - 0.7
