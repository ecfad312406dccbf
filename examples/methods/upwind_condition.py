"""The condition number of the upwind method's matrix, which is not symmetric."""

from upwind import matrix

import cutdg


def run(V):
    return {"condition": cutdg.condition_number(matrix(V)).value}
