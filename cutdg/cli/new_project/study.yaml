version: 1
paper: false
title: A reaction–diffusion problem on a disc

studies:
  reaction:
    problem: disc.yaml
    method: reaction # methods/reaction.py
    cells: [8, 16, 32, 64]
    parameters: {c: [1, 1000]}

figures:
  convergence:
    title: Convergence
    caption: The L² error at order 1, for two reaction coefficients c.
    panels:
      - {study: reaction, y: error_l2, hue: c, slopes: [2]}

claims:
  second_order:
    figure: convergence
    statement: The L² error falls like h², whatever c is.
    study: reaction
    each: c
    y: error_l2
    statistic: rate
    min: 1.8
