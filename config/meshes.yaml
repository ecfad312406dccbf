# Studies on meshes that the paper's theory covers, and its experiments do not.
studies:
  unstructured_2d:
    problem: problems/flower_2d.yaml
    set: {mesh: unstructured}
    cells: [8, 16, 32, 64, 128]
    orders: [1, 2, 3]
  unstructured_3d:
    problem: problems/flower_3d.yaml
    set: {mesh: unstructured}
    cells: [6, 12, 18, 24]
  unstructured_shifts:
    problem: problems/moving_ball.yaml
    set: {mesh: unstructured}
    shifts: 100
    measure: condition
    vary:
      penalty:
        g¹: {}
        none: {ghost_penalty: none}
  unstructured_scaling:
    problem: problems/disc.yaml
    set: {mesh: unstructured}
    cells: [8, 16, 32, 64, 128]
    shifts: 3
    measure: condition
    vary: {penalty: {g¹: {}}}
  adaptive_linear:
    problem: problems/l_shape.yaml
    measure: &estimated [errors, error_estimate]
    vary:
      step:
        1: {cells: 8, accuracy: 0.2}
        2: {cells: 16, accuracy: 0.08}
        3: {cells: 32, accuracy: 0.04}
        4: {cells: 64, accuracy: 0.02}
        5: {cells: 128, accuracy: 0.01}
      refinement: &refinements
        adaptive: {cells: 8}
        uniform: {accuracy: null}
  adaptive_cubic:
    problem: problems/l_shape.yaml
    set: {order: 3}
    measure: *estimated
    vary:
      step:
        1: {cells: 8, accuracy: 0.1}
        2: {cells: 12, accuracy: 0.01}
        3: {cells: 20, accuracy: 1e-3}
        4: {cells: 32, accuracy: 1e-4}
        5: {cells: 64, accuracy: 2e-5}
      refinement: *refinements
  adaptive_3d:
    problem: problems/l_shape.yaml
    set: {box: [[-1.13, 1.07], [-1.09, 1.11], [0, 1]]}
    measure: *estimated
    vary:
      step:
        1: {cells: [6, 6, 3], accuracy: 0.3}
        2: {cells: [12, 12, 6], accuracy: 0.13}
        3: {cells: [22, 22, 10], accuracy: 0.08}
        4: {cells: [44, 44, 20], accuracy: 0.045}
      refinement:
        adaptive: {cells: [6, 6, 3]}
        uniform: {accuracy: null}

figures:
  extras/unstructured_errors:
    title: Convergence on unstructured meshes
    caption: >-
      The experiments of Figure 2.4 and Table 2.1, on Delaunay meshes of randomly moved grid points.
    panels:
      - {study: unstructured_2d, title: 2D flower, y: error_h1, hue: order, slopes: [1, 2, 3]}
      - {study: unstructured_2d, title: 2D flower, y: error_l2, hue: order, slopes: [2, 3, 4]}
      - {study: unstructured_3d, title: 3D flower, y: error_h1, hue: order, slopes: 1}
      - {study: unstructured_3d, title: 3D flower, y: error_l2, hue: order, slopes: 2}
  extras/unstructured_condition:
    title: Condition numbers on unstructured meshes
    caption: >-
      Left: the experiment of Figure 2.8. Right: a disc against h, with the median and range over shifts.
    panels:
      - {study: unstructured_shifts, title: moving ball, x: shift, y: condition, hue: penalty}
      - {study: unstructured_scaling, title: disc, y: condition, hue: penalty, slopes: -2}
  extras/adaptive_against_uniform:
    title: Adaptive against uniform refinement
    caption: >-
      The error and its estimate at a re-entrant corner, against the number n of unknowns. The
      thin line has the optimal slope.
    columns: 3
    panels:
      - {study: adaptive_linear, title: "2D, order 1", x: unknowns, y: [error_energy, error_estimate], hue: refinement, slopes: -1/2}
      - {study: adaptive_cubic, title: "2D, order 3", x: unknowns, y: [error_energy, error_estimate], hue: refinement, slopes: -3/2}
      - {study: adaptive_3d, title: "3D, order 1", x: unknowns, y: [error_energy, error_estimate], hue: refinement, slopes: -1/3}
  extras/meshes:
    title: An unstructured and an adaptive mesh
    caption: >-
      The active cells of the flower's unstructured mesh, and of the L-shape's mesh for an accuracy
      of 0.001 at order 3.
    kind: meshes
    panels:
      - {study: unstructured_2d, title: unstructured, cells: 32}
      - {study: adaptive_cubic, title: adaptive, where: &shown {step: 3, refinement: adaptive}}
      - {study: adaptive_cubic, title: "its corner, 64 times enlarged", where: *shown, zoom: 64}

claims:
  unstructured_h1_rates:
    figure: extras/unstructured_errors
    statement: On unstructured meshes the H¹ error converges at order k.
    paper: k
    study: unstructured_2d
    y: error_h1
    each: order
    statistic: rate
    min: -0.15
    plus_order: true
    needs: {cells: 128}
  unstructured_l2_rates:
    figure: extras/unstructured_errors
    statement: On unstructured meshes the L² error converges at order k + 1.
    paper: k + 1
    study: unstructured_2d
    y: error_l2
    each: order
    statistic: rate
    min: 0.85
    plus_order: true
    needs: {cells: 128}
  unstructured_condition_insensitive:
    figure: extras/unstructured_condition
    statement: On an unstructured mesh, g¹ makes the condition number insensitive to the shift.
    paper: insensitive
    study: unstructured_shifts
    where: {penalty: g¹}
    y: condition
    statistic: spread
    max: 10
  unstructured_condition_bound:
    figure: extras/unstructured_condition
    statement: On unstructured meshes the condition number grows no faster than h⁻².
    paper: "−2"
    study: unstructured_scaling
    y: condition
    statistic: rate
    min: -2.15
    needs: {cells: 128}
