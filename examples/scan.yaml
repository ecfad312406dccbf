# The conductivity of a scan.
#
# `scan.tif`, which `image.py` makes, is a segmented image of one period of a cubic array of round
# pores. With a unit temperature difference across the unit cube, the flux is the effective
# conductivity. Rayleigh's formula gives 0.7527.
#
# Run it with `cutdg solve scan.yaml --plot`.
level_set: {image: scan.tif, spacing: 1/32}
cells: 16
boundary:
  - {name: cold, kind: dirichlet, where: x == 0, value: 0}
  - {name: hot, kind: dirichlet, where: x == 1, value: 1}
  - neumann
