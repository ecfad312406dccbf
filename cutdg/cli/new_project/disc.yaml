# A problem: the mesh and the shape that a method's V is built on.
box: [[-1, 1], [-1, 1]]
cells: 16
level_set: hypot(x, y) - 0.7
