"""Problems with a contact, a tensor, a reaction or an axis, on curved domains."""

import math

from conftest import BALL, DISC, polynomial_data

COS, SIN = math.cos(math.pi / 6), math.sin(math.pi / 6)
# The eigenvalues 1,000 and 1, turned by 30°.
TURNED = {"xx": 1000 * COS**2 + SIN**2, "yy": 1000 * SIN**2 + COS**2, "xy": 999 * COS * SIN}
RESISTANCES = [0, 1e-8, 1, 1e8]
TERMS = ["reaction", "tensor", "axisymmetric", *RESISTANCES, "all"]


def keys_of(term, dimension, order, smooth=False):
    """The exact solution is a polynomial of the order, unless it is to be ``smooth``."""
    keys = {2: DISC, 3: BALL}[dimension] | {"order": order}
    z = "*exp(z/2)" * (dimension == 3)
    exact = polynomial_data(dimension, order, 2)["exact"]
    exact = [f"cos(2*x)*sin(y + 1){z}", f"exp(y)*cos(x){z}"] if smooth else exact
    tensor = TURNED | {"zz": 1} if dimension == 3 else TURNED
    if term in ("reaction", "all"):
        keys["reaction"] = "40*(1 + x^2)" if smooth else 40
    if term in ("axisymmetric", "all") and dimension == 2:
        keys |= {"axisymmetric": True, "box": [[0, 2], [-1, 1]]}
    if term in ("reaction", "axisymmetric", "tensor"):
        return keys | {"exact": exact[0], "kappa": tensor if term == "tensor" else 2}
    materials = [
        {"name": "a", "kappa": 2, "exact": exact[0], "level_set": "y - 0.11 - 0.4*x^2"},
        {"name": "b", "kappa": tensor if term == "all" else 7, "exact": exact[1]},
    ]
    contact = {"between": ["b", "a"], "resistance": 0.01 if term == "all" else term}
    return keys | {"materials": materials, "contacts": [contact]}
