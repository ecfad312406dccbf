$schema: https://json-schema.org/draft/2020-12/schema
description: The workflow's configuration. docs/studies.md explains each key.
type: object
additionalProperties: false
properties:
  version: {type: integer, enum: [1]}
  include: {type: array, items: {type: string, format: path}}
  paper: {type: boolean}
  title: {type: string}
  results: {type: string, format: folder}
  output: {type: string, format: folder}
  accepted: {type: string, format: path}
  ranks: {type: integer, minimum: 1}
  mpi_launcher: {type: string, enum: [mpiexec, mpirun, srun]}
  large: {type: integer, minimum: 1}
  colours:
    type: object
    additionalProperties: {type: string, pattern: "^#[0-9a-fA-F]{6}$"}
  studies:
    type: object
    propertyNames: {pattern: "^[a-z0-9_]+$"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        problem: {type: string, format: path}
        set: &problem_keys {format: problem}
        cells: &counts {type: array, minItems: 1, uniqueItems: true, items: {type: integer, minimum: 1}}
        orders: *counts
        shifts: {type: integer, minimum: 0, maximum: 1000000}
        vary: &variants
          type: object
          propertyNames: {pattern: "^[a-z0-9_]+$"}
          additionalProperties: {type: object, minProperties: 1, additionalProperties: {format: variant}}
        add: *variants
        method: {type: string}
        parameters:
          type: object
          additionalProperties: {type: array, minItems: 1, uniqueItems: true, items: {format: parameter}}
        measure:
          type: array
          minItems: 1
          items:
            type: string
            enum: [errors, error_estimate, iterations, condition, constants, consistency, smallest_beta, lower_bound, best_approximation]
  figures:
    type: object
    propertyNames: {pattern: "^([a-z0-9_]+/)?[a-z0-9_]+$"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        title: &text {type: string}
        caption: *text
        kind:
          type: string
          enum: [plot, table, solutions, animation, meshes, domain, critical_cuts, ghost_walk, moving_ball, interface_meshes]
        problem: {type: string, format: path}
        set: *problem_keys
        printed: {type: string, format: path}
        columns: {type: integer, minimum: 1}
        panels:
          type: array
          minItems: 1
          items:
            type: object
            additionalProperties: false
            required: [study]
            properties:
              study: &name {type: string, format: name}
              title: *text
              case: *name
              where: &where
                type: object
                propertyNames: {pattern: "^[a-z0-9_]+$"}
                additionalProperties: {type: array, items: *text}
              x: *name
              y: &names {type: array, minItems: 1, items: *name}
              hue: *name
              style: *name
              slopes: &numbers {type: array, items: {type: number}}
              mark: {type: number}
              cells: {type: integer, minimum: 1}
              order: {type: integer, minimum: 1}
              zoom: {type: number, minimum: 1}
              sides: {type: array, items: {type: integer, enum: [1, 2]}}
  claims:
    type: object
    propertyNames: {pattern: "^[a-z0-9_]+$"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        figure: *name
        statement: *text
        paper: *text
        study: *name
        where: *where
        each: *names
        x: *name
        y: *names
        statistic: {type: string, enum: [printed_value, printed_rate, printed_over_bound, rate, spread, scatter, ratio, level, spikes, largest, finest]}
        against: *where
        relative_to: *name
        over: *names
        share: {type: number, minimum: 0, maximum: 1}
        min: {type: number}
        max: {type: number}
        plus_order: {type: boolean}
        needs:
          type: object
          additionalProperties: false
          properties: {cells: {type: integer}, shifts: {type: integer}}
        known_difference: *text
        known_where: *where
        known_bounds:
          type: object
          propertyNames: {pattern: "^[a-z0-9_]+$"}
          additionalProperties: {type: array, items: {type: number}, minItems: 2, maxItems: 2}
