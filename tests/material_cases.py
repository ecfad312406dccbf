"""Materials that meet at a point or inside a cut boundary, at contrast 1e6."""

LAYOUTS = ["three at a point", "two in a ball"]


def with_data(layout, dimension, order, smooth):
    """Each material has its own solution, over its κ; a polynomial unless it is ``smooth``."""
    z = "z" if dimension == 3 else "0"
    keys = {"box": [[-1, 1]] * dimension, "order": order}
    if layout == "three at a point":
        shapes = [f"x - 0.11 + 0.2*y^2 - 0.1*{z}", f"y + 0.07 - 0.4*x + 0.3*{z}", None]
        kappas = [1, 1e6, 1e3]
    else:
        keys["level_set"] = f"x^2 + y^2 + {z}^2 - 0.8"
        shapes, kappas = [f"(x - 0.9)^2 + (y - 0.2)^2 + {z}^2 - 1.1", None], [1e6, 1]
    materials = []
    for number, (shape, kappa) in enumerate(zip(shapes, kappas, strict=True), 1):
        phase = f"(x - {number}*y/2 + {z}/2 + 0.3)"
        u = f"sin{phase}" if smooth else f"{phase}^{order} + y^{order}"
        materials.append({"level_set": shape, "kappa": kappa, "exact": f"({u})/{kappa}"})
    return keys | {"materials": materials}
