# Coarse sizes that run every rule. The profile `smoke` applies them.
results: results/smoke
output: results/smoke/figures
studies:
  flower_2d: {cells: [8, 16]}
  flower_3d: {cells: [6, 12]}
  non_nested: {cells: [5, 10, 15]}
  shifted_flower: {shifts: 20}
  moving_ball: {shifts: 4}
  flower_no_contrast: {cells: [8, 16]}
  flower_high_contrast: {cells: [8, 16]}
  eight_balls: {cells: [6, 9]}
  balls_and_cylinder: {cells: [6, 9]}
  true_boundary: {cells: [8, 16]}
  penalties: {shifts: 2}
  projection_weights: {orders: [1, 2]}
  projection_accuracy: {orders: [1, 2]}
  condition_scaling: {cells: [8, 16], shifts: 1}
  constants: {shifts: 4}
  consistency: {cells: [8, 16]}
  smallest_beta: {shifts: 1, orders: [1, 2]}
  readings_3d: {cells: [6, 12]}
  readings_flower: {cells: [8, 16]}
  readings_contrast: {cells: [8, 16]}
  readings_balls: {cells: [6, 9]}
  turned_flowers: {cells: [5, 10, 15]}
  thin_layer: {orders: 1}
  unstructured_2d: {cells: [8, 16], orders: [1, 2]}
  unstructured_3d: {cells: [5, 8]}
  unstructured_shifts: {shifts: 2, set: {mesh: unstructured, cells: 6}}
  unstructured_scaling: {cells: [8, 16], shifts: 1}
  adaptive_linear:
    vary:
      step: {1: {accuracy: 0.2}, 3: {cells: 12, accuracy: 0.1}}
      refinement: {adaptive: {cells: 8}, uniform: {accuracy: null}}
  adaptive_cubic:
    vary:
      step: {1: {accuracy: 0.2}, 3: {cells: 12, accuracy: 0.01}}
      refinement: {adaptive: {cells: 8}, uniform: {accuracy: null}}
  adaptive_3d:
    vary:
      step: {1: {cells: [6, 6, 3], accuracy: 0.3}, 2: {cells: [8, 8, 4], accuracy: 0.18}}
      refinement: {adaptive: {cells: [6, 6, 3]}, uniform: {accuracy: null}}
