# The paper's checkable claims, and the criterion for each. Where the paper has only words, we read
# "unaffected" as varying by at most a factor of 1.5 (errors) or 10 (condition numbers), "sensitive"
# as more than that, and "optimal" as no more than 0.15 below the theory's slope. A slope says nothing
# of the error's size, so an optimal error must also be within a factor of 10 of the best possible.
# "A few" shifts are at most 1%, and "less" is at most half. What depends on chance is judged on a
# fixed set of variations, of which at least half must show it.
#
# tests/workflow/test_claims.py has a faulty method that fails each claim.
claims:
  h1_rates_2d:
    figure: fig_2_4_convergence_2d
    statement: The H¹ error converges at order k.
    paper: k
    study: flower_2d
    y: error_h1
    each: order
    statistic: rate
    min: -0.15
    plus_order: true
    needs: {cells: 128}
  l2_rates_2d:
    figure: fig_2_4_convergence_2d
    statement: The L² error converges at order k + 1.
    paper: k + 1
    study: flower_2d
    y: error_l2
    each: order
    statistic: rate
    min: 0.85
    plus_order: true
    needs: {cells: 128}
  h1_level_2d:
    figure: fig_2_4_convergence_2d
    statement: The H¹ error is near that of the best approximation.
    paper: optimal
    study: flower_2d
    y: error_h1
    each: order
    statistic: finest
    relative_to: best_h1
    max: 10
    needs: {cells: 128}
  l2_level_2d:
    figure: fig_2_4_convergence_2d
    statement: The L² error is near that of the best approximation.
    paper: optimal
    study: flower_2d
    y: error_l2
    each: order
    statistic: finest
    relative_to: best_l2
    max: 10
    needs: {cells: 128}

  flower_3d_errors:
    figure: table_2_1_convergence_3d
    statement: The printed errors for the 3D flower.
    study: flower_3d
    y: [error_h1, error_l2]
    statistic: printed_value
    min: 0.9
    max: 1.1
  flower_3d_rates:
    figure: table_2_1_convergence_3d
    statement: The printed rates for the 3D flower.
    study: flower_3d
    y: [error_h1, error_l2]
    statistic: printed_rate
    min: -0.15
    max: 0.15

  erratic_without_penalty:
    figure: fig_2_6_error_against_cut
    statement: Without a ghost penalty the H¹ error is erratic under refinement.
    paper: erratic
    study: turned_flowers
    y: error_h1
    statistic: scatter
    min: 1.5
    over: flower
    share: 0.5
    needs: {cells: 100}
  slope_with_penalty:
    figure: fig_2_6_error_against_cut
    statement: With g¹ it has the expected slope.
    paper: "1"
    study: non_nested
    where: {penalty: g¹}
    y: error_h1
    statistic: rate
    min: 0.85
    needs: {cells: 100}
  gradient_coincides:
    figure: fig_2_6_error_against_cut
    statement: The full-gradient penalty gives practically the same curve.
    paper: coincide
    study: non_nested
    where: {penalty: full gradient}
    against: {penalty: g¹}
    y: error_h1
    statistic: ratio
    max: 1.1
  l2_unaffected_under_refinement:
    figure: fig_2_6_error_against_cut
    statement: With either penalty the L² curve is practically unaffected by the cut.
    paper: unaffected
    study: non_nested
    where: {penalty: [g¹, full gradient]}
    y: error_l2
    each: penalty
    statistic: scatter
    max: 1.5
    needs: {cells: 100}
  l2_unaffected_without_penalty:
    figure: fig_2_6_error_against_cut
    statement: Without a ghost penalty the L² curve is practically unaffected too.
    paper: unaffected
    study: turned_flowers
    y: error_l2
    statistic: scatter
    max: 1.5
    over: flower
    share: 0.5
    needs: {cells: 100}
  errors_insensitive:
    figure: fig_2_6_error_against_cut
    statement: With g¹ the errors are insensitive to the shift.
    paper: unaffected
    study: shifted_flower
    where: {penalty: g¹}
    y: [error_h1, error_l2]
    statistic: spread
    max: 1.5
  errors_sensitive:
    figure: fig_2_6_error_against_cut
    statement: Without γ₀, γ₁ or both, the H¹ error depends much more on the shift.
    paper: sensitive
    study: shifted_flower
    where: {penalty: [none, γ₀ = 0, γ₁ = 0]}
    y: error_h1
    each: penalty
    statistic: spread
    min: 1.5
    needs: {shifts: 5000}
  l2_spikes_are_few:
    figure: fig_2_6_error_against_cut
    statement: The L² error shows only a few spikes, whatever the penalty.
    paper: a few
    study: shifted_flower
    y: error_l2
    each: penalty
    statistic: spikes
    max: 0.01
    needs: {shifts: 5000}
  l2_spikes_are_fewer:
    figure: fig_2_6_error_against_cut
    statement: With the penalty or a part of it off, the L² error has fewer spikes than the H¹ error.
    paper: in contrast
    study: shifted_flower
    where: {penalty: [none, γ₀ = 0, γ₁ = 0]}
    y: error_l2
    each: penalty
    statistic: spikes
    relative_to: error_h1
    max: 0.5
    needs: {shifts: 5000}
  l2_spikes_are_less_drastic:
    figure: fig_2_6_error_against_cut
    statement: Those spikes of the L² error are less drastic than the H¹ error's.
    paper: less drastic
    study: shifted_flower
    where: {penalty: [none, γ₀ = 0, γ₁ = 0]}
    y: error_l2
    each: penalty
    statistic: spread
    relative_to: error_h1
    max: 0.5
    needs: {shifts: 5000}

  condition_insensitive:
    figure: fig_2_8_condition_against_cut
    statement: With g¹ the condition number is insensitive to the shift.
    paper: insensitive
    study: moving_ball
    where: {penalty: g¹}
    y: condition
    statistic: spread
    max: 10
  condition_sensitive:
    figure: fig_2_8_condition_against_cut
    statement: With every other variant it is highly sensitive.
    paper: sensitive
    study: moving_ball
    where: {penalty: [none, γ₀ = 0, γ₁ = 0, full gradient]}
    y: condition
    each: penalty
    statistic: spread
    min: 10
    needs: {shifts: 500}
  small_weights_sensitive:
    figure: fig_2_8_condition_against_cut
    statement: Much smaller weights let it fluctuate.
    paper: sensitive
    study: moving_ball
    where: {penalty: [10⁻⁶ g¹, 10⁻⁴ g¹, 10⁻² g¹]}
    y: condition
    each: penalty
    statistic: spread
    min: 10
    needs: {shifts: 500}
  best_near_the_papers_weights:
    figure: fig_2_8_condition_against_cut
    statement: Both smaller and larger weights raise its level, so it is best near the paper's.
    paper: higher
    study: moving_ball
    where: {penalty: [10⁻⁶ g¹, 10⁻⁴ g¹, 10⁻² g¹, 10² g¹, 10⁴ g¹, 10⁶ g¹]}
    against: {penalty: g¹}
    y: condition
    each: penalty
    statistic: level
    min: 1
  large_weights_insensitive:
    figure: fig_2_8_condition_against_cut
    statement: Larger weights leave it insensitive to the shift.
    paper: insensitive
    study: moving_ball
    where: {penalty: [10² g¹, 10⁴ g¹, 10⁶ g¹]}
    y: condition
    each: penalty
    statistic: spread
    max: 10

  energy_rates_no_contrast:
    figure: fig_3_2_interface_convergence_2d
    statement: Without contrast the energy error converges at order k.
    paper: k
    study: flower_no_contrast
    y: error_energy
    each: order
    statistic: rate
    min: -0.15
    plus_order: true
    needs: {cells: 128}
  l2_rates_no_contrast:
    figure: fig_3_2_interface_convergence_2d
    statement: Without contrast the L² error converges at order k + 1.
    paper: k + 1
    study: flower_no_contrast
    y: error_l2
    each: order
    statistic: rate
    min: 0.85
    plus_order: true
    needs: {cells: 128}
  h1_level_no_contrast:
    figure: fig_3_2_interface_convergence_2d
    statement: Without contrast the H¹ error is near that of the best approximation.
    paper: optimal
    study: flower_no_contrast
    y: error_h1
    each: order
    statistic: finest
    relative_to: best_h1
    max: 10
    needs: {cells: 128}
  l2_level_no_contrast:
    figure: fig_3_2_interface_convergence_2d
    statement: Without contrast the L² error is near that of the best approximation.
    paper: optimal
    study: flower_no_contrast
    y: error_l2
    each: order
    statistic: finest
    relative_to: best_l2
    max: 10
    needs: {cells: 128}
  energy_rates_high_contrast:
    figure: fig_3_2_interface_convergence_2d
    statement: At contrast 10⁶ the energy error converges at order k.
    paper: k
    study: flower_high_contrast
    y: error_energy
    each: order
    statistic: rate
    min: -0.15
    plus_order: true
    needs: {cells: 128}
  l2_rates_high_contrast:
    figure: fig_3_2_interface_convergence_2d
    statement: At contrast 10⁶ the L² error converges at order k + 1.
    paper: k + 1
    study: flower_high_contrast
    y: error_l2
    each: order
    statistic: rate
    min: 0.85
    plus_order: true
    needs: {cells: 128}
  h1_level_high_contrast:
    figure: fig_3_2_interface_convergence_2d
    statement: At contrast 10⁶ the H¹ error is near that of the best approximation.
    paper: optimal
    study: flower_high_contrast
    y: error_h1
    each: order
    statistic: finest
    relative_to: best_h1
    max: 10
    needs: {cells: 128}
  l2_level_high_contrast:
    figure: fig_3_2_interface_convergence_2d
    statement: At contrast 10⁶ the L² error is near that of the best approximation.
    paper: optimal
    study: flower_high_contrast
    y: error_l2
    each: order
    statistic: finest
    relative_to: best_l2
    max: 10
    needs: {cells: 128}

  eight_balls_errors:
    figure: table_3_1_interface_convergence_3d
    statement: The printed errors for eight balls.
    study: eight_balls
    y: [error_energy, error_l2]
    statistic: printed_value
    min: 0.85
    max: 1.15
  eight_balls_rates:
    figure: table_3_1_interface_convergence_3d
    statement: The printed rates for eight balls.
    study: eight_balls
    y: [error_energy, error_l2]
    statistic: printed_rate
    min: -0.15
    max: 0.15
    known_where: {cells: 9}
    known_bounds: {error_l2: [0.15, 0.25]}
    known_difference: >-
      Our L² error is 2% below the paper's at N = 6 and 10% below at N = 9, which moves that one
      rate. An independent code, ngsxfem, agrees with ours at N = 6, 12, 24 and 36.
  balls_and_cylinder_errors:
    figure: table_3_1_interface_convergence_3d
    statement: The printed errors for balls and cylinder.
    study: balls_and_cylinder
    y: [error_energy, error_l2]
    statistic: printed_value
    min: 0.85
    max: 1.15
    known_bounds: {error_energy: [2.5, 2.8], error_l2: [4.2, 7.5]}
    known_difference: >-
      They cannot belong to the printed set-up: the energy errors lie below a lower bound that
      holds for every piecewise linear function (extras/table_3_1_lower_bound). An independent
      code, ngsxfem, agrees with ours at N = 6 and 12.
  balls_and_cylinder_rates:
    figure: table_3_1_interface_convergence_3d
    statement: The printed rates for balls and cylinder.
    study: balls_and_cylinder
    y: [error_energy, error_l2]
    statistic: printed_rate
    min: -0.15
    max: 0.15
    known_where: {cells: [12, 18, 24, 36]}
    known_bounds: {error_energy: [-0.2, -0.15], error_l2: [-0.6, -0.15]}
    known_difference: >-
      The printed solution is barely resolved on these meshes, so our rates approach the optimal
      ones later. A smoother one tracks the paper's numbers (extras/readings_conjecture).
  balls_and_cylinder_energy_order:
    figure: table_3_1_interface_convergence_3d
    statement: The energy error for balls and cylinder converges optimally.
    paper: "1"
    study: balls_and_cylinder
    y: error_energy
    statistic: rate
    min: 0.85
    needs: {cells: 48}
  balls_and_cylinder_l2_order:
    figure: table_3_1_interface_convergence_3d
    statement: The L² error for balls and cylinder converges optimally.
    paper: "2"
    study: balls_and_cylinder
    y: error_l2
    statistic: rate
    min: 1.85
    needs: {cells: 48}
  eight_balls_attainable:
    figure: extras/table_3_1_lower_bound
    statement: Piecewise linear functions can have the printed energy errors for eight balls.
    study: eight_balls
    y: lower_bound
    statistic: printed_over_bound
    min: 1
  balls_and_cylinder_attainable:
    figure: extras/table_3_1_lower_bound
    statement: Piecewise linear functions can have the printed energy errors for balls and cylinder.
    study: balls_and_cylinder
    y: lower_bound
    statistic: printed_over_bound
    min: 1
    known_bounds: {lower_bound: [0.5, 0.8]}
    known_difference: >-
      None can: the best piecewise constant approximation of ∇u is already worse, on the uncut
      cells alone. The printed errors must come from another solution or other coefficients.

  condition_bound:
    figure: extras/condition_against_h
    statement: The condition number grows no faster than h⁻².
    paper: "−2"
    study: condition_scaling
    y: condition
    each: order
    statistic: rate
    min: -2.15
    needs: {cells: 128}
  constants_bounded:
    figure: extras/assumption_constants
    statement: The face and projection penalties satisfy EP1, EP3 and EP4.
    paper: bounded
    study: constants
    where: {penalty: [face, face patch, node patch, agglomerated]}
    y: [ep1, ep3, ep4]
    each: penalty
    statistic: spread
    max: 10
  gradient_satisfies_the_rest:
    figure: extras/assumption_constants
    statement: The full-gradient penalty satisfies EP1 and EP4.
    paper: bounded
    study: constants
    where: {penalty: gradient}
    y: [ep1, ep4]
    statistic: spread
    max: 10
  gradient_fails_ep3:
    figure: extras/assumption_constants
    statement: The full-gradient penalty fails EP3.
    paper: unbounded
    study: constants
    where: {penalty: gradient}
    y: ep3
    statistic: spread
    min: 10
    needs: {shifts: 100}
  weak_consistency:
    figure: extras/assumption_constants
    statement: Every penalty satisfies EP2.
    paper: k
    study: consistency
    y: ep2
    each: [penalty, order]
    statistic: rate
    min: -0.15
    plus_order: true
    needs: {cells: 64}
  beta_suffices:
    figure: extras/smallest_beta
    statement: β = 50 with the paper's γ keeps the matrix definite.
    paper: "50"
    study: smallest_beta
    y: smallest_beta
    each: [domain, order]
    statistic: largest
    max: 50
