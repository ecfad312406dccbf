# The paper's experiments. Unless a key says otherwise they use cutdg's defaults, which are the
# paper's: order 1, β = γ₀ = 50, γ₁ = γ₂ = γ₃ = 0.1. docs/departures.md lists our readings.
# Every problem file sets `safeguards: false`, which leaves the method exactly the paper's.
studies:
  flower_2d:
    problem: problems/flower_2d.yaml
    measure: [errors, best_approximation]
    set: {mesh_size: spacing, beta: 50, ghost_penalty: {kind: face, gamma: [50, 0.1, 0.1, 0.1]}}
    cells: [8, 16, 32, 64, 128]
    orders: [1, 2, 3]
  flower_3d:
    problem: problems/flower_3d.yaml
    cells: [6, 12, 24, 48, 96]
  non_nested:
    problem: problems/flower_2d.yaml
    set: {box: [[-0.8, 0.8], [-0.8, 0.8]]}
    cells: [5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80, 85, 90, 95, 100]
    vary:
      penalty:
        g¹: {}
        none: {ghost_penalty: none}
        full gradient: {ghost_penalty: gradient}
  shifted_flower:
    problem: problems/flower_2d.yaml
    # The paper's grid with h = 0.2, extended so that the flower stays inside.
    set: {box: [[-1.0, 1.2], [-1.0, 1.2]], cells: 11}
    shifts: 5000
    vary:
      penalty:
        g¹: {}
        none: {ghost_penalty: none}
        γ₀ = 0: {ghost_penalty: {gamma: [0, 0.1]}}
        γ₁ = 0: {ghost_penalty: {gamma: [50, 0]}}
  moving_ball:
    problem: problems/moving_ball.yaml
    shifts: 500
    measure: condition
    vary:
      penalty:
        g¹: {}
        none: {ghost_penalty: none}
        γ₀ = 0: {ghost_penalty: {gamma: [0, 0.1]}}
        γ₁ = 0: {ghost_penalty: {gamma: [50, 0]}}
        full gradient: {ghost_penalty: gradient}
        10⁻⁶ g¹: {ghost_penalty: {gamma: [50e-6, 0.1e-6]}}
        10⁻⁴ g¹: {ghost_penalty: {gamma: [50e-4, 0.1e-4]}}
        10⁻² g¹: {ghost_penalty: {gamma: [50e-2, 0.1e-2]}}
        10² g¹: {ghost_penalty: {gamma: [50e2, 0.1e2]}}
        10⁴ g¹: {ghost_penalty: {gamma: [50e4, 0.1e4]}}
        10⁶ g¹: {ghost_penalty: {gamma: [50e6, 0.1e6]}}
  flower_no_contrast:
    problem: problems/flower_no_contrast.yaml
    measure: [errors, best_approximation]
    cells: [8, 16, 32, 64, 128]
    orders: [1, 2, 3]
  flower_high_contrast:
    problem: problems/flower_high_contrast.yaml
    measure: [errors, best_approximation]
    set: {interface_weights: harmonic, ghost_penalty: {times_kappa: true}}
    cells: [8, 16, 32, 64, 128]
    orders: [1, 2, 3]
  eight_balls:
    problem: problems/eight_balls.yaml
    measure: [errors, lower_bound]
    cells: [6, 9, 12, 18, 24, 36, 48]
  balls_and_cylinder:
    problem: problems/balls_and_cylinder.yaml
    measure: [errors, lower_bound]
    cells: [6, 9, 12, 18, 24, 36, 48]

colours:
  # The extras' names for two of the paper's penalties.
  g¹: &face "#0173b2"
  face: *face
  full gradient: &gradient "#029e73"
  gradient: *gradient
  # Multiples of g¹ run from light to dark, through its own blue.
  10⁻⁶ g¹: "#d9c828"
  10⁻⁴ g¹: "#78c850"
  10⁻² g¹: "#22aca8"
  10² g¹: "#5a48b8"
  10⁴ g¹: "#5c1a70"
  10⁶ g¹: "#200820"

figures:
  fig_2_1_domain_and_meshes:
    title: "Figure 2.1: domain and meshes"
    caption: A domain with its boundary and outer normal, and the active part of a background mesh.
    kind: domain
    problem: problems/sketch.yaml
  fig_2_2_critical_cuts:
    title: "Figure 2.2: critical cuts"
    caption: >-
      Left: a sliver of width δ, whose faces do not shrink with its volume. Right: a boundary that
      only just passes the vertex x, so that the highlighted cells barely enter the form.
    kind: critical_cuts
    problem: problems/sketch.yaml
    set: {cells: 4}
  fig_2_3_ghost_face_walk:
    title: "Figure 2.3: a walk over ghost faces"
    caption: >-
      Left: jumps on F carry control from T₂ to the part of T₁ that lies over F. Right: the longest
      of this mesh's shortest walks from a cut cell to one that lies at least 90% in the domain.
    kind: ghost_walk
    problem: problems/sketch.yaml
  fig_2_4_convergence_2d:
    title: "Figure 2.4: convergence in 2D"
    caption: Errors on the 2D flower for orders 1 to 3, with the optimal slopes dashed.
    panels:
      - {study: flower_2d, y: error_h1, hue: order, slopes: [1, 2, 3]}
      - {study: flower_2d, y: error_l2, hue: order, slopes: [2, 3, 4]}
  table_2_1_convergence_3d:
    title: "Table 2.1: convergence in 3D"
    caption: Errors and rates on the 3D flower at order 1, each followed by the paper's value.
    kind: table
    printed: printed_tables.csv
    panels: {study: flower_3d, y: [error_h1, error_l2]}
  fig_2_5_solutions:
    title: "Figure 2.5: solutions"
    caption: >-
      Left: order 2 on the 2D flower's active mesh, with Γ drawn in. Right: order 1 on half of the
      3D flower's active mesh, and on the domain that emerges from it.
    kind: solutions
    panels:
      - {study: flower_2d, cells: 32, order: 2}
      - {study: flower_3d, cells: 48}
  fig_2_6_error_against_cut:
    title: "Figure 2.6: error against the cut"
    caption: >-
      The 2D flower at order 1. Left: twenty meshes that are not nested. Middle and right: one mesh
      with h = 0.2, and the domain shifted by δ(h, h). The paper leaves out the lower left panel.
      Its spikes are a matter of chance: most slightly turned flowers have none
      (extras/turned_flowers).
    columns: 3
    panels:
      - {study: non_nested, y: error_h1, hue: penalty, slopes: 1}
      - {study: shifted_flower, where: &on_or_off {penalty: [g¹, none]}, x: shift, y: error_h1, hue: penalty}
      - {study: shifted_flower, where: &partly {penalty: [γ₀ = 0, γ₁ = 0]}, x: shift, y: error_h1, hue: penalty}
      - {study: non_nested, y: error_l2, hue: penalty, slopes: 2}
      - {study: shifted_flower, where: *on_or_off, x: shift, y: error_l2, hue: penalty}
      - {study: shifted_flower, where: *partly, x: shift, y: error_l2, hue: penalty}
  fig_2_7_moving_ball:
    title: "Figure 2.7: the moving ball"
    caption: >-
      Left: the ball crosses one cube along its diagonal; three walls of the mesh are drawn.
      Right: the cut cells at one position. Blue ones hold almost none of Γ.
    kind: moving_ball
    problem: problems/moving_ball.yaml
    set: {shift: [0.3*0.102, 0.3*0.102, 0.3*0.102]}
  fig_2_8_condition_against_cut:
    title: "Figure 2.8: condition number against the cut"
    caption: >-
      The moving ball on ten cells an axis. Left: the face penalty g¹, parts of it, and the
      full-gradient penalty. Right: g¹ with both weights multiplied by a factor.
    panels:
      - study: moving_ball
        where: {penalty: [g¹, none, γ₀ = 0, γ₁ = 0, full gradient]}
        x: shift
        y: condition
        hue: penalty
      - study: moving_ball
        where: {penalty: [10⁻⁶ g¹, 10⁻⁴ g¹, 10⁻² g¹, g¹, 10² g¹, 10⁴ g¹, 10⁶ g¹]}
        x: shift
        y: condition
        hue: penalty
  fig_3_1_interface_meshes:
    title: "Figure 3.1: the meshes of an interface problem"
    caption: The background mesh, and each side's active mesh with its ghost faces.
    kind: interface_meshes
    problem: problems/sketch.yaml
    set: {kappa: [1, 1]}
  fig_3_2_interface_convergence_2d:
    title: "Figure 3.2: interface convergence in 2D"
    caption: Errors with the flower as an interface, for orders 1 to 3, with the optimal slopes dashed.
    panels:
      - {study: flower_no_contrast, title: "κ = (1, 1)", y: error_energy, hue: order, slopes: [1, 2, 3]}
      - {study: flower_no_contrast, title: "κ = (1, 1)", y: error_l2, hue: order, slopes: [2, 3, 4]}
      - {study: flower_high_contrast, title: "κ = (1, 10⁶)", y: error_energy, hue: order, slopes: [1, 2, 3]}
      - {study: flower_high_contrast, title: "κ = (1, 10⁶)", y: error_l2, hue: order, slopes: [2, 3, 4]}
  fig_3_3_eight_balls:
    title: "Figure 3.3: eight balls"
    caption: The solution on the eight balls and on the lower part of the box around them; κ = (1, 1).
    kind: solutions
    panels: {study: eight_balls, cells: 36}
  fig_3_4_balls_and_cylinder:
    title: "Figure 3.4: balls and cylinder"
    caption: >-
      Each side's solution, on its active mesh in one half of the box and on its physical domain in
      the other; κ = (1, 10). The gap between a ball and the cylinder is 0.014 wide, under a third of
      the finest h. No mesh resolves it, so the discrete interface joins the two and looks torn there.
    kind: solutions
    panels:
      - {study: balls_and_cylinder, cells: 24, sides: 1}
      - {study: balls_and_cylinder, cells: 24, sides: 2}
  table_3_1_interface_convergence_3d:
    title: "Table 3.1: interface convergence in 3D"
    caption: Errors and rates for both 3D interface problems at order 1, each followed by the paper's value.
    kind: table
    printed: printed_tables.csv
    panels:
      - {study: eight_balls, y: [error_energy, error_l2]}
      - {study: balls_and_cylinder, y: [error_energy, error_l2]}
