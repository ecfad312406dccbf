# Figures 2.7 and 2.8. The paper gives no mesh size; ten cells are our choice.
box: [[-0.51, 0.51], [-0.51, 0.51], [-0.51, 0.51]]
cells: 10
level_set: x**2 + y**2 + z**2 - 0.25**2
source: 1
geometry: linear
safeguards: false
