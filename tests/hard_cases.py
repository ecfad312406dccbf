"""Thin, close and floating geometry with known energies, as it is and turned, curved and in 3D."""

import math

LEFT_TO_RIGHT = [
    {"kind": "dirichlet", "where": "x == 0", "value": 0},
    {"kind": "dirichlet", "where": "x == 1", "value": 1},
    "neumann",
]
# Distances from a surface that parts the wall x = 0 from the wall x = 1.
SURFACES = {
    "straight": (2, "(x - 0.515625)"),
    "oblique": (2, "(0.96*(x - 0.5) + 0.28*(y - 0.5))"),
    "curved": (2, "(hypot(x + 0.3, y - 0.45) - 0.85)"),
    "oblique 3D": (3, "((8*(x - 0.5) + (y - 0.5) + 4*(z - 0.5))/9)"),
    "curved 3D": (3, "(sqrt((x + 0.6)^2 + (y - 0.45)^2 + (z - 0.52)^2) - 1.2)"),
}


def box(dimension, **keys):
    return {"box": [[0, 1]] * dimension} | keys


def radius(dimension, centre=(0.515625, 0.515625, 0.51)):
    squares = [f"({x} - {c})^2" for x, c in zip("xyz"[:dimension], centre, strict=False)]
    return f"sqrt({' + '.join(squares)})"


def gap(surface, width, order):
    dimension, distance = SURFACES[surface]
    level_set = f"{width / 2} - abs({distance})"
    return box(dimension, level_set=level_set, order=order, boundary=LEFT_TO_RIGHT), 0


def two_bodies(dimension, direction):
    centres = [[0.505 + sign * 0.2078125 * step for step in direction] for sign in (-1, 1)]
    left, right = (radius(dimension, centre) for centre in centres)
    held = {"kind": "dirichlet", "where": f"{right} < {left}", "value": 1}
    return box(dimension, level_set=f"min({left}, {right}) - 0.2", order=2, boundary=held), 0


def flat_layer(surface):
    """The flux is one, and the layer takes a twentieth of the box over the normal's x."""
    dimension, distance = SURFACES[surface]
    share = 0.05 / {"straight": 1, "oblique": 0.96, "oblique 3D": 8 / 9}[surface]
    u = f"{distance} + (1e4 - 1)*max(-0.025, min({distance}, 0.025))"
    keys = box(dimension, level_set=f"abs({distance}) - 0.025", kappa=[1e-4, 1], order=2)
    return keys | {"dirichlet": u}, share * 1e4 + 1 - share


def resistance(dimension, inner, outer):
    if dimension == 2:
        return math.log(outer / inner) / (2 * math.pi)
    return (1 / inner - 1 / outer) / (4 * math.pi)


def round_layer(dimension):
    r = radius(dimension)
    materials = [{"kappa": 1e-4, "level_set": f"abs({r} - 0.325) - 0.025"}, {"kappa": 1}]
    keys = box(dimension, level_set=f"abs({r} - 0.325) - 0.125", materials=materials, order=2)
    total = resistance(dimension, 0.2, 0.45) + (1e4 - 1) * resistance(dimension, 0.3, 0.35)
    return keys | {"dirichlet": f"(1 + sign(0.3 - {r}))/2"}, 1 / total


def wire(r, dimension=2, outer=0.45, length=1):
    keys = box(dimension, level_set=f"max({r} - {outer}, 0.01875 - {r})")
    u = f"log({outer}/{r})/log({outer}/0.01875)"
    return keys | {"dirichlet": u}, length / resistance(2, 0.01875, outer)


def grain():
    r = radius(3)
    keys = box(3, level_set=f"max({r} - 0.45, 0.01875 - {r})")
    return keys | {"dirichlet": f"(1 + sign(0.3 - {r}))/2"}, 1 / resistance(3, 0.01875, 0.45)


_OBLIQUE_AXIS = "hypot(0.96*(x - 0.5) - 0.28*(z - 0.5), y - 0.49)"
# The keys but for `cells`, and the right energy.
CASES = {
    **{f"gap, {surface}": gap(surface, 0.05, 2) for surface in SURFACES},
    **{
        f"slit, {surface}": gap(surface, 0.015625, 3 if SURFACES[surface][0] == 2 else 2)
        for surface in SURFACES
    },
    "two bodies, straight": two_bodies(2, (1, 0)),
    "two bodies, oblique": two_bodies(2, (0.8, 0.6)),
    "two bodies, 3D": two_bodies(3, (8 / 9, 4 / 9, 1 / 9)),
    **{
        f"layer, {surface}": flat_layer(surface)
        for surface in ("straight", "oblique", "oblique 3D")
    },
    "layer, curved": round_layer(2),
    "layer, curved 3D": round_layer(3),
    "wire": wire(radius(2)),
    "wire, elsewhere": wire(radius(2, (0.4871, 0.5234))),
    "wire, oblique 3D": wire(_OBLIQUE_AXIS, 3, 0.3, 1 / 0.96),
    "grain, 3D": grain(),
}


def is_right(energy, right):
    return abs(energy - right) <= (0.02 * right if right else 1e-8)


# No uniform mesh resolves these. Their energies are 10 (Keller, Dykhne) and, from the formula for
# eccentric cylinders, 150.8545.
CHECKERBOARD = box(
    2, box=[[-1, 1], [-1, 1]], cells=64, order=2, level_set="x*y", kappa=[100, 1]
) | {"boundary": [LEFT_TO_RIGHT[0] | {"where": "x == -1"}, *LEFT_TO_RIGHT[1:]]}
_OUTER, _INNER = "hypot(x - 0.5, y - 0.5) - 0.45", "0.2 - hypot(x - 0.7496875, y - 0.5)"
NARROW_CAPACITOR = box(2, cells=32, order=3, level_set=f"max({_OUTER}, {_INNER})") | {
    "boundary": {"kind": "dirichlet", "where": f"{_OUTER} < {_INNER}", "value": 1}
}
