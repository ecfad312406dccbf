# An L-shape in a box that does not follow it. The solution has the singularity of its corner, and
# is scaled to an energy of one, so that its absolute and relative errors are the same.
box: [[-1.13, 1.07], [-1.09, 1.11]]
cells: 8
level_set: max(abs(x) - 1, abs(y) - 1, min(x, y))
exact: hypot(x, y)**(2/3)*cos(2/3*atan2(x - y, -x - y))/sqrt(1.8362267)
source: 0
