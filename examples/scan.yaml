# One period of a cubic array of round pores, from the segmented scan that image.py makes. Run:
#   cutdg solve scan.yaml --plot
level_set: {image: scan.tif, spacing: 1/32}
cells: 16
boundary:
  - {name: cold, kind: dirichlet, where: x == 0, value: 0}
  - {name: hot, kind: dirichlet, where: x == 1, value: 1}
  - neumann
