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
  drums: {cells: [10], parameters: {tolerance: 2e-2}}
  thermal_bridge: {set: {cells: [7, 5, 7], accuracy: null}}
  cutfem: {cells: [32, 48, 64], orders: [2]}
  membrane: {cells: [8]}
  stokes: {cells: [8, 16], orders: [1, 2]}
  cylinder_array: {cells: [16]}
  sphere_array: {cells: [3], orders: [1]}
  cylinder:
    set:
      box: [[0, 2.2], [0, 0.41]]
      cells: [22, 4]
      level_set: 0.05 - hypot(x - 0.2, y - 0.2)
      order: 2
    parameters: {refinements: 3}
  drop: {cells: [6]}
  travelling_disc: {cells: [16, 32]}
  time_steps: {cells: [12], parameters: {steps: [3, 6]}}
  merging_drops: {set: {box: [[-1.35, 1.35], [-0.6, 0.6]], cells: [18, 8], level_set: -1, order: 1}}
  torsion: {cells: [12], parameters: {steps: 3}}
  torus: {cells: [8, 10], orders: [1]}
  sphere: {cells: [4, 6], orders: [1]}
  circle: {cells: [32, 64]}
  surface_condition: {cells: [6, 9]}
  surface_shifts: {shifts: 3, set: {cells: 6}}
  harmonics: {cells: [5]}
  bulk_surface: {cells: [4, 6], orders: [1]}
