# The gallery on coarse meshes, as CI runs it: ./run gallery --configfile coarse.yaml
results: results/coarse
output: results/coarse/figures
accepted: results/coarse/accepted
studies:
  upwind: {cells: [8, 16, 32]}
  upwind_shifts: {shifts: 5}
  forms: {cells: [8, 16, 32]}
  face_patches: {cells: [8, 16, 32]}
  l_shape: {parameters: {budget: [3000, 6000]}}
  thermal_bridge: {set: {cells: [7, 5, 7], accuracy: null}}
