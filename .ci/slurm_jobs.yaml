# The fewest studies that give every kind of job. check_slurm runs them.
paper: false
large: 20000
studies:
  own_method: {problem: ../examples/disc.yaml, method: reaction, cells: [8, 16]}
  serial:
    problem: ../config/problems/flower_2d.yaml
    cells: [8, 16]
    measure: [errors, iterations, condition, smallest_beta]
  shared:
    problem: ../config/problems/eight_balls.yaml
    cells: [12]
figures:
  serial: {kind: table, panels: {study: serial, y: [error_l2, condition, smallest_beta]}}
  shared: {kind: table, panels: {study: shared, y: [error_l2, error_h1]}}
  picture: {kind: solutions, panels: {study: serial, cells: 16}}
