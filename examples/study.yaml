# Studies of one's own problem. From any folder, run:
#   cutdg reproduce --configfile study.yaml
# Their figures and tables appear in figures/studies/.
paper: false
studies:
  convergence:
    problem: interface.yaml
    cells: [8, 16, 32]
    orders: [1, 2]
  conditioning:
    problem: interface.yaml
    set: {cells: 9, order: 1}
    shifts: 20
    measure: [errors, condition]
    vary:
      penalty:
        face: {ghost_penalty: face}
        none: {ghost_penalty: none}
