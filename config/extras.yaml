# Studies that the paper does not have.
studies:
  true_boundary:
    problem: problems/disc.yaml
    set: {dirichlet: 0}
    cells: [8, 16, 32, 64, 128]
    orders: [1, 2, 3]
    vary:
      geometry:
        curved: {geometry: curved}
        linear: {geometry: linear}
  penalties:
    problem: problems/disc.yaml
    orders: [1, 2, 3]
    shifts: 20
    measure: [errors, iterations, condition]
    vary: &penalties
      penalty:
        face: {ghost_penalty: face}
        gradient: {ghost_penalty: gradient}
        face patch: {ghost_penalty: face_patch}
        node patch: {ghost_penalty: node_patch}
        agglomerated: {ghost_penalty: agglomerated}
        local: {ghost_penalty: local}
  projection_accuracy:
    problem: problems/disc.yaml
    orders: [1, 2, 3]
    vary: &projection_weights
      penalty:
        face patch: {ghost_penalty: {kind: face_patch}}
        node patch: {ghost_penalty: {kind: node_patch}}
        agglomerated: {ghost_penalty: {kind: agglomerated}}
      gamma:
        0.1: {ghost_penalty: {gamma: 0.1}}
        1: {ghost_penalty: {gamma: 1}}
        10: {ghost_penalty: {gamma: 10}}
        100: {ghost_penalty: {gamma: 100}}
        1e3: {ghost_penalty: {gamma: 1e3}}
        1e4: {ghost_penalty: {gamma: 1e4}}
        1e5: {ghost_penalty: {gamma: 1e5}}
  projection_weights:
    problem: problems/disc.yaml
    # A straight sliver is the cut that asks most of a ghost penalty.
    set: {cells: 4, level_set: x - 1e-6}
    orders: [1, 2, 3]
    measure: smallest_beta
    vary: *projection_weights
  condition_scaling:
    problem: problems/disc.yaml
    cells: [8, 16, 32, 64, 128]
    orders: [1, 2, 3]
    shifts: 3
    measure: condition
  constants:
    problem: problems/disc.yaml
    set: {cells: 9}
    shifts: 100
    measure: constants
    vary: *penalties
  consistency:
    problem: problems/disc.yaml
    cells: [8, 16, 32, 64]
    orders: [1, 2, 3]
    measure: consistency
    vary: *penalties
  contrast_and_sliver:
    problem: problems/disc.yaml
    set: {box: [[0, 1], [0, 1]], cells: 8, exact: sin(2*x + y)}
    measure: [errors, condition]
    vary:
      weights:
        harmonic: {interface_weights: harmonic}
        cut volume: {interface_weights: cut_volume}
      sliver:
        sliver 10⁻² h: {level_set: x - 1/2 - 1e-2/8}
        sliver 10⁻⁵ h: {level_set: x - 1/2 - 1e-5/8}
        sliver 10⁻⁸ h: {level_set: x - 1/2 - 1e-8/8}
      contrast:
        1e-8: {kappa: [1, 1e-8]}
        1e-6: {kappa: [1, 1e-6]}
        1e-4: {kappa: [1, 1e-4]}
        1e-2: {kappa: [1, 1e-2]}
        1: {kappa: [1, 1]}
        1e2: {kappa: [1, 1e2]}
        1e4: {kappa: [1, 1e4]}
        1e6: {kappa: [1, 1e6]}
        1e8: {kappa: [1, 1e8]}
  smallest_beta:
    problem: problems/flower_2d.yaml
    orders: [1, 2, 3]
    shifts: 6
    measure: smallest_beta
    vary:
      domain:
        2D flower: {cells: 16}
        3D ball:
          box: [[-1, 1], [-1, 1], [-1, 1]]
          cells: 5
          level_set: x**2 + y**2 + z**2 - 0.3
        2D plane: {box: [[-1, 1], [-1, 1]], cells: 4, level_set: x + 0.5 - 1e-6}
        3D plane: {box: [[-1, 1], [-1, 1], [-1, 1]], cells: 3, level_set: x + 1/3 - 1e-6}
  readings_3d:
    problem: problems/flower_3d.yaml
    cells: [6, 12, 24]
    vary:
      reading:
        ours: {}
        h = diameter: {mesh_size: diameter}
        exact data: {data: exact}
  readings_flower:
    problem: problems/flower_2d.yaml
    cells: [8, 16, 32, 64]
    vary:
      reading:
        ours: {}
        no petals: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(atan2(y, x))"}
  readings_contrast:
    problem: problems/flower_high_contrast.yaml
    cells: [8, 16, 32, 64]
    vary:
      reading:
        ours: {}
        g without κ: {ghost_penalty: {times_kappa: false}, solver: direct}
        u₂ over κ₁: {exact: [sin(pi*(x - y))*cos(pi*(x + y)), sin(pi*(x + y)/2)*cos(pi*(x + y)/2)]}
  readings_balls:
    problem: problems/balls_and_cylinder.yaml
    cells: [6, 9, 12, 18, 24]
    vary:
      reading:
        ours: {}
        # Found by search, not read from the paper: see docs/departures.md.
        conjecture:
          kappa: [10, 1]
          exact: [sin(pi*x) + sin(pi*y) + sin(pi*z), cos(pi*x) + cos(pi*y) + cos(pi*z)]
  turned_flowers:
    problem: problems/flower_2d.yaml
    # The left of Figure 2.6 without a ghost penalty, where a few bad cuts decide what one sees.
    # Both readings of the flower are turned by ten small phases.
    set: {box: [[-0.8, 0.8], [-0.8, 0.8]], ghost_penalty: none}
    cells: [5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80, 85, 90, 95, 100]
    vary:
      flower:
        five petals, 0: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x) + 0)"}
        five petals, 0.01: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x) + 0.01)"}
        five petals, 0.02: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x) + 0.02)"}
        five petals, 0.03: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x) + 0.03)"}
        five petals, 0.04: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x) + 0.04)"}
        five petals, 0.05: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x) + 0.05)"}
        five petals, 0.06: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x) + 0.06)"}
        five petals, 0.07: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x) + 0.07)"}
        five petals, 0.08: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x) + 0.08)"}
        five petals, 0.09: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(5*atan2(y, x) + 0.09)"}
        as printed, 0: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(atan2(y, x) + 0)"}
        as printed, 0.01: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(atan2(y, x) + 0.01)"}
        as printed, 0.02: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(atan2(y, x) + 0.02)"}
        as printed, 0.03: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(atan2(y, x) + 0.03)"}
        as printed, 0.04: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(atan2(y, x) + 0.04)"}
        as printed, 0.05: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(atan2(y, x) + 0.05)"}
        as printed, 0.06: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(atan2(y, x) + 0.06)"}
        as printed, 0.07: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(atan2(y, x) + 0.07)"}
        as printed, 0.08: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(atan2(y, x) + 0.08)"}
        as printed, 0.09: {level_set: "sqrt(x**2 + y**2) - 0.6 - 0.2*cos(atan2(y, x) + 0.09)"}
  thin_layer:
    problem: problems/insulating_layer.yaml
    orders: [1, 2]
    vary:
      method:
        with safeguards: {safeguards: true}
        without safeguards: {safeguards: false}
      thickness_in_cells:
        0.1: {level_set: abs(x - 1/2) - 0.1/64, dirichlet: x*(1 + 9999*0.1/32)}
        0.2: {level_set: abs(x - 1/2) - 0.2/64, dirichlet: x*(1 + 9999*0.2/32)}
        0.4: {level_set: abs(x - 1/2) - 0.4/64, dirichlet: x*(1 + 9999*0.4/32)}
        0.8: {level_set: abs(x - 1/2) - 0.8/64, dirichlet: x*(1 + 9999*0.8/32)}
        1.6: {level_set: abs(x - 1/2) - 1.6/64, dirichlet: x*(1 + 9999*1.6/32)}
        1.95: {level_set: abs(x - 1/2) - 1.95/64, dirichlet: x*(1 + 9999*1.95/32)}
        2.05: {level_set: abs(x - 1/2) - 2.05/64, dirichlet: x*(1 + 9999*2.05/32)}
        3.2: {level_set: abs(x - 1/2) - 3.2/64, dirichlet: x*(1 + 9999*3.2/32)}
        6.4: {level_set: abs(x - 1/2) - 6.4/64, dirichlet: x*(1 + 9999*6.4/32)}

figures:
  extras/linear_against_curved:
    title: Linear against curved geometry
    caption: >-
      A disc with u = 0 on the true circle. A polygonal boundary holds the L² error to second order;
      curved geometry restores the elements' order.
    panels:
      - {study: true_boundary, y: error_h1, hue: order, style: geometry, slopes: [1, 2, 3]}
      - {study: true_boundary, y: error_l2, hue: order, style: geometry, slopes: [2, 3, 4]}
  extras/five_penalties:
    title: The paper's five ghost penalties, and local
    caption: >-
      A disc on 12 cells an axis, with default weights. Lines are medians over shifts, and bands the
      whole range. Iterations are to 1e-8. A cross at the top gives the share of the shifts at which
      CG failed; those count as infinitely many iterations, and the CSV has an empty field for them.
    panels:
      - {study: penalties, x: order, y: error_h1, hue: penalty}
      - {study: penalties, x: order, y: condition, hue: penalty}
      - {study: penalties, x: order, y: entries, hue: penalty}
      - {study: penalties, x: order, y: cg_iterations, hue: penalty}
  extras/projection_weights:
    title: Weights of the projection penalties
    caption: >-
      Top: on a straight sliver, too small a weight needs more than the paper's β = 50 (dotted).
      Bottom: on a disc, too large a weight costs accuracy.
    columns: 3
    panels:
      - {study: projection_weights, title: face patch, where: {penalty: face patch}, x: gamma, y: smallest_beta, hue: order, mark: 50}
      - {study: projection_weights, title: node patch, where: {penalty: node patch}, x: gamma, y: smallest_beta, hue: order, mark: 50}
      - {study: projection_weights, title: agglomerated, where: {penalty: agglomerated}, x: gamma, y: smallest_beta, hue: order, mark: 50}
      - {study: projection_accuracy, where: {penalty: face patch}, x: gamma, y: error_h1, hue: order}
      - {study: projection_accuracy, where: {penalty: node patch}, x: gamma, y: error_h1, hue: order}
      - {study: projection_accuracy, where: {penalty: agglomerated}, x: gamma, y: error_h1, hue: order}
  extras/condition_against_h:
    title: Condition number against h
    caption: >-
      A disc with the face penalty; medians and ranges over shifts. At higher orders the cut cells
      set a floor that does not depend on h, and h⁻² takes over only on finer meshes.
    panels: {study: condition_scaling, y: condition, hue: order, slopes: -2}
  extras/assumption_constants:
    title: The constants of EP1 to EP4
    caption: >-
      A disc. The best constants in the squared inequalities EP1, EP3 and EP4 at order 1, over
      shifts; and the seminorm of EP2 for orders 1 to 3. The weight of local is small, so its
      constant in EP1 levels off only on the thinnest cuts.
    panels:
      - {study: constants, x: shift, y: ep1, hue: penalty}
      - {study: consistency, y: ep2, hue: penalty, style: order}
      - {study: constants, x: shift, y: ep3, hue: penalty}
      - {study: constants, x: shift, y: ep4, hue: penalty}
  extras/contrast_and_sliver:
    title: Contrast with a vanishing sliver
    caption: >-
      A straight interface that leaves Ω₁ a sliver in one column of cells, with the face penalty and
      both kinds of interface weights. The curves for the three widths nearly coincide.
    panels:
      - {study: contrast_and_sliver, title: harmonic weights, where: {weights: harmonic}, x: contrast, y: error_h1, hue: sliver}
      - {study: contrast_and_sliver, title: cut volume weights, where: {weights: cut volume}, x: contrast, y: error_h1, hue: sliver}
      - {study: contrast_and_sliver, where: {weights: harmonic}, x: contrast, y: condition, hue: sliver}
      - {study: contrast_and_sliver, where: {weights: cut volume}, x: contrast, y: condition, hue: sliver}
  extras/smallest_beta:
    title: The smallest stable β
    caption: >-
      The least β for which the matrix is positive definite with the paper's γ; medians and ranges
      over shifts, of which the planes' last leaves a sliver. The paper's β = 50 is dotted.
    panels: {study: smallest_beta, x: order, y: smallest_beta, hue: domain, mark: 50}
  extras/thin_layer:
    title: The flux through a thin layer
    caption: >-
      A layer with κ = 10⁻⁴ crosses a square with κ = 1, along a line of a mesh of 32 cells an
      axis. The boundary values make the exact flux 1 (dotted) at every thickness. Below two
      cells the paper's method joins the layer's two sides, and the heat passes almost unhindered.
    panels: {study: thin_layer, x: thickness_in_cells, y: flux_through_the_layer, hue: method, style: order, mark: 1}
  extras/turned_flowers:
    title: Figure 2.6 without a ghost penalty, on twenty flowers
    caption: >-
      The flower with five petals and as printed, each with the phases 0, 0.01, …, 0.09. The line is
      the median and the band the whole range. Which meshes cut badly is a matter of chance, so the
      claims on Figure 2.6 without a penalty are judged on all twenty.
    panels:
      - {study: turned_flowers, y: error_h1, slopes: 1}
      - {study: turned_flowers, y: error_l2, slopes: 2}
  extras/readings:
    title: What our readings change
    caption: >-
      Order 1 with our reading of the paper, and with each alternative as printed. The last column
      is no reading but a conjecture, found by searching 72 set-ups for one that tracks the right
      half of Table 3.1: frequency π, κ = (10, 1), and u not divided by κ.
    columns: 4
    printed: printed_tables.csv
    panels:
      - {study: readings_3d, title: 3D flower, y: error_h1, hue: reading}
      - {study: readings_flower, title: 2D flower, y: error_h1, hue: reading}
      - {study: readings_contrast, title: high contrast, y: error_energy, hue: reading}
      - {study: readings_balls, title: balls and cylinder, y: error_energy, hue: reading, case: balls_and_cylinder}
      - {study: readings_3d, y: error_l2, hue: reading}
      - {study: readings_flower, y: error_l2, hue: reading}
      - {study: readings_contrast, y: error_l2, hue: reading}
      - {study: readings_balls, y: error_l2, hue: reading, case: balls_and_cylinder}
  extras/readings_table:
    title: What our readings change, in numbers
    caption: The errors of the figure above.
    kind: table
    panels:
      - {study: readings_3d, y: [error_energy, error_l2]}
      - {study: readings_flower, y: [error_energy, error_l2]}
      - {study: readings_contrast, y: [error_energy, error_l2]}
      - {study: readings_balls, y: [error_energy, error_l2]}
  extras/readings_conjecture:
    title: A conjecture for the right half of Table 3.1
    caption: >-
      Frequency π, κ = (10, 1), u not divided by κ, and interpolated data, beside the printed
      errors. A search found this set-up, so the agreement suggests it and proves nothing.
    kind: table
    printed: printed_tables.csv
    panels: {study: readings_balls, where: {reading: conjecture}, case: balls_and_cylinder, y: [error_energy, error_l2]}
  extras/table_3_1_lower_bound:
    title: A lower bound for Table 3.1
    caption: >-
      The distance from ∇u to the piecewise constants, on the uncut cells alone. No piecewise linear
      function has a smaller energy error, so a printed error below it belongs to another set-up.
    kind: table
    printed: printed_tables.csv
    panels:
      - {study: eight_balls, y: [lower_bound, error_energy]}
      - {study: balls_and_cylinder, y: [lower_bound, error_energy]}
