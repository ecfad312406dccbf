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
