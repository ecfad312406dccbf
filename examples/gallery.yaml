# The gallery: each example with its study, its figure and its claims. In this folder, run:
#   cutdg reproduce --configfile gallery.yaml
paper: false
title: The gallery of cutdg

studies:
  upwind:
    problem: disc.yaml
    set: &light {ghost_penalty: {gamma: [0.1, 0.1, 0.1, 0.1]}}
    method: upwind
    cells: [8, 16, 32, 64]
    orders: [1, 2, 3]
  upwind_shifts:
    problem: disc.yaml
    set: {order: 1, safeguards: false}
    method: upwind_condition
    shifts: 50
    vary:
      penalty: {ghost penalty: *light, none: {ghost_penalty: none}}
  forms:
    problem: disc.yaml
    cells: [8, 16, 32, 64]
    vary:
      example:
        reaction: {method: reaction}
        non-symmetric: {method: nonsymmetric}
        advection and diffusion: {method: advection}
        heat: {method: heat, order: 1}
        Newton: {method: newton}
  face_patches:
    problem: disc.yaml
    set: {exact: sin(2*x) * exp(y)}
    cells: [8, 16, 32, 64]
    measure: [errors, condition]
    vary:
      penalty: {g¹: {}, face patches: {method: face_patches}}
  l_shape:
    problem: disc.yaml
    set:
      box: [[-1.13, 1.2], [-1.2, 1.1]]
      cells: 8
      level_set: max(min(x, y), abs(x) - 1, abs(y) - 1)
    method: l_shape
    parameters: {budget: [3000, 6000, 12000, 24000]}
  drums:
    problem: disc.yaml
    set: {box: [[-3.2, 3.3], [-3.1, 3.4]], cells: 14, order: 3}
    method: drums
    parameters: {tolerance: 2e-4}
    vary:
      drum:
        first:
          level_set: max(x - y - 4, x - 3, y - x - 4, -2 - x - y, min(y - 1, x + 1), min(-1 - y, 1 - x))
        second:
          level_set: max(x + y - 2, y - 3, -3 - x, -2 - x - y, min(y - 1, x + 1), min(-1 - y, x - 1))
  cutfem:
    problem: disc.yaml
    set:
      box: [[-1.1, 1.1], [-1.1, 1.1]]
      level_set: hypot(x, y) - 0.6 - 0.2*cos(5*atan2(y, x))
    method: cutfem
    cells: [16, 32, 64, 128]
    orders: [1, 2]
    parameters: {continuous: [false, true]}
  membrane:
    problem: disc.yaml
    set:
      box: [[0, 3.3], [0, 3.3]]
      level_set: max(1 - (x/2)^2 - y^2, (x/3.25)^2 + (y/2.75)^2 - 1)
      order: 3
    method: membrane
    cells: [16, 32, 64]
  stokes: {problem: disc.yaml, method: stokes, cells: [8, 16, 32], orders: [1, 2, 3]}
  cylinder_array:
    problem: disc.yaml
    set: {box: [[0, 0.5], [0, 0.5]], cells: 24}
    method: arrays
    vary:
      array:
        dilute: {level_set: "sqrt(0.2/pi) - hypot(x, y)"}
        dense: {level_set: "sqrt(0.5/pi) - hypot(x, y)"}
  sphere_array:
    problem: disc.yaml
    set:
      box: [[0, 0.5], [0, 0.5], [0, 0.5]]
      cells: 8
      level_set: (3*0.125/(4*pi))^(1/3) - sqrt(x^2 + y^2 + (z - 0.5)^2)
    method: arrays
  cylinder:
    problem: disc.yaml
    set:
      box: [[0, 2.2], [0, 0.41]]
      cells: [33, 6]
      level_set: 0.05 - hypot(x - 0.2, y - 0.2)
      order: 3
    method: cylinder
    parameters: {refinements: 6}
  drop: {problem: disc.yaml, set: {kappa: [1, 1]}, method: drop} # two values make two materials
  travelling_disc:
    problem: disc.yaml
    set: &track {box: [[-0.7, 0.9], [-0.7, 0.7]], level_set: "hypot(x, y) - 0.5", order: 1}
    method: travelling_disc
    cells: [8, 16, 32, 64]
  time_steps:
    problem: disc.yaml
    set: {<<: *track, cells: 20, order: 3}
    method: travelling_disc
    parameters: {steps: [4, 8, 16]}
  merging_drops:
    problem: disc.yaml
    set: {box: [[-1.35, 1.35], [-0.6, 0.6]], cells: [54, 24], level_set: -1, order: 1}
    method: merging_drops
  torsion:
    problem: disc.yaml
    set: {box: [[-1.03, 1], [-1.03, 1]], cells: 32, level_set: -1}
    method: torsion
    parameters: {steps: 12}
  torus:
    problem: disc.yaml
    set:
      box: &cube [[-1.5, 1.5], [-1.5, 1.5], [-1.5, 1.5]]
      level_set: hypot(hypot(x, y) - 1, z) - 0.4
    method: laplace_beltrami
    parameters: {shape: torus}
    cells: [24, 36, 54]
    orders: [1, 2]
  sphere:
    problem: disc.yaml
    set: &sphere {box: *cube, level_set: "sqrt(x^2 + y^2 + z^2) - 1"}
    method: laplace_beltrami
    parameters: {shape: sphere}
    cells: [12, 18, 27]
    orders: [1, 2]
  circle:
    problem: disc.yaml
    set: &circle {box: [[-1.5, 1.5], [-1.5, 1.5]], level_set: "hypot(x, y) - 1"}
    method: laplace_beltrami
    parameters: {shape: circle}
    cells: [16, 32, 64, 128]
    orders: [1, 2, 3]
  surface_condition:
    problem: disc.yaml
    method: surface_condition
    cells: [16, 32, 64]
    vary: &surfaces
      shape:
        circle at order 1: {<<: *circle, order: 1}
        circle at order 3: {<<: *circle, order: 3}
        sphere at order 1: {<<: *sphere, order: 1}
  surface_shifts:
    problem: disc.yaml
    set: {cells: 8}
    method: surface_condition
    shifts: 50
    vary: *surfaces
  harmonics: {problem: disc.yaml, set: {<<: *sphere, cells: 16}, method: harmonics}
  bulk_surface:
    problem: disc.yaml
    set: *sphere
    method: bulk_surface
    cells: [16, 24, 36]
    orders: [1, 2]
  interface: {problem: interface.yaml, cells: [12, 24, 48]}
  capacitor: {problem: capacitor.yaml}
  cylinders: {problem: cylinders.yaml}
  chip: {problem: chip.yaml}
  thermal_bridge: {problem: thermal_bridge.yaml}
  scan: {problem: scan.yaml}

figures:
  upwind:
    title: Advection and reaction with upwind fluxes
    caption: >-
      Left: the error on a disc, with slopes k + 1. Right: the condition number at order 1 as the
      disc moves through one cell.
    panels:
      - {study: upwind, y: error_l2, hue: order, slopes: [2, 3, 4]}
      - {study: upwind_shifts, x: shift, y: condition, hue: penalty}
  forms:
    title: Five methods written as forms
    caption: The errors on a disc. The heat equation is solved at order 1, and the others at order 2.
    panels:
      - {study: forms, where: {example: &cubic [reaction, advection and diffusion, Newton]}, y: error_l2, hue: example, slopes: [3]}
      - {study: forms, where: {example: heat}, y: error_l2, hue: example, slopes: [2]}
      - {study: forms, where: {example: non-symmetric}, y: error_energy, hue: example, slopes: [2]}
    columns: 3
  face_patches:
    title: A ghost penalty of your own
    caption: The paper's method at order 2, with its face penalty and with a penalty on face patches.
    panels:
      - {study: face_patches, y: error_l2, hue: penalty, slopes: [3]}
      - {study: face_patches, y: condition, hue: penalty, slopes: [-2]}
  l_shape:
    title: Refinement on an L-shape
    caption: The error at order 2, and the residual estimate divided by it.
    panels:
      - {study: l_shape, x: unknowns, y: error_energy, slopes: [-1]}
      - {study: l_shape, x: unknowns, y: efficiency}
  drums:
    title: Two drums with the same eigenvalues
    caption: The first mode of each, on the mesh that was refined for the first four.
    kind: solutions
    panels:
      - {study: drums, where: {drum: first}}
      - {study: drums, where: {drum: second}}
  cutfem:
    title: Cut DG beside continuous CutFEM
    caption: The errors on the paper's flower, against the mesh size and against the unknowns.
    panels:
      - {study: cutfem, y: error_l2, hue: order, style: continuous, slopes: [2, 3]}
      - {study: cutfem, x: unknowns, y: error_l2, hue: order, style: continuous}
  membrane:
    title: The elliptic membrane
    caption: The displacement in metres, at order 3.
    kind: solutions
    panels: [{study: membrane, cells: 32}]
  stokes:
    title: Stokes flow with equal orders
    caption: The errors of the velocity and of the pressure.
    panels:
      - {study: stokes, y: error_velocity, hue: order, slopes: [2, 3, 4]}
      - {study: stokes, y: error_pressure, hue: order, slopes: [1, 2, 3]}
  arrays:
    title: Flow through periodic arrays
    caption: The velocity in a quarter of a cell with a cylinder, and in an eighth of one with a sphere.
    kind: solutions
    panels:
      - {study: cylinder_array, where: {array: dilute}}
      - {study: sphere_array}
  cylinder:
    title: Flow past a cylinder
    caption: The velocity at a Reynolds number of 20.
    kind: solutions
    panels: [{study: cylinder}]
  drop:
    title: A drop at rest
    caption: The pressure.
    kind: solutions
    panels: [{study: drop}]
  travelling_disc:
    title: The travelling disc
    caption: >-
      The error at the final time. Left: order 1, with a time step proportional to h. Right: order 3
      on one mesh.
    panels:
      - {study: travelling_disc, y: error_l2, slopes: [2]}
      - {study: time_steps, x: steps, y: error_l2, slopes: [-2]}
  merging_drops:
    title: Two drops that merge
    caption: The concentration from t = 0 to t = 0.6.
    kind: animation
    panels: [{study: merging_drops}]
  torsion:
    title: From an L-shape to the disc
    caption: The solution u on the domain of each step.
    kind: animation
    panels: [{study: torsion}]
  laplace_beltrami:
    title: The Laplace–Beltrami equation
    caption: The errors on a circle, a sphere and a torus.
    columns: 3
    panels:
      - {study: circle, title: circle, y: error_l2, hue: order, slopes: [2, 3, 4]}
      - {study: sphere, title: sphere, y: error_l2, hue: order, slopes: [2, 3]}
      - {study: torus, title: torus, y: error_l2, hue: order, slopes: [2, 3]}
  surface_condition:
    title: Condition numbers on surfaces
    caption: Against the mesh size, and as the surface moves through one cell.
    panels:
      - {study: surface_condition, y: condition, hue: shape, slopes: [-2]}
      - {study: surface_shifts, x: shift, y: condition, hue: shape}
  harmonics:
    title: A spherical harmonic
    caption: The ninth eigenfunction of the sphere, at order 2.
    kind: solutions
    panels: [{study: harmonics}]
  bulk_surface:
    title: A ball coupled to its sphere
    caption: The errors in the ball and on the sphere.
    panels:
      - {study: bulk_surface, y: error_bulk, hue: order, slopes: [2, 3]}
      - {study: bulk_surface, y: error_surface, hue: order, slopes: [2, 3]}
  interface:
    title: A conducting disc in a uniform field
    caption: The errors at order 2.
    panels:
      - {study: interface, y: [error_l2, error_energy], slopes: [3]}
  answers:
    title: Problem files with known answers
    caption: Each is solved by the built-in method.
    kind: table
    panels:
      - {study: capacitor, y: flux_wire}
      - {study: cylinders, y: energy}
      - {study: chip, y: [flux_sink, flux_air]}
      - {study: thermal_bridge, y: [flux_warm, probe_1]}
      - {study: scan, y: flux_hot}

claims:
  upwind_rate:
    figure: upwind
    statement: The L² error falls at least like h^(k + 1/2).
    study: upwind
    each: order
    y: error_l2
    statistic: rate
    min: 0.5
    plus_order: true
  upwind_stabilised:
    figure: upwind
    statement: With the ghost penalty, the cut changes the condition number by less than a factor of 10.
    study: upwind_shifts
    where: {penalty: ghost penalty}
    y: condition
    statistic: spread
    max: 10
  upwind_unstabilised:
    figure: upwind
    statement: Without it, the factor is above 1000.
    study: upwind_shifts
    where: {penalty: none}
    y: condition
    statistic: spread
    min: 1000
    needs: {shifts: 50}
  cubic_rates: &rate
    figure: forms
    statement: At order 2 the L² error falls like h³.
    study: forms
    where: {example: *cubic}
    each: example
    y: error_l2
    statistic: rate
    min: 2.8
  heat_rate:
    <<: *rate
    statement: Crank–Nicolson steps at order 1 converge like h² in L².
    where: {example: heat}
    min: 1.8
  nonsymmetric_rate:
    <<: *rate
    statement: The gradient of the non-symmetric method converges like h².
    where: {example: non-symmetric}
    y: error_energy
    min: 1.8
  newton_order:
    <<: *rate
    statement: Newton's method converges quadratically.
    where: {example: Newton}
    y: newton_order
    statistic: finest
    min: 1.8
  face_patches_rate:
    figure: face_patches
    statement: With either penalty the L² error falls like h³.
    study: face_patches
    each: penalty
    y: error_l2
    statistic: rate
    min: 2.8
  face_patches_condition:
    figure: face_patches
    statement: The condition number grows no faster than h⁻².
    study: face_patches
    each: penalty
    y: condition
    statistic: rate
    min: -2.2
  l_shape_rate:
    figure: l_shape
    statement: With n unknowns the error falls like 1/n, where uniform meshes give n^(−1/3).
    study: l_shape
    x: unknowns
    y: error_energy
    statistic: rate
    max: -0.9
  l_shape_estimate:
    figure: l_shape
    statement: The estimate stays proportional to the error.
    study: l_shape
    y: efficiency
    statistic: spread
    max: 1.5
  drums:
    figure: drums
    statement: The first four eigenvalues of both drums are within 1e-4 of Driscoll's.
    paper: 2.537944, 3.655510, 5.175559, 6.537557
    study: drums
    each: drum
    y: deviation
    statistic: largest
    max: 1e-4
    needs: {cells: 14}
  interface_rate:
    figure: interface
    statement: The L² error falls like h³.
    study: interface
    y: error_l2
    statistic: rate
    min: 2.8
  capacitor: &answer
    figure: answers
    statement: The capacitance is that of the closed form, within 0.5%.
    paper: 4.6423
    study: capacitor
    y: flux_wire
    statistic: finest
    min: 4.6423 * 0.995
    max: 4.6423 * 1.005
  cylinders:
    <<: *answer
    statement: The array of cylinders has its known conductivity, within 0.1%.
    paper: 35.934
    study: cylinders
    y: energy
    min: 35.934 * 0.999
    max: 35.934 * 1.001
  chip:
    <<: *answer
    statement: Less heat crosses the glue than the chip's 5 W, and more than 90% of it does.
    paper: below 5
    study: chip
    y: contact_chip_board
    min: 4.5
    max: 5
  thermal_bridge_flow:
    <<: *answer
    statement: The heat flow is that of ISO 10211, within 1%.
    paper: 0.540
    study: thermal_bridge
    y: flux_warm
    min: 0.540 * 0.99
    max: 0.540 * 1.01
    needs: {cells: 11}
  thermal_bridge_temperature:
    <<: *answer
    statement: The warmest point of the cold face is that of ISO 10211, within 0.005 K.
    paper: 0.805
    study: thermal_bridge
    y: probe_1
    min: 0.800
    max: 0.810
    needs: {cells: 11}
  scan:
    <<: *answer
    statement: The porous solid has the conductivity of Rayleigh's formula, within 1%.
    paper: 0.7527
    study: scan
    y: flux_hot
    min: 0.7527 * 0.99
    max: 0.7527 * 1.01
  cutfem: &optimal
    figure: cutfem
    statement: With either space the L² error falls like h^(k + 1).
    study: cutfem
    each: [order, continuous]
    y: error_l2
    statistic: rate
    min: 0.8
    plus_order: true
  membrane:
    figure: membrane
    statement: The stress at the inner ellipse's end is NAFEMS's, within 0.5%.
    paper: 92.7
    study: membrane
    y: stress
    statistic: finest
    min: 92.7 * 0.995
    max: 92.7 * 1.005
    needs: {cells: 64}
  stokes_velocity:
    <<: *optimal
    figure: stokes
    statement: The velocity's L² error falls like h^(k + 1).
    study: stokes
    each: order
    y: error_velocity
  stokes_pressure:
    <<: *optimal
    figure: stokes
    statement: The pressure's L² error falls at least like h^k.
    study: stokes
    each: order
    y: error_pressure
    min: 0
  dilute_cylinders: &drag
    figure: arrays
    statement: At φ = 0.2 the drag is Sangani and Acrivos's, within 0.2%.
    paper: 51.53
    study: cylinder_array
    where: {array: dilute}
    y: drag
    statistic: finest
    min: 51.53 * 0.998
    max: 51.53 * 1.002
  dense_cylinders:
    <<: *drag
    statement: At φ = 0.5 the drag is Sangani and Acrivos's, within 0.2%.
    paper: 532.55
    where: {array: dense}
    min: 532.55 * 0.998
    max: 532.55 * 1.002
  spheres:
    figure: arrays
    statement: The drag of the spheres is Zick and Homsy's, within 1%.
    paper: 4.292
    study: sphere_array
    y: drag
    statistic: finest
    min: 4.292 * 0.99
    max: 4.292 * 1.01
    needs: {cells: 8}
  cylinder_drag: &benchmark
    figure: cylinder
    statement: The drag coefficient is that of Schäfer and Turek's benchmark, within 0.5%.
    paper: 5.579535
    study: cylinder
    y: drag
    statistic: finest
    min: 5.579535 * 0.995
    max: 5.579535 * 1.005
    needs: {cells: 33}
  cylinder_pressure:
    <<: *benchmark
    statement: The difference in pressure between the disc's front and back is the benchmark's, within 0.5%.
    paper: 0.117520
    y: pressure_difference
    min: 0.117520 * 0.995
    max: 0.117520 * 1.005
  drop_pressure:
    figure: drop
    statement: The pressure jumps by γ/R.
    paper: 1
    study: drop
    y: pressure_jump
    statistic: finest
    min: 1 - 1e-8
    max: 1 + 1e-8
  drop_velocity:
    figure: drop
    statement: The fluid is at rest.
    study: drop
    y: spurious_velocity
    statistic: largest
    max: 1e-10
  travelling_disc:
    figure: travelling_disc
    statement: With a time step proportional to h, the error falls like h².
    study: travelling_disc
    y: error_l2
    statistic: rate
    min: 1.8
  time_steps:
    figure: travelling_disc
    statement: On one mesh, the error falls like the square of the time step.
    study: time_steps
    x: steps
    y: error_l2
    statistic: rate
    max: -1.8
    needs: {cells: 20}
  drops_apart: &drops
    figure: merging_drops
    statement: While they are apart, each drop keeps its value.
    study: merging_drops
    y: early_change
    statistic: largest
    max: 1e-6
    needs: {cells: 54}
  drops_mean:
    <<: *drops
    statement: The mean stays zero.
    y: final_mean
    max: 1e-3
  drops_mixed:
    <<: *drops
    statement: After they have merged, diffusion has lowered the largest value.
    y: final_largest
    max: 0.9
  torsion:
    figure: torsion
    statement: The final shape has the torsional stiffness of the disc, within 0.5%.
    paper: 1
    study: torsion
    y: share_of_disc
    statistic: finest
    min: 0.995
    max: 1.005
    needs: {cells: 32}
  shape_derivative:
    figure: torsion
    statement: Hadamard's formula agrees with a central difference, within 2%.
    study: torsion
    y: derivative_mismatch
    statistic: largest
    max: 0.02
    needs: {cells: 32}
  circle: &surface
    <<: *optimal
    figure: laplace_beltrami
    statement: On the circle the L² error falls like h^(k + 1).
    study: circle
    each: order
  sphere:
    <<: *surface
    statement: On the sphere the L² error falls like h^(k + 1).
    study: sphere
    needs: {cells: 27}
  torus:
    <<: *surface
    statement: On the torus the L² error falls like h^(k + 1).
    study: torus
    needs: {cells: 54}
  surface_condition:
    figure: surface_condition
    statement: The condition number grows no faster than h⁻².
    study: surface_condition
    each: shape
    y: condition
    statistic: rate
    min: -2.2
    needs: {cells: 64}
  surface_shifts:
    figure: surface_condition
    statement: The cut changes it by less than a factor of 10.
    study: surface_shifts
    each: shape
    y: condition
    statistic: spread
    max: 10
  harmonics:
    figure: harmonics
    statement: The first nine eigenvalues are 0, 2 three times, and 6 five times, within 0.2%.
    study: harmonics
    y: error_eigenvalues
    statistic: largest
    max: 0.002
    needs: {cells: 16}
  bulk_surface:
    <<: *surface
    figure: bulk_surface
    statement: Both L² errors fall like h^(k + 1).
    study: bulk_surface
    y: [error_bulk, error_surface]
    needs: {cells: 36}
